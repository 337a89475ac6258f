import os
import threading
import time
from contextlib import closing

import pytest
from structlog.testing import capture_logs

from shipems_controller.controller import Controller
from shipems_controller.service.keeping import state_file, state_keeper
from shipems_controller.service.keeping.state_keeper import FORECAST_FILE, MEMORY_FILE, StateKeeper
from shipems_controller.service.partner import Partner
from shipems_plant_sim.plant import make_plant
from shipems_protocol.bus.messages import MODE, Source
from shipems_protocol.errors import InputError
from shipems_protocol.ship.mission import Event
from tests.controller.service.rig import SCRIPT, Rig, small_ship
from tests.controller.service.test_partner import CONTRARY, OFF_S, OUTAGE, SHIP
from tests.plant_sim.rig import generator, load, ship_of, steady
from tests.support import wait_for


def sail(plant, folder, until_s, before=(), policy="rules"):
    """One life of a controller, fed as the daemon feeds it. Returns it, and its commands."""
    partner, commands = Partner(Controller(plant.ship, policy), "a"), []
    with closing(StateKeeper(folder, plant.ship)) as keeper:
        if memory := keeper.resume(plant.time_s):
            partner.observe(memory)
        for message in before:
            partner.observe(message)
        while plant.time_s < until_s:
            for message in plant.telemetry():
                partner.observe(message)
            commands.append(partner.decide())
            partner.commit()
            keeper.offer(partner.controller)
            plant.step(commands[-1])
    return partner.controller, commands


def plant_at(time_s, folder, ship=SHIP, demand_mw=(1.0, 3.0, 3.0), events=OUTAGE):
    plant = make_plant("ideal", ship, steady(demand_mw), events)
    sail(plant, folder, time_s)
    return plant


@pytest.mark.parametrize("down_steps", [0, 2, 8])
def test_an_off_time_ends_when_it_would_have(tmp_path, down_steps):
    plant = plant_at(10.0, tmp_path)
    for _ in range(down_steps):
        plant.step(None)
    controller, commands = sail(plant, tmp_path, 30.0)
    assert next(command.time_s for command in commands if command.loads["pump"]) == 2.0 + OFF_S
    assert controller.status()["has_forecast"]


def test_an_edit_to_the_ship_file_does_not_end_an_off_time(tmp_path):
    plant_at(10.0, tmp_path)
    edited = CONTRARY.model_copy(update={"loads": CONTRARY.loads[::-1]})
    plant = make_plant("ideal", edited, steady((3.0, 3.0, 1.0)))
    while plant.time_s < 10.0:
        plant.step(None)
    _, commands = sail(plant, tmp_path, 30.0)
    assert next(command.time_s for command in commands if command.loads["pump"]) == 2.0 + OFF_S


def test_a_learned_limit_and_an_operators_mode_are_kept(tmp_path):
    ship = SHIP.model_copy(
        update={"control": SHIP.control.model_copy(update={"modes": ("cruise", "battle")})}
    )
    plant = make_plant("ideal", ship, steady((1.0, 3.0, 3.0)), [Event(2.0, "derate", "g2", 0.5)])
    sail(plant, tmp_path, 20.0, [Source("operator").message(MODE, 0.0, {"mode": "battle"})])
    controller, commands = sail(plant, tmp_path, 20.5)
    assert commands[0].generators["g2"] < 2.7
    assert controller.status()["mode"] == "battle"


def test_a_minimum_run_time_is_neither_cut_short_nor_begun_again(tmp_path):
    sets = [generator(name, 5.0, start_s=2.0, min_run_s=60.0, initial_online=False) for name in ("g2",)]
    ship = ship_of([generator("g1", 5.0), *sets], [load("hotel", 4.0)], control={"stop_after_s": 1.0})
    events = [Event(1.0, "trip", "g1"), Event(5.0, "restore", "g1")]
    _, commands = sail(plant_at(50.0, tmp_path, ship, [1.0], events), tmp_path, 99.0)
    assert 63.0 <= next(command.time_s for command in commands if not command.run["g2"]) < 90.0


@pytest.mark.parametrize("step_s", [-1e6, 1e6])
def test_the_computers_clock_has_no_say(tmp_path, step_s):
    plant_at(10.0, tmp_path)
    os.utime(tmp_path / MEMORY_FILE, (0, time.time() + step_s))
    with closing(StateKeeper(tmp_path, SHIP)) as keeper:
        assert keeper.resume(10.0)


@pytest.mark.parametrize("more_loads", [[], [load("pump", 1.0)]], ids=["the same ship", "another load"])
def test_running_hours_outlast_any_stop(tmp_path, more_loads):
    sets = [generator("g1", 5.0, start_s=2.0)]
    plant_at(18.0, tmp_path, ship_of(sets, [load("hotel", 4.0)]), [1.0], ())
    ship = ship_of(sets, [load("hotel", 4.0), *more_loads])
    StateKeeper(tmp_path, ship).close()
    controller, _ = sail(make_plant("ideal", ship, steady([1.0] * len(ship.loads))), tmp_path, 2.0)
    assert controller.status()["generators"]["g1"]["running_h"] == pytest.approx(19 / 3600, 0.06)


