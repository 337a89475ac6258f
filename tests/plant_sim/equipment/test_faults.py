import numpy as np
import pytest

from shipems_plant_sim.plant import make_plant
from shipems_protocol.errors import InputError
from shipems_protocol.ship.mission import Event, Mission
from tests.plant_sim.rig import battery, coast, drive, generator, line, load, plant_of, readings, ship_of

BOTH = pytest.mark.parametrize("kind", ["ideal", "dynamic"])
SHIP = ship_of(
    [generator("g", 10.0, ramp_mw_s=0.1, initial_mw=5.0), generator("h", 5.0, ramp_mw_s=0.1, initial_mw=2.0)],
    storage=[battery(max_mw=5.0, capacity_mj=1e4, initial_mw=3.0)],
)
TOLD = {"g": 5.0, "h": 2.0, "b": 3.0, "l": 1.0}


def last_mw(run):
    return [*run.generator_mw[-1], *run.storage_mw[-1]]


def test_the_others_take_up_a_derate_at_once_by_rating_and_give_it_back():
    plant = plant_of(SHIP, [10.0], [Event(1, "derate", "b", 0.3), Event(5, "restore", "b")])
    assert last_mw(drive(plant, 3, **TOLD)) == pytest.approx([6.0, 2.5, 1.5])
    assert set(readings(plant)["b"]) == {"mw", "soc", "online"}
    assert last_mw(drive(plant, 7, **TOLD)) == pytest.approx([6.0, 2.5, 1.5])
    run = drive(plant, 1, **TOLD)
    assert last_mw(run) == pytest.approx([5.0, 2.0, 3.0])
    assert run.imbalance_mw == pytest.approx(0, abs=1e-9)
    assert (run.told_mw == [5.0, 2.0, 3.0]).all()


def test_a_setpoint_may_follow_a_governor_further_than_the_ramp():
    plant = plant_of(SHIP, [10.0], [Event(0, "derate", "b", 0.3)])
    drive(plant, 2, **TOLD)
    assert last_mw(drive(plant, 1, g=6.0, h=2.5, b=1.5)) == pytest.approx([6.0, 2.5, 1.5])


def test_setpoints_that_already_allow_for_a_derate_are_left_alone():
    plant = plant_of(SHIP, [10.0], [Event(0.5, "derate", "g", 0.4)])
    drive(plant, 1, **TOLD)
    assert last_mw(drive(plant, 1, g=4.0, b=4.0)) == pytest.approx([4.0, 2.0, 4.0])


@pytest.mark.parametrize(
    ("left", "expected_mw", "imbalance_mw"), [(0.05, [0.5, 4.5, 5.0], 0.0), (0.0, [0.0, 5.0, 5.0], -1.0)]
)
def test_what_one_source_has_no_room_for_falls_to_the_rest(left, expected_mw, imbalance_mw):
    demand_mw = 10.0 - imbalance_mw
    plant = plant_of(SHIP, [demand_mw], [Event(0, "derate", "g", left)])
    run = drive(plant, 1, **TOLD | {"b": demand_mw - 7.0})
    assert last_mw(run) == pytest.approx(expected_mw)
    assert run.imbalance_mw[-1] == pytest.approx(imbalance_mw)


def test_nothing_is_taken_up_across_an_open_line():
    ship = ship_of([generator("g"), generator("h", bus="aft")], lines=[line("tie", "main", "aft")])
    plant = plant_of(ship, [4.0], [Event(0, "trip", "tie"), Event(0, "derate", "g", 0.1)])
    assert last_mw(drive(plant, 1, g=4.0, h=0.0)) == [1.0, 0.0]


@BOTH
@pytest.mark.parametrize(("name", "place", "left_mw"), [("h", 1, 0.5), ("b", 2, -0.5)])
def test_a_derated_source_gives_or_takes_only_what_is_left(kind, name, place, left_mw):
    run = drive(plant_of(SHIP, [6.0], [Event(0, "derate", name, 0.1)], kind), 10, **TOLD | {"b": -1.0})
    assert last_mw(run)[place] == pytest.approx(left_mw)
    assert sum(last_mw(run)) == pytest.approx(6.0, abs=0.01)


@BOTH
def test_a_stuck_load_ignores_its_shed_and_the_sources_carry_it(kind):
    run = drive(plant_of(SHIP, [10.0], [Event(0, "stick", "l")], kind), 10, **TOLD | {"b": 1.0, "l": 0.8})
    assert (run.served[-1, 0], run.allowed[-1, 0]) == (1.0, 0.8)
    assert sum(last_mw(run)) == pytest.approx(10.0, abs=0.01)


