"""Real processes: the controller, the bridge, and the stand-in or a program of the test's own."""

import json
import struct
import subprocess
import time

import pytest

from shipems.examples import example_mission, example_ship, example_ship_path, write_mission
from shipems.processes.rehearsal import chain_arguments
from shipems_protocol.ship.mission import Mission
from tests.shipems.bridge.rig import address, free_udp_port, gtnet, has_data, state, tcp_address, udp_socket
from tests.support import free_endpoint, run_shipems, running, wait_for

SHIP_PATH = example_ship_path("one-bus")
QUIET = {"stderr": subprocess.DEVNULL}


def new_bus():
    return ["--telemetry", free_endpoint(), "--commands", free_endpoint()]


@pytest.fixture(scope="module")
def mission(tmp_path_factory):
    """Twenty seconds around the heaviest demand of the pulse mission, with a trip."""
    folder, ship = tmp_path_factory.mktemp("mission"), example_ship()
    whole = example_mission(ship)
    peak_s = whole.time_s[whole.demand_mw.sum(axis=1).argmax()]
    rows = abs(whole.time_s - peak_s) <= 10
    modes = ("cruise",) * 10 + ("battle",) * (rows.sum() - 10)
    write_mission(
        Mission(whole.time_s[rows] - whole.time_s[rows][0], whole.demand_mw[rows], modes),
        ship,
        folder / "m.csv",
    )
    (folder / "events.csv").write_text(f"time_s,event,target\n12,trip,{ship.generators[0].id}\n")
    return folder / "m.csv"


def moved(words, listen, peer):
    places = {"--listen": listen, "--peer": peer}
    return [places.get(flag, word) for flag, word in zip(["", *words], words, strict=False)]


def play(mission, folder, for_plant=None, for_bridge=None):
    bus = new_bus()
    plant = ["plant", "--ship", SHIP_PATH, "--mission", mission, "--events", mission.with_name("events.csv")]
    plant += ["--speed", "max", "--out", folder / "run"]
    # The rules have no deadline to miss, so a busy machine cannot change the outcome.
    with running("controller", "--ship", SHIP_PATH, "--policy", "rules", *bus, **QUIET):
        if for_bridge is None:
            finished = run_shipems(*plant, *bus)
        else:
            with running("bridge", "--ship", SHIP_PATH, *bus, *for_bridge, **QUIET):
                finished = run_shipems(*plant, *for_plant)
    assert finished.returncode == 0, finished.stderr
    return json.loads((folder / "run" / "summary.json").read_text())


@pytest.fixture(scope="module")
def direct(mission, tmp_path_factory):
    summary = play(mission, tmp_path_factory.mktemp("direct"))
    assert summary["operability"] < 0.999
    return summary


@pytest.mark.parametrize(
    ("format_name", "variant"),
    [
        ("gtnet", "channels"),
        ("asyncip", "tcp-server"),
        ("villas", "udp"),
        ("raw", "tcp-client"),
        ("modbus", ""),
    ],
)
def test_43_loads_run_through_each_format_as_on_the_bus(mission, direct, tmp_path, format_name, variant):
    for_plant, for_bridge = chain_arguments(format_name, tmp_path, SHIP_PATH, mission)
    if variant.startswith("tcp"):
        server = tcp_address()
        other = "tcp-client" if variant == "tcp-server" else "tcp-server"
        for_bridge = [*moved(for_bridge, server, server), "--transport", variant]
        for_plant = [*moved(for_plant, server, server), "--transport", other]
    if variant == "channels":
        path = tmp_path / "gtnet-map.toml"
        path.write_text("split = 30\n" + path.read_text())
        port = free_udp_port(20)
        bridge_at, plant_at = f"127.0.0.1:{port}", f"127.0.0.1:{port + 10}"
        for_bridge, for_plant = moved(for_bridge, bridge_at, plant_at), moved(for_plant, plant_at, bridge_at)
    summary = play(mission, tmp_path, for_plant, for_bridge)
    assert summary["operability"] == pytest.approx(direct["operability"], rel=5e-4)
    assert summary["imbalance_mj"] == pytest.approx(direct["imbalance_mj"], abs=0.01)


def test_outside_program_closes_the_loop_and_survives_restarts_of_bridge_and_controller(tug, stack):
    simulator, port, bus = stack.enter_context(udp_socket()), free_udp_port(), new_bus()
    bridge = ["bridge", "--ship", tug, "--format", "gtnet", *bus]
    bridge += ["--listen", f"127.0.0.1:{port}", "--peer", address(simulator)]
    started_s = time.monotonic()

    def setpoints_until(wanted, online=1.0):
        def exchange():
            simulator.sendto(gtnet(state(time.monotonic() - started_s, online)), ("127.0.0.1", port))
            return has_data(simulator) and wanted(*struct.unpack(">5f", simulator.recv(64)))

        wait_for(exchange)

    def balanced(valid, diesel_mw, pack_mw, winch, galley):
        return valid == winch == galley == 1 and diesel_mw > 0 and abs(diesel_mw + pack_mw - 1) < 1e-3

    def tripped(valid, diesel_mw, pack_mw, winch, galley):
        return valid == 1 and diesel_mw == 0 and pack_mw > 0.7

    with running("controller", "--ship", tug, *bus, **QUIET) as controller:
        with running(*bridge, **QUIET) as first:
            setpoints_until(balanced)
            first.kill()
        stack.enter_context(running(*bridge, **QUIET))
        setpoints_until(tripped, online=0)
        controller.terminate()
        setpoints_until(lambda valid, *_: valid == 0)
    with running("controller", "--ship", tug, *bus, **QUIET):
        setpoints_until(balanced)


def test_stand_in_runs_in_real_time_on_the_default_points_over_a_bus_with_keys(tug, tmp_path):
    (tmp_path / "m.csv").write_text("time_s,winch,galley\n" + "".join(f"{t},1.0,0.25\n" for t in (0, 1.5)))
    assert run_shipems("keygen", tmp_path / "keys").returncode == 0
    bus, port = new_bus(), free_udp_port(2)
    ends = [f"127.0.0.1:{port}", f"127.0.0.1:{port + 1}"]
    bridge = ["bridge", "--ship", tug, "--format", "asyncip", "--listen", ends[0], "--peer", ends[1], *bus]
    plant = ["plant", "--ship", tug, "--serve", "asyncip", "--listen", ends[1], "--peer", ends[0]]
    controller, log = ["controller", "--ship", tug, "--policy", "rules", *bus], tmp_path / "log"
    with (
        log.open("a") as stderr,
        running(*controller, "--keys", tmp_path / "keys/controller", stderr=stderr),
        running(*bridge, "--keys", tmp_path / "keys/bridge", stderr=stderr) as process,
    ):
        wait_for(lambda: all(event in log.read_text() for event in ("controller ready", "bridge started")))
        finished = run_shipems(*plant, "--mission", tmp_path / "m.csv", "--out", tmp_path / "run")
    assert (finished.returncode, process.returncode) == (0, 0), finished.stderr
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    assert summary["commands"]["lapsed"] < summary["steps"]
    assert summary["operability"] == pytest.approx(1)


def test_modbus_never_writes_without_a_map(tug):
    refused = run_shipems("bridge", "--ship", tug, "--format", "modbus", "--peer", tcp_address())
    assert refused.returncode == 2
    assert "needs --map" in refused.stderr
