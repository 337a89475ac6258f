import numpy as np
import pytest

from shipems_protocol.files.run_folder import read_run, write_run
from shipems_protocol.ship.mission import Event
from tests.plant_sim.rig import battery, coast, drive, generator, load, plant_of, readings, ship_of

BOTH = pytest.mark.parametrize("kind", ["ideal", "dynamic"])
ENGINE = {"start_s": 3.0, "start_kg": 2.0, "ramp_mw_s": 2.0, "fuel": [[0.2, 250], [1.0, 200]]}
SHIP = ship_of([generator("a", **ENGINE), generator("b", initial_online=False, **ENGINE)])
START = {"a": 4.0, "b": 0.0, "run": {"a": True, "b": True}}


def first_online_s(run, place=1):
    return run.time_s[run.online[:, place]][:1].tolist()


@BOTH
def test_a_set_closes_at_no_power_start_s_after_its_order(kind):
    plant = plant_of(SHIP, [4.0], kind=kind)
    drive(plant, 2, a=4.0, run={"b": False})
    drive(plant, 6, **START)
    assert readings(plant)["b"] == {"mw": 0.0, "online": True, "available": True}
    run = drive(plant, 1, a=3.0, b=5.0)
    assert first_online_s(run) == [4.0]
    assert run.told_to_run[:, 1].tolist() == [False] * 2 + [True] * 7
    assert 0 < run.generator_mw[-1, 1] <= 1.0


@BOTH
def test_a_stop_opens_the_breaker_in_its_own_step_and_is_no_trip(kind):
    plant = plant_of(SHIP, [4.0], kind=kind)
    drive(plant, 8, **START)
    run = drive(plant, 1, a=4.0, b=0.0, run={"b": False}, on_trip={"b": {"l": 0.0}})
    assert run.online[-2:, 1].tolist() == [True, False]
    assert run.served[-1, 0] == 1


def test_a_start_that_is_called_off_begins_again_from_nothing():
    plant = plant_of(SHIP, [4.0])
    drive(plant, 4, **START)
    drive(plant, 1, a=4.0, run={"b": False})
    run = drive(plant, 10, **START)
    assert first_online_s(run) == [5.5]
    assert run.summary()["starts"] == 2


@BOTH
def test_a_lapse_stops_no_set_and_lets_a_start_go_on(kind):
    plant = plant_of(SHIP, [4.0], kind=kind)
    drive(plant, 1, **START)
    run = coast(plant, 20)
    assert first_online_s(run) == [3.0]
    assert run.online[:, 0].all()
    assert run.online[-1, 1]


@BOTH
def test_a_restored_set_stands_by_until_it_is_told_to_run(kind):
    ship = ship_of(SHIP.generators, storage=[battery(id="pack", max_mw=8.0)])
    plant = plant_of(ship, [4.0], [Event(1, "trip", "a"), Event(2, "restore", "a")], kind)
    drive(plant, 2, a=4.0)
    assert readings(plant)["a"] == {"mw": 0.0, "online": False, "available": False}
    drive(plant, 10, pack=4.0, run={"a": False})
    assert readings(plant)["a"] == {"mw": 0.0, "online": False, "available": True}
    assert drive(plant, 7, pack=4.0, run={"a": True}).online[-2:, 0].tolist() == [False, True]


@pytest.mark.parametrize("fault", ["fail_start", "stick"])
def test_a_set_that_will_not_start_says_nothing_and_starts_once_restored(fault):
    plant = plant_of(
        SHIP, [4.0], [Event(0, fault, "b"), Event(10, "restore", "b"), Event(10, "restore", "a")]
    )
    drive(plant, 19, **START)
    assert readings(plant)["b"] == {"mw": 0.0, "online": False, "available": True}
    run = drive(plant, 10, **START)
    assert first_online_s(run) == [13.0]
    assert run.online[:, 0].all()


@BOTH
def test_with_no_controller_a_dead_bus_starts_its_standby_set(kind):
    ship = ship_of(SHIP.generators, [load(vital=True)])
    run = coast(plant_of(ship, [4.0], [Event(2, "trip", "a")], kind), 30)
    assert first_online_s(run) == [5.0]
    assert run.served[-1, 0] == 1


def test_with_no_controller_a_set_is_started_before_storage_runs_out():
    ship = ship_of(SHIP.generators[1:], storage=[battery(id="pack", initial_mw=2.0)])
    run = coast(plant_of(ship, [2.0]), 60)
    assert first_online_s(run, 0)[0] > 10
    assert run.operability == 1


def test_a_set_that_a_blackout_stopped_stands_by_after_restart_s():
    ship = ship_of(SHIP.generators, [load(rated_mw=30.0)], dynamics={"restart_s": 5.0})
    plant = plant_of(ship, [30.0], kind="dynamic")
    assert drive(plant, 4, a=10.0, run={"a": True}).notes["blackouts"]
    assert not readings(plant)["a"]["available"]
    run = drive(plant, 30, a=1.5, l=0.05)
    assert run.time_s[~run.online[:, 0]][-1] == 8.0
    assert run.frequency_hz[-1, 0] == pytest.approx(60, abs=0.1)


def test_shore_power_is_plugged_in_by_a_restore_and_takes_no_run_order():
    ship = ship_of([generator("a"), generator("quay", kind="shore", initial_online=False)])
    plant = plant_of(ship, [4.0], [Event(1, "restore", "quay"), Event(3, "trip", "quay")])
    assert readings(plant)["a"]["mw"] == 4.0
    run = drive(plant, 8, a=0.0, quay=4.0, run={"quay": False})
    assert run.generator_mw[:, 1].tolist() == [0, 0, 4, 4, 4, 4, 0, 0]


def test_fuel_counts_idling_starts_and_the_energy_taken_from_storage(tmp_path):
    ship = ship_of(SHIP.generators, storage=[battery(id="pack", efficiency=0.9)])
    run = drive(plant_of(ship, [4.0]), 20, a=4.0, b=0.0, pack=1.0, run={"b": True})
    # The line through 500 kg/h at 2 MW and 2,000 at 10.
    fuel_kg = (875 * 10 + 125 * 7) / 3600 + 2.0
    expected = {
        "fuel_kg": fuel_kg,
        # The 10 MJ lost a tenth on the way out, and lose a tenth on the way back in.
        "fuel_at_equal_soc_kg": fuel_kg + 10 / 0.9**2 * 200 / 3600,
        "co2_kg": 3.206 * fuel_kg,
        "starts": 1,
        "running_h": 17 / 3600,
    }
    assert {key: run.summary()[key] for key in expected} == pytest.approx(expected)
    write_run(run, tmp_path / "run")
    copy = read_run(tmp_path / "run")
    assert copy.summary() == run.summary()
    assert np.array_equal(copy.told_mw, run.told_mw)