def test_two_controllers_cannot_share_a_folder(tmp_path):
    with closing(StateKeeper(tmp_path, SHIP)), pytest.raises(InputError, match="another controller"):
        StateKeeper(tmp_path, SHIP)
    StateKeeper(tmp_path, SHIP).close()


def flip(path, at):
    data = bytearray(path.read_bytes())
    data[at] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda folder: flip(folder / MEMORY_FILE, -200), "damaged"),
        (lambda folder: flip(folder / FORECAST_FILE, 0), "damaged"),
        (lambda folder: os.truncate(folder / MEMORY_FILE, 0), "damaged"),
        (lambda folder: os.truncate(folder / MEMORY_FILE, 500), "damaged"),
        (lambda folder: (folder / FORECAST_FILE).unlink(), "No such file"),
        (lambda folder: plant_at(1.0, folder, ship_of(), [1.0], ()), "another ship"),
    ],
)
def test_a_state_that_cannot_be_trusted_is_set_aside_with_the_reason(tmp_path, spoil, words):
    plant_at(10.0, tmp_path)
    spoil(tmp_path)
    kept = (tmp_path / MEMORY_FILE).read_bytes()
    with capture_logs() as lines, closing(StateKeeper(tmp_path, SHIP)) as keeper:
        assert keeper.resume(10.0) is None
    assert words in lines[0]["cause"]
    assert (tmp_path / f"{MEMORY_FILE}.aside").read_bytes() == kept


@pytest.mark.parametrize("time_s", [0.0, 5000.0])
def test_so_is_one_from_another_run_of_the_plant(tmp_path, time_s):
    plant_at(10.0, tmp_path)
    with capture_logs() as lines, closing(StateKeeper(tmp_path, SHIP)) as keeper:
        assert keeper.resume(time_s) is None
    assert "plant's clock" in lines[0]["cause"]


def test_so_is_one_of_a_later_format(tmp_path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(state_file, "FORMAT", 2)
        plant_at(10.0, tmp_path)
    with capture_logs() as lines, closing(StateKeeper(tmp_path, SHIP)):
        assert "format is 2" in lines[0]["cause"]


def test_a_full_disk_is_named_spoils_nothing_and_is_got_over(tmp_path):
    controller, _ = sail(make_plant("ideal", SHIP, steady((1.0, 3.0, 3.0))), tmp_path, 1.0)
    before, draft = (tmp_path / MEMORY_FILE).read_bytes(), (tmp_path / MEMORY_FILE).with_suffix(".new")
    draft.symlink_to("/dev/full")
    with closing(StateKeeper(tmp_path, SHIP)) as keeper:
        keeper.offer(controller)
        assert "No space" in wait_for(lambda: keeper.problem)
        assert (tmp_path / MEMORY_FILE).read_bytes() == before
        draft.unlink()
        keeper.offer(controller)
        wait_for(lambda: not keeper.problem)


def test_a_disk_that_hangs_holds_up_nothing_and_queues_nothing(tmp_path, monkeypatch):
    controller, _ = sail(make_plant("ideal", SHIP, steady((1.0, 3.0, 3.0))), tmp_path, 1.0)
    released, written = threading.Event(), []
    monkeypatch.setattr(state_keeper, "write_state", lambda path, _: written.append(released.wait(60)))
    monkeypatch.setattr(state_keeper, "HUNG_S", 0.0)
    with closing(StateKeeper(tmp_path, SHIP)) as keeper:
        for _ in range(50):
            keeper.offer(controller)
        assert "does not answer" in wait_for(lambda: keeper.problem)
        released.set()
    assert 2 <= len(written) <= 3


def test_a_controller_killed_outright_keeps_an_off_time_that_no_meter_shows(tmp_path):
    ship = small_ship(0.5)
    ship["control"]["min_off_s"] = 500.0
    with Rig(tmp_path, ship) as rig:
        flags = "--policy", "rules", "--state", tmp_path / "state"
        process, meters = rig.start("controller", *flags), rig.meters().join()
        meters.tripped.add("g2")
        assert meters.step().loads[SCRIPT] == 0
        shed_s = meters.time_s
        meters.tripped.clear()
        wait_for(
            lambda: (
                state_file.read_state(tmp_path / "state" / MEMORY_FILE).time_s >= shed_s
                if (tmp_path / "state" / MEMORY_FILE).exists()
                else False
            )
        )
        for _ in range(10):
            meters.step()
        process.kill()
        process.wait()
        rig.start("controller", *flags)
        assert meters.join().step().loads == {"pump": 1, SCRIPT: 0}
        rig.logged("controller", "resumed")
