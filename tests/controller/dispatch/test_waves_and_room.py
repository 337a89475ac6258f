"""Demand that swings, and storage that needs room, with no forecast of either."""

import numpy as np
import pytest

from shipems import simulate
from shipems_protocol.ship.mission import Event, Mission
from tests.controller.rig import Bench, checked_run, imbalance_mj, mission_of
from tests.plant_sim.rig import battery, generator, load, ship_of

pytestmark = pytest.mark.parametrize("policy", ["lookahead", "rules"])
ESSENTIAL = load("essential", 0.1, 1.0, vital=True, steps=1)
FUEL = [[0.25, 260], [0.5, 225], [0.75, 212], [1.0, 214]]


def blind(ship, mission, policy, events=()):
    return checked_run(ship, mission, events, policy=policy, forecast="persistence")


def waves(seconds, *loads):
    """Each load is a mean, a swing and a phase, in waves of 9 s."""
    time_s = np.arange(0, seconds, 0.5)
    columns = [mean + swing * np.sin(2 * np.pi * time_s / 9 + phase) for mean, swing, phase in loads]
    return Mission(time_s, np.column_stack(columns))


def test_twin_shafts_are_cut_alike_whichever_the_wave_favours(policy):
    ship = ship_of([generator(max_mw=0.7)], [ESSENTIAL, load("port", 0.5, 0.7), load("stbd", 0.5, 0.7)])
    run = blind(ship, waves(30, (0.08, 0, 0), (0.4, 0.05, 0), (0.4, 0.05, 2)), policy)
    assert run.served[:, 1].max() < 1 and abs(run.served[:, 1] - run.served[:, 2]).max() < 0.1


def test_a_breaker_stays_open_through_the_troughs_and_closes_once_the_sea_has_eased(policy):
    ship = ship_of(
        [generator(max_mw=1.0)], [ESSENTIAL, load("drive", 1.2, 0.5), load("hotel", 0.2, 0.2, steps=4)]
    )
    mission = waves(130, (0.08, 0, 0), (0.7, 0.12, 0), (0.18, 0, 0))
    mission.demand_mw[mission.time_s > 90, 1] = 0.6
    run = blind(ship, mission, policy)
    assert 1 <= np.count_nonzero(np.diff(run.served[:, 2]) < 0) <= 6 and run.served[-1, 2] == 1


def test_a_breaker_waits_while_rising_demand_is_about_to_take_its_room(policy):
    loads = [load("drive", 1.0), load("hotel", 0.1, 0.001, steps=1)]
    bench = Bench(ship_of([generator(max_mw=1.0)], loads), policy, g={"max_mw": 0.5})
    for demand_mw in np.linspace(0.45, 0.8, 64).tolist():
        bench.step(g={"max_mw": demand_mw + 0.05}, drive={"mw": demand_mw, "demand_mw": demand_mw})
    assert bench.step(4, g={"max_mw": 1.0}).loads["hotel"] == 0
    assert bench.step(60).loads["hotel"] == 1


def test_storage_that_bridges_to_a_set_is_not_blacked_out_by_a_motor_that_starts(policy):
    sets = [
        generator(name, 1.0, start_s=20.0, initial_online=name == "g1", droop=0.04) for name in ("g1", "g2")
    ]
    loads = [load("drive", 1.0), load("motor", 0.2, 0.1, steps=1)]
    ship = ship_of(
        sets, loads, [battery(max_mw=0.6, capacity_mj=900.0, droop=0.02)], control={"frequency_hz": 50}
    )
    mission = Mission(np.array([0.0, 10.0, 35.0]), np.array([[0.54, 0], [0.54, 0.2], [0.54, 0.2]]))
    run = simulate(
        ship, mission, [Event(2, "trip", "g1")], policy=policy, forecast="persistence", plant="dynamic"
    )
    assert run.frequency_hz.min() > 45 and run.served[-1].tolist() == [1, 1]


def test_storage_that_saves_fuel_keeps_power_in_hand_for_a_motor_that_starts(policy):
    engine = generator(max_mw=1.0, ramp_mw_s=0.05, fuel=FUEL, initial_mw=0.85)
    loads = [load("drive", 1.5), load("pump", 0.06, 0.1, steps=1)]
    ship = ship_of(
        [engine, engine | {"id": "h", "initial_mw": 0.3, "fuel": [[0.25, 400], [1, 350]]}],
        loads,
        [battery(max_mw=0.3, capacity_mj=3000.0, initial_soc=0.78)],
    )
    run = blind(ship, mission_of((0, 1.2, 0), (60, 1.2, 0.12), (62, 1.2, 0.05), (70, 1.2, 0.05)), policy)
    assert run.operability == 1


def test_charging_eases_in_time_for_the_sets_to_back_off_when_demand_falls(policy):
    units = [generator(name, 0.7, ramp_mw_s=0.01, initial_mw=0.6) for name in "gh"]
    ship = ship_of(
        units,
        [load(f"l{n}", 0.1) for n in range(10)],
        [battery(max_mw=0.3, capacity_mj=108.0, initial_soc=0.7)],
    )
    time_s = np.arange(0, 90, 0.5)
    demand_mw = np.interp(time_s, [0, 25, 65], [0.09, 0.09, 0.055])[:, None] * np.ones(10)
    run = blind(ship, Mission(time_s, demand_mw), policy)
    assert run.soc.max() > 0.79 and imbalance_mj(run) < 1e-4


@pytest.mark.parametrize("fuel", [{}, {"fuel": FUEL}])
def test_room_is_made_again_for_a_winch_that_lowers_again_and_again(policy, fuel):
    loads = [load("hotel", 0.1, steps=1), load("winch", 0.25, feeds_back=True)]
    engine = generator(max_mw=0.4, initial_mw=0.19, **fuel)
    ship = ship_of(
        [engine], loads, [battery(max_mw=0.3, capacity_mj=360.0, initial_soc=0.8)], control={"period_s": 1.0}
    )
    rows = [row for at_s in range(60, 360, 100) for row in ((at_s, 0.09, -0.2), (at_s + 16, 0.09, 0.1))]
    run = blind(ship, mission_of((0, 0.09, 0.1), *rows, (360, 0.09, 0.1)), policy)
    assert run.operability == 1 and imbalance_mj(run) < 1e-4


def test_only_vital_loads_draw_storage_below_soc_min_and_down_to_its_cutoff(policy):
    pack = battery(max_mw=0.5, capacity_mj=20.0, initial_soc=0.2, soc_min=0.2, soc_cutoff=0.05)
    ship = ship_of([generator(max_mw=1.0)], [ESSENTIAL, load("drive", 0.3)], [pack])
    run = blind(ship, mission_of((0, 0.1, 0.3), (40, 0.1, 0.3)), policy, [Event(0, "trip", "g")])
    assert (run.served[:55, 0] == 1).all() and not run.served[:, 1].any()
    assert run.soc[-1, 0] == pytest.approx(0.05, abs=0.005)