@BOTH
def test_a_stuck_source_keeps_its_last_setpoint(kind):
    plant = plant_of(SHIP, [10.0], [Event(1, "stick", "h")], kind)
    drive(plant, 2, **TOLD)
    run = drive(plant, 60, **TOLD | {"g": 3.0, "h": 4.0})
    # On the dynamic plant its governor still answers the frequency, with a seventh of the island's gain.
    assert last_mw(run)[1] == pytest.approx(2.0 + (kind == "dynamic") * 2 / 7, abs=0.01)
    assert sum(last_mw(run)) == pytest.approx(10.0, abs=0.01)


@BOTH
def test_local_control_sheds_for_what_a_derated_source_lacks(kind):
    ship = ship_of(loads=[load("stuck", weight=0.1), load("minor", weight=0.5), load("major")])
    plant = plant_of(ship, [2.0, 2.0, 2.0], [Event(1, "derate", "g", 0.5), Event(1, "stick", "stuck")], kind)
    run = coast(plant, 20)
    assert run.served[-1] == pytest.approx([1.0, 0.5, 1.0])
    assert not run.notes.get("blackouts")


def test_a_plant_can_be_made_to_report_its_limits():
    events = [Event(0, "derate", "b", 0.2), Event(0, "derate", "g", 0.6), Event(0, "stick", "h")]
    plant = plant_of(SHIP, [10.0], [*events, Event(0.5, "restore", "g")], report_limits=True)
    said = readings(plant)
    assert (said["b"]["max_mw"], said["b"]["max_charge_mw"], said["g"]["max_mw"]) == (1.0, 1.0, 6.0)
    assert said["h"]["manual"] is True
    drive(plant, 1, **TOLD)
    assert set(readings(plant)["g"]) == {"mw", "online"}


def test_a_meters_gain_changes_only_the_readings():
    plant = plant_of(SHIP, [10.0], [Event(0, "meter_gain", "b", -1.0), Event(0, "meter_gain", "l", 1.1)])
    assert last_mw(drive(plant, 2, **TOLD)) == [5.0, 2.0, 3.0]
    said = readings(plant)
    assert (said["b"]["mw"], said["l"]) == (-3.0, {"mw": 11.0, "demand_mw": 11.0})
    assert 0.49 < said["b"]["soc"] < 0.5


@BOTH
def test_a_frozen_meter_still_shows_a_trip_and_thaws_when_restored(kind):
    events = [Event(0, "meter_freeze", "b"), Event(2, "trip", "b"), Event(3, "restore", "b")]
    plant = plant_of(SHIP, [10.0], events, kind)
    first = readings(plant)["b"]
    drive(plant, 4, **TOLD)
    assert readings(plant)["b"] == first | {"online": False}
    drive(plant, 2, **TOLD)
    assert readings(plant)["b"]["soc"] < first["soc"]


@BOTH
@pytest.mark.parametrize("commanded", [True, False])
def test_power_fed_back_flows_whatever_is_allowed(kind, commanded):
    loads = [load("winch", feeds_back=True, bus="aft"), load("l")]
    ship = ship_of(loads=loads, lines=[line("tie", "main", "aft")])
    plant = make_plant(kind, ship, Mission(np.array([0.0, 50.0]), np.array([[-1.0, 4.0]] * 2)))
    run = drive(plant, 10, g=3.0, winch=0.0) if commanded else coast(plant, 10)
    assert readings(plant)["winch"]["mw"] == pytest.approx(-1.0, abs=0.01)
    assert (run.line_mw[-1, 0], run.imbalance_mw[-1]) == pytest.approx((-1.0, 0.0), abs=1e-3)
    assert run.summary()["shed_mj"] == 0


@pytest.mark.parametrize(
    "event", [Event(9, "derate", "b"), Event(9, "fail_start", "g"), Event(9, "melt", "g")]
)
def test_an_impossible_event_is_refused_before_the_run(event):
    with pytest.raises(InputError, match="the event at 9 s"):
        plant_of(SHIP, [10.0], [event])


def test_once_a_device_has_misbehaved_governors_show_a_surplus_that_was_ordered():
    plant = plant_of(SHIP, [8.0], [Event(1, "meter_gain", "l", 0.9), Event(2, "restore", "l")])
    assert drive(plant, 1, **TOLD).imbalance_mw[-1] == pytest.approx(2.0)
    assert last_mw(drive(plant, 9, **TOLD)) == pytest.approx([4.0, 1.5, 2.5])
