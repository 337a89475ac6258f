"""Real processes, with keys, as an operator meets them."""

import json
import signal
from contextlib import ExitStack, closing

import pytest
import tomli_w

from shipems.terminal.pair_watch import Watch
from shipems_protocol.bus.ends import BusOptions
from shipems_protocol.files.ship_file import load_ship
from tests.controller.service.rig import SCRIPT, small_ship
from tests.plant_sim.rig import plant_of
from tests.shipems.pair.rig import Computer, Voyage
from tests.support import run_shipems, running, wait_for

RULES = "--policy", "rules"


def write_ship(path, **changes):
    path.write_text(tomli_w.dumps(small_ship(0.2) | changes), encoding="utf-8")
    return path


def test_no_fault_of_either_controller_costs_a_command_and_each_recording_replays(tmp_path):
    path = write_ship(tmp_path / "ship.toml")
    plant = plant_of(load_ship(path), [4.0, 4.0], length_s=2000.0)
    computers = [Computer(tmp_path / name, path, *RULES, "--record", "box") for name in "ab"]

    def script(voyage):
        for fault in ("freeze", "deafen", "mute", "kill"):
            yield from voyage.ready()
            yield from voyage.strike(fault)
        yield from voyage.ready()

    with Voyage(plant, computers) as voyage:
        voyage.run(script(voyage))
    assert plant.orders.counts["lapsed"] == 0
    assert all(len(authors) == 1 for authors in voyage.obeyed.values())
    assert len(set.union(*voyage.obeyed.values())) == 2
    assert plant.run().operability == 1
    assert all("took the active controller's memory" in computer.log for computer in computers)
    replay = run_shipems("replay", tmp_path / "a" / "box")
    assert (replay.returncode, "are the same" in replay.stdout) == (0, True), replay.stdout


@pytest.fixture
def pair(tmp_path):
    assert run_shipems("keygen", tmp_path / "keys").returncode == 0
    paths = write_ship(tmp_path / "a.toml"), write_ship(tmp_path / "b.toml", name="Refitted")
    (mission := tmp_path / "mission.csv").write_text(f"time_s,pump,{SCRIPT}\n0,4,4\n60,4,4\n")
    with ExitStack() as stack:
        flags = *RULES, "--keys", tmp_path / "keys" / "controller", "--name"
        computers = [
            stack.enter_context(closing(Computer(tmp_path / name, path, *flags, name)))
            for name, path in zip("ab", paths, strict=True)
        ]
        wait_for(lambda: all("controller ready" in computer.log for computer in computers))
        addresses = [*computers[0].addresses, *computers[1].addresses, "--keys", tmp_path / "keys" / "plant"]
        stack.enter_context(
            running("plant", "--ship", paths[0], "--mission", mission, "--repeat", *addresses)
        )
        ends = [BusOptions(*computer.ends, tmp_path / "keys" / "console") for computer in computers]
        yield computers, addresses, stack.enter_context(Watch(ends, publish=False))


def test_an_operator_sees_both_changes_over_and_is_told_what_is_wrong(pair):
    computers, addresses, watch = pair

    def alarms():
        heard = watch.next_status()
        return {alarm["code"] for alarm in heard[1]["alarms"]} if heard else None

    wait_for(lambda: alarms() == {"ships_differ"})
    changed = run_shipems("changeover", *addresses, "--to", "second")
    assert (changed.returncode, changed.stdout) == (0, f"{computers[1].ends[1]} is active.\n"), changed.stderr
    status = json.loads(run_shipems("status", "--json", *addresses).stdout)
    assert (status["ship"], status["role"]) == ("Refitted", "active")
    assert [(each["name"], each["role"]) for each in status["controllers"]] == [
        ("a", "standby"),
        ("b", "active"),
    ]

    computers[0].process.send_signal(signal.SIGSTOP)
    wait_for(lambda: alarms() == {"standby_lost"})
    refused = run_shipems("changeover", *addresses, "--timeout", 4)
    assert (refused.returncode, "nothing was changed" in refused.stderr) == (1, True), refused.stderr
