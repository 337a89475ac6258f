import dataclasses

import numpy as np
import pytest
from pytest import approx

from shipems.examples import example_mission, example_ship
from shipems_controller.controller import Controller
from shipems_plant_sim.plant import make_plant
from shipems_protocol.ship.mission import Event
from tests.plant_sim.rig import battery, drive, generator, line, load, plant_of, readings, ship_of, steady

EXACT = {"meter_noise": 0.0, "command_delay_s": 0.0}


def dynamic(ship, demand_mw, events=(), **options):
    return plant_of(ship, demand_mw, events, "dynamic", **options)


def test_with_no_headroom_frequency_falls_at_the_rate_that_inertia_sets():
    ship = ship_of([generator(initial_mw=10.0)], dynamics=EXACT | {"inertia_s": 4.0, "frequency_hz": 50.0})
    run = drive(dynamic(ship, [11.0]), 6, g=10.0)
    assert run.frequency_hz[:, 0] == approx(50 * (1 - 1.0 / (2 * 4.0 * 10.0) * (run.time_s + 0.5)))


def test_a_load_step_follows_the_swing_equations_analytic_answer():
    inertia_s, droop, lag_s, step = 3.0, 0.05, 0.5, 0.1
    settings = EXACT | {"inertia_s": inertia_s, "generator_droop": droop, "generator_lag_s": lag_s}
    ship = ship_of([generator(initial_mw=5.0)], dynamics=settings, control={"period_s": 0.01})
    run = drive(dynamic(ship, [5.0 + 10.0 * step]), 600, g=5.0)
    # 2H dω/dt = p − step and T dp/dt = −ω/R − p, from rest.
    time_s, decay = run.time_s + 0.01, 1 / (2 * lag_s)
    ringing = np.sqrt(1 / (2 * inertia_s * droop * lag_s) - decay**2)
    sine = (decay * droop - 1 / (2 * inertia_s)) / ringing
    wave = droop * np.cos(ringing * time_s) + sine * np.sin(ringing * time_s)
    expected_hz = 60 * (1 + step * (np.exp(-decay * time_s) * wave - droop))
    assert run.frequency_hz[:, 0] == approx(expected_hz, abs=0.02 * (60 - expected_hz.min()))


def test_generators_and_storage_share_an_imbalance_by_droop():
    ship = ship_of([generator(initial_mw=5.0)], storage=[battery(capacity_mj=1000.0)], dynamics=EXACT)
    run = drive(dynamic(ship, [6.3]), 20, g=5.0, b=0.0)
    # 10 MW at 4% and 4 MW at 1% give 650 MW for the whole frequency.
    assert run.frequency_hz[-1, 0] == approx(60 * (1 - 1.3 / 650))
    assert (run.generator_mw[-1, 0], run.storage_mw[-1, 0]) == approx((5.5, 0.8))
    assert (0.5 - run.soc[-1, 0]) * 1000 == approx(run.storage_mw.sum() * 0.5)


def test_a_generator_closes_on_its_setpoint_with_its_lag():
    stiff = battery(max_mw=1e6, capacity_mj=1e6)
    ship = ship_of([generator(initial_mw=0.0)], storage=[stiff], dynamics=EXACT | {"generator_lag_s": 1.0})
    plant = dynamic(ship, [5.0])
    drive(plant, 2, g=5.0, b=0.0)
    assert readings(plant)["g"]["mw"] == approx(5 * (1 - np.exp(-1)), rel=1e-3)


def test_storage_alone_carries_an_island_until_it_is_empty():
    ship = ship_of(storage=[battery(initial_soc=0.2)], dynamics=EXACT)
    run = drive(dynamic(ship, [2.0], [Event(0.0, "trip", "g")]), 14, b=2.0)
    assert run.notes["blackouts"] == [{"time_s": approx(5.0, abs=0.05), "buses": ["main"]}]
    assert run.frequency_hz[:9].min() > 59.5 and run.soc.min() >= 0.1 - 1e-12


def test_a_blackout_stops_everything_until_the_sources_restart():
    ship = ship_of([generator("a"), generator("b")], dynamics=EXACT | {"restart_s": 5.0})
    plant = dynamic(ship, [16.0], [Event(0.0, "trip", "a")])
    run = drive(plant, 4, b=10.0, l=1.0)
    assert (run.frequency_hz[-1, 0], run.served[-1, 0], readings(plant)["b"]["online"]) == (0, 0, False)
    drive(plant, 9, b=0.0, l=0.0)
    run = drive(plant, 20, b=4.0, l=0.25)
    assert run.online[-1].tolist() == [False, True]
    assert (len(run.notes["blackouts"]), run.frequency_hz[-1, 0]) == (1, approx(60, abs=0.01))


