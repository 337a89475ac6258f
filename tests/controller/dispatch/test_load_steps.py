"""What a source can take at once, and what the drives are then allowed."""

import numpy as np
import pytest

from shipems import simulate
from shipems_protocol.ship.mission import Event, Mission
from tests.controller.rig import LIVE, Bench, assert_limits_kept, checked_run, imbalance_mj, mission_of
from tests.plant_sim.rig import battery, generator, load, ship_of

live = pytest.mark.parametrize("policy", LIVE)
STEERING = load("steering", 0.15, 1.0, vital=True, steps=1)


def sets(count, **keys):
    return [generator(f"g{n}", 2.0, **({"ramp_mw_s": 0.1, "step_mw": 0.66} | keys)) for n in range(count)]


@pytest.mark.parametrize("policy", [*LIVE, "rho-exact", "fho"])
def test_a_trip_within_the_steps_of_the_other_sets_sheds_nothing(policy):
    ship = ship_of(sets(2), [STEERING, load("drive", 1.0, 0.7), load("hotel", 0.4, 0.1, steps=1)])
    mission = mission_of((0, 0.11, 0.5, 0.3), (6, 0.11, 0.5, 0.3))
    run = checked_run(ship, mission, [Event(3, "trip", "g1")], policy=policy)
    assert (run.served == 1).all() and imbalance_mj(run) < 1e-4


@live
@pytest.mark.parametrize("forecast", ["mission", "persistence"])
@pytest.mark.parametrize("seed", range(2))
def test_over_any_stretch_a_source_moves_at_most_its_step_beyond_its_ramp(policy, forecast, seed):
    random = np.random.default_rng(seed)
    ship = ship_of(sets(2), [load("drive", 4.0)], [battery(max_mw=0.3, ramp_mw_s=0.1, step_mw=0.1)] * seed)
    mission = Mission(np.arange(0, 40, 2.0), random.uniform(0.2, 3.6, (20, 1)))
    run = simulate(ship, mission, policy=policy, forecast=forecast)
    assert_limits_kept(run)
    assert "first_fallback" not in run.notes and abs(np.diff(run.generator_mw, axis=0)).max() > 0.5


@live
def test_a_step_is_not_spent_on_charging_or_where_storage_can_answer(policy):
    ship = ship_of(sets(1, initial_mw=0.3), [load("drive", 2.0)], [battery(max_mw=1.0, initial_soc=0.3)])
    run = checked_run(ship, mission_of((0, 0.3), (3, 1.0), (15, 1.0)), policy=policy, forecast="persistence")
    assert run.operability == 1 and abs(np.diff(run.generator_mw, axis=0)).max() <= 0.05 + 1e-6


@live
def test_a_load_that_a_forecast_says_will_stop_is_not_shed_ahead_of_it(policy):
    ship = ship_of(sets(1, initial_mw=1.5), [load("drive", 2.0)])
    run = checked_run(ship, mission_of((0, 1.5), (10, 0.9), (15, 0.9)), policy=policy)
    assert run.operability == 1 and imbalance_mj(run) < 1e-4


@pytest.mark.parametrize(("step_mw", "dropped"), [(0.66, set()), (0.2, {"thruster"})])
def test_the_armed_drops_count_on_steps_and_take_the_least_important_vital_load_first(step_mw, dropped):
    loads = [STEERING, load("pumps", 0.2, 1.0, vital=True, steps=1), load("thruster", 5.0, 0.7, vital=True)]
    bench = Bench(
        ship_of(sets(3, step_mw=step_mw, initial_mw=0.8), loads), thruster={"mw": 2.05, "demand_mw": 2.05}
    )
    assert bench.step(2).on_trip["g0"].keys() == dropped


@live
def test_the_drives_limits_add_up_to_what_the_sources_could_take(policy):
    loads = [STEERING, load("port", 2.5), load("stbd", 2.5)]
    idle = {"mw": 0.3, "demand_mw": 0.3}
    bench = Bench(ship_of(sets(1, initial_mw=0.75), loads), policy, port=idle, stbd=idle)
    command = bench.step(2)
    assert command.limit_mw == pytest.approx({"port": 0.655, "stbd": 0.655})
    assert bench.controller.status()["islands"][0]["available_mw"] == pytest.approx(0.71)

    command = bench.step(port={"demand_mw": 2.4})
    assert sum(command.limit_mw.values()) + 0.15 == pytest.approx(command.generators["g0"]) == 1.46


@live
def test_storage_that_holds_the_bus_alone_keeps_a_margin(policy):
    bench = Bench(ship_of(sets(1), [load("drive", 2.0)], [battery(max_mw=1.0, capacity_mj=900.0)]), policy)
    command = bench.step(2, g0={"online": False})
    assert command.storage["b"] == pytest.approx(0.95) and command.limit_mw["drive"] < 1


@live
def test_isochronous_sets_are_expected_to_share_equally(policy):
    curves = [[0.25, 250], [1.0, 200]], [[0.25, 300], [1.0, 260]]
    units = [unit | {"fuel": fuel, "initial_mw": 1.0} for unit, fuel in zip(sets(2), curves, strict=True)]
    bench = Bench(ship_of(units, [load("drive", 2.0)]), policy)
    told = bench.step(20, g0={"isochronous": True}, g1={"isochronous": True}).generators
    assert told == pytest.approx({"g0": 1.0, "g1": 1.0})
