import tracemalloc

import numpy as np
import pytest
from pytest import approx

from shipems_plant_sim.plant import make_plant
from shipems_plant_sim.repeat import repeating
from shipems_protocol.bus.messages import decode, encode
from shipems_protocol.errors import InputError
from shipems_protocol.ship.mission import Event, Mission
from tests.plant_sim.rig import battery, command, drive, generator, load, plant_of, readings, ship_of, steady


def test_generators_start_on_their_share_of_the_first_demand():
    ship = ship_of([generator("a", 10.0), generator("b", 30.0), generator("c", 10.0, initial_mw=0.25)])
    first = readings(plant_of(ship, [5.0]))
    assert [first[name]["mw"] for name in "abc"] == approx([1.0, 3.0, 0.25])
    assert first["l"] == {"mw": 5.0, "demand_mw": 5.0}


@pytest.mark.parametrize(("demand_mw", "expected_mw"), [(0.5, 2.0), (50.0, 9.5)])
def test_the_first_share_stays_within_the_generators_limits(demand_mw, expected_mw):
    assert readings(plant_of(ship_of([generator(min_mw=2.0)]), [demand_mw]))["g"]["mw"] == expected_mw


def test_a_generator_keeps_its_ramp_rating_and_minimum():
    plant = plant_of(ship_of([generator(min_mw=7.5, ramp_mw_s=2.0, initial_mw=8.5)]), [5.0])
    drive(plant, 2, g=99.0)
    assert drive(plant, 3, g=-99.0).generator_mw[:, 0] == approx([9.5, 10, 8.5, 7.5, 7.5])


def test_a_trip_shows_in_the_telemetry_of_its_time_and_a_restore_starts_from_zero():
    events = [Event(1.0, "trip", "g"), Event(1.7, "restore", "g")]
    plant = plant_of(ship_of([generator(min_mw=3.0, ramp_mw_s=2.0)]), [5.0], events)
    drive(plant, 2, g=5.0)
    assert readings(plant)["g"] == {"mw": 0.0, "online": False}
    run = drive(plant, 5, g=5.0)
    assert run.generator_mw[:, 0] == approx([5, 5, 0, 0, 1, 2, 3])
    assert run.online[:, 0].tolist() == [True, True, False, False, True, True, True]
    assert run.imbalance_mw == approx([0, 0, 0, 0, -4, -3, -2])
    assert run.served[:, 0].tolist() == [1, 1, 0, 0, 1, 1, 1]


def test_restoring_what_is_online_changes_nothing():
    plant = plant_of(ship_of([generator(ramp_mw_s=1.0)]), [5.0], [Event(0.0, "restore", "g")])
    assert drive(plant, 1, g=5.0).generator_mw[0, 0] == 5.0


def test_storage_loses_energy_each_way():
    plant = plant_of(ship_of(storage=[battery(efficiency=0.8, max_charge_mw=2.0)]), [5.0])
    drive(plant, 1, b=9.0)
    run = drive(plant, 1, b=-9.0)
    assert run.storage_mw[:, 0] == approx([4, -2])
    assert run.soc[:, 0] == approx([0.5 - 0.025, 0.5 - 0.025 + 0.008])


@pytest.mark.parametrize(
    ("soc", "setpoint_mw", "final_soc"),
    [(0.15, 4.0, 0.1), (0.77, -4.0, 0.8), (0.05, 4.0, 0.05), (0.9, -4.0, 0.9), (0.05, -4.0, 0.25)],
)
def test_storage_is_never_moved_outside_its_soc_limits(soc, setpoint_mw, final_soc):
    plant = plant_of(ship_of(storage=[battery(initial_soc=soc)]), [5.0])
    assert drive(plant, 10, b=setpoint_mw).soc[-1, 0] == approx(final_soc)


def test_a_stepped_load_takes_the_step_at_or_under_its_fraction():
    loads = [load("breaker", steps=1), load("thirds", steps=3), load("rounded", steps=3), load("free")]
    plant = plant_of(ship_of(loads=loads), [1.0] * 4)
    run = drive(plant, 1, breaker=0.9, thirds=0.6, rounded=float(np.float32(2 / 3)) - 1e-7, free=1.7)
    assert run.served[0].tolist() == [0, 1 / 3, 2 / 3, 1]


def test_telemetry_gives_the_past_draw_and_the_present_demand():
    mission = Mission(np.array([0.0, 0.5, 1.0]), np.array([[2.0], [6.0], [6.0]]))
    plant = make_plant("ideal", ship_of(), mission)
    drive(plant, 1, l=0.5)
    assert readings(plant)["l"] == {"mw": 1.0, "demand_mw": 6.0}
    assert plant.steps == 3


@pytest.mark.parametrize("kind", ["ideal", "dynamic"])
def test_telemetry_survives_the_bus_encoding(kind):
    plant = plant_of(ship_of(storage=[battery()]), [5.0], kind=kind)
    drive(plant, 1, g=5.0)
    messages = plant.telemetry()
    assert [decode(encode(message)) for message in messages] == messages


def test_a_mode_is_marked_as_a_repeat_until_it_changes():
    ship = ship_of(control={"modes": ["cruise", "battle"]})
    mission = Mission(np.array([0.0, 1.0, 2.0]), np.ones((3, 1)), ("cruise", "battle", "battle"))
    plant, said = make_plant("ideal", ship, mission), []
    for _ in range(4):
        said += [message.body for message in plant.telemetry() if message.topic == "mode"]
        drive(plant, 1, g=1.0)
    assert [(body["mode"], "repeat" in body) for body in said] == [
        ("cruise", False), ("cruise", True), ("battle", False), ("battle", True),
    ]  # fmt: skip
    assert plant.run().modes == ("cruise", "cruise", "battle", "battle")


def test_an_event_for_no_device_is_refused_before_the_run():
    with pytest.raises(InputError, match="is a load, which cannot trip"):
        plant_of(ship_of(), [1.0], [Event(50.0, "trip", "l")])


def test_a_trace_too_big_for_memory_is_refused_before_the_run():
    ship = ship_of(loads=[load(f"l{number}") for number in range(1000)])
    with pytest.raises(InputError, match="shorten the mission"):
        plant_of(ship, [0.0] * 1000, length_s=604_800.0)


def test_a_repeating_mission_wraps_while_the_clock_goes_on():
    mission = Mission(np.array([0.0, 0.1, 0.2]), np.array([[1.0], [2.0], [3.0]]))
    plant = make_plant("ideal", ship_of(control={"period_s": 0.1}), repeating(mission, 0.1), keep_trace=False)
    asked = []
    for _ in range(30):
        asked.append(readings(plant)["l"]["demand_mw"])
        plant.step(None, 0.0)
    assert (asked, plant.time_s, plant.finished) == ([1, 2, 3] * 10, 3.0, False)


def test_without_a_trace_memory_does_not_grow():
    plant = make_plant("ideal", ship_of(), steady([5.0], 1e6), keep_trace=False)
    tracemalloc.start()
    try:
        held = []
        for _ in range(3):
            for _ in range(300):
                plant.telemetry()
                plant.step(command(plant, g=5.0), 0.0)
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert held[2] - held[1] < 300 * 8