@pytest.mark.parametrize(("on_trip", "blackouts"), [({"a": {"minor": 0.0}}, 0), ({"b": {"minor": 0.0}}, 1)])
def test_pre_armed_drops_act_with_no_further_command(on_trip, blackouts):
    ship = ship_of([generator("a"), generator("b")], [load("vital"), load("minor")])
    plant = dynamic(ship, [8.0, 8.0], [Event(0.5, "trip", "a")])
    drive(plant, 1, valid_s=10.0, on_trip=on_trip, a=8.0, b=8.0)
    for _ in range(10):
        plant.step(None, 0.0)
    run = plant.run()
    assert len(run.notes["blackouts"]) == blackouts
    assert run.served[[0, -1]].tolist() == [[1, 1], [1 - blackouts, 0]]


def two_zones(max_mw=100.0):
    generators = [generator("a", bus="aft", initial_mw=6.0), generator("f", bus="fore", initial_mw=2.0)]
    loads = [load("x", bus="aft"), load("y", bus="fore")]
    return ship_of(generators, loads, lines=[line("tie", "aft", "fore", max_mw)], dynamics=EXACT)


def test_each_island_has_its_own_frequency_until_they_are_joined():
    plant = dynamic(two_zones(), [4.0, 4.0], [Event(0.0, "trip", "tie"), Event(10.0, "restore", "tie")])
    frequency_hz = drive(plant, 40, a=6.0, f=2.0).frequency_hz
    assert frequency_hz[19] == approx([60 * (1 + 0.2 * 0.04), 60 * (1 - 0.2 * 0.04)])
    assert frequency_hz[39] == approx([60, 60])


@pytest.mark.parametrize(("max_mw", "trips"), [(1.5, [{"time_s": 5.0, "line": "tie"}]), (1.9, [])])
def test_a_line_trips_only_when_it_stays_well_over_its_limit(max_mw, trips):
    run = drive(dynamic(two_zones(max_mw), [4.0, 4.0]), 20, a=6.0, f=2.0)
    assert run.notes["line_trips"] == trips
    assert run.line_mw[-1, 0] == approx(0 if trips else 2)


def test_short_overloads_do_not_add_up_to_a_trip():
    plant = dynamic(two_zones(1.5), [4.0, 4.0])
    for _ in range(3):
        drive(plant, 7, a=6.0, f=2.0)
        run = drive(plant, 2, a=4.0, f=4.0)
    assert (run.line_mw > 1.65).sum() > 10 and run.notes["line_trips"] == []


def metered(seed, steps=200, **settings):
    ship = ship_of(dynamics=settings, control={"period_s": 0.02})
    plant, seen = dynamic(ship, [5.0], seed=seed), []
    for _ in range(steps):
        seen.append(readings(plant).get("l", {}).get("demand_mw"))
        drive(plant, 1, g=5.0)
    return seen


def test_meter_noise_has_its_stated_size_and_follows_the_seed():
    seen = metered(1, meter_noise=0.01)
    assert (np.mean(seen), np.std(seen)) == (approx(5, abs=0.02), approx(0.05, rel=0.2))
    assert seen == metered(1, meter_noise=0.01) != metered(2, meter_noise=0.01)


def test_lost_telemetry_has_its_stated_share():
    assert 35 < metered(1, meter_loss=0.25).count(None) < 65


def test_delayed_meters_report_the_past():
    ship = ship_of([generator("a"), generator("b")], dynamics={"meter_delay_s": 1.0})
    plant, online = make_plant("dynamic", ship, steady([2.0]), [Event(1.0, "trip", "a")]), []
    for _ in range(6):
        assert readings(plant) == readings(plant)
        online.append(readings(plant)["a"]["online"])
        drive(plant, 1, b=2.0)
    assert online == [True] * 4 + [False] * 2


def close_the_loop(ship, events, steps, alter=lambda command: command):
    plant, controller = make_plant("dynamic", ship, example_mission(ship), events), Controller(ship)
    for _ in range(steps):
        for message in plant.telemetry():
            controller.observe(message)
        plant.step(alter(controller.decide()), 0.0)
    return plant.run()


def test_shedding_carries_the_vital_loads_through_a_trip_that_would_black_the_ship_out():
    ship = example_ship("strict")
    nearly_empty = tuple(
        unit.model_copy(update={"initial_soc": unit.soc_min + 0.002}) for unit in ship.storage
    )
    ship = ship.model_copy(update={"storage": nearly_empty})
    events = [Event(1.0, "trip", max(ship.generators, key=lambda unit: unit.max_mw).id)]

    def without_shedding(command):
        return dataclasses.replace(command, loads=dict.fromkeys(command.loads, 1.0), on_trip={}, limit_mw={})

    managed = close_the_loop(ship, events, 80)
    assert managed.notes["blackouts"] == [] and managed.frequency_hz.min() > 57
    assert managed.summary()["vital_shed_mj"] == 0 < managed.summary()["shed_mj"]
    assert close_the_loop(ship, events, 80, without_shedding).notes["blackouts"]


def test_the_controller_runs_the_ring_through_its_first_peak_with_no_trip():
    run = close_the_loop(example_ship("ring"), (), 300)
    assert run.notes["blackouts"] == run.notes["line_trips"] == []
    assert np.abs(run.frequency_hz - 60).max() < 1.5
