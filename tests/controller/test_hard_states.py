import numpy as np
import pytest

from shipems_protocol.ship.mission import Event, Mission
from tests.controller.rig import LIVE, Bench, checked_run, imbalance_mj, mission_of, switches
from tests.plant_sim.rig import battery, generator, load, ship_of, steady

pytestmark = pytest.mark.parametrize("policy", LIVE)


def test_soc_under_its_floor_is_never_drawn_on_and_recovers(policy):
    ship = ship_of(loads=[load(rated_mw=12.0)], storage=[battery(initial_soc=0.02)])
    run = checked_run(ship, mission_of((0, 12), (5, 4), (40, 4)), policy=policy, forecast="persistence")
    assert run.storage_mw[:10].max() <= 1e-9
    assert run.served[:10] == pytest.approx(9.5 / 12)
    assert run.soc[-1, 0] > 0.7 and imbalance_mj(run) < 1e-6


def test_soc_over_its_ceiling_is_never_charged_and_can_be_spent(policy):
    ship = ship_of(loads=[load(rated_mw=12.0)], storage=[battery(initial_soc=0.95)])
    run = checked_run(ship, mission_of((0, 4), (5, 12), (15, 12)), policy=policy)
    assert run.storage_mw.min() >= -1e-9
    assert run.operability == 1 and run.soc[-1, 0] < 0.8 and imbalance_mj(run) < 1e-6


def test_with_no_storage_loads_wait_for_the_ramp(policy):
    ship = ship_of([generator(ramp_mw_s=1.0)])
    run = checked_run(ship, mission_of((0, 2), (2, 6), (10, 6)), policy=policy)
    assert run.generator_mw[3:12, 0] == pytest.approx(np.arange(2, 6.5, 0.5))
    assert run.served[-1] == 1 and imbalance_mj(run) < 1e-6


def test_with_no_ramp_limit_every_jump_is_followed(policy):
    run = checked_run(ship_of(), mission_of((0, 1), (1, 9), (2, 0), (3, 9), (4, 9)), policy=policy)
    assert run.operability == 1 and imbalance_mj(run) < 1e-6


def test_a_surplus_is_reported_and_not_burnt_in_a_full_lossy_battery(policy):
    ship = ship_of([generator(min_mw=3.0)], storage=[battery(efficiency=0.8, initial_soc=0.8)])
    run = checked_run(ship, steady([1.0], 20), policy=policy)
    assert run.generator_mw == pytest.approx(3) and run.storage_mw == pytest.approx(0, abs=1e-6)
    assert run.imbalance_mw == pytest.approx(2)

    bench = Bench(ship, policy, g={"mw": 3.0}, l={"mw": 1.0, "demand_mw": 1.0})
    assert bench.step().storage["b"] == pytest.approx(0, abs=1e-6)
    assert "surplus of 2 MW" in bench.alarms["imbalance"]


def test_with_every_generator_tripped_storage_carries_vital_loads_until_they_return(policy):
    generators = [generator(name, 5.0, ramp_mw_s=1.0) for name in "ab"]
    loads = [load("vital", 1.0, 0.1, vital=True, steps=1), load("hotel", 6.0, 1.0, steps=3)]
    events = [Event(at_s, event, name) for at_s, event in ((5, "trip"), (25, "restore")) for name in "ab"]
    ship = ship_of(generators, loads, [battery("s", capacity_mj=80.0)])
    run = checked_run(ship, steady([1, 6], 50), events, policy=policy)
    assert (run.served[:, 0] == 1).all() and run.served[10:50, 1].mean() < 0.5
    assert run.served[-1, 1] == 1 and imbalance_mj(run) < 1e-6


def test_a_generator_measured_above_its_limit_is_brought_under_it_at_once(policy):
    bench = Bench(ship_of([generator(ramp_mw_s=1.0)], [load(rated_mw=12.0)]), policy, g={"mw": 11.0})
    first = bench.step()
    assert "g" in bench.alarms["generator_overload"]
    commands = [first, *(bench.step() for _ in range(3))]
    assert [command.generators["g"] for command in commands] == pytest.approx([9.5] * 4)
    assert [12 * command.loads["l"] for command in commands] == pytest.approx([9.5] * 4)
    assert not bench.controller.outbox.cause


@pytest.mark.parametrize("forecast", ["mission", "persistence"])
@pytest.mark.parametrize("min_off_s", [0, 5])
def test_two_equal_loads_with_room_for_one_do_not_take_turns_under_noise(policy, forecast, min_off_s):
    ship = ship_of(loads=[load(name, 6.0, steps=1) for name in "ab"], control={"min_off_s": min_off_s})
    demand_mw = np.random.default_rng(1).normal(6, 0.03, (200, 2))
    run = checked_run(ship, Mission(0.5 * np.arange(200), demand_mw), policy=policy, forecast=forecast)
    assert (run.served.sum(1) == 1).all() and switches(run) == 0


def test_a_load_that_only_just_fits_does_not_chatter_under_noise(policy):
    ship = ship_of(loads=[load("a", 6.0, steps=1), load("b", 3.5, 0.5, steps=1)], control={"min_off_s": 0})
    demand_mw = np.random.default_rng(2).normal(1, 0.005, (400, 2)) * [6, 3.5]
    run = checked_run(ship, Mission(0.5 * np.arange(400), demand_mw), policy=policy, forecast="persistence")
    assert (run.served[:, 0] == 1).all() and switches(run) <= 16


def test_a_ship_with_storage_alone_spends_it_and_stops(policy):
    ship = ship_of(storage=[battery(capacity_mj=20.0)]).model_copy(update={"generators": ()})
    run = checked_run(ship, steady([2.0], 10), policy=policy, forecast="persistence")
    assert (run.served * 2).sum() * 0.5 == pytest.approx(8, abs=1e-3) and imbalance_mj(run) < 1e-6


def test_a_vital_load_is_not_trimmed_to_keep_a_large_breaker_closed(policy):
    loads = [load("vital", 3.0, vital=True), load("large", 8.0, steps=1)]
    bench = Bench(ship_of([generator("g", 20.0, ramp_mw_s=1.0)], loads), policy, g={"mw": 10.0})
    bench.step(2, large={"mw": 7.0, "demand_mw": 7.0})
    assert bench.step(large={"demand_mw": 7.6}).loads == {"vital": 1, "large": 0}


def test_storage_in_manual_is_not_counted_on_past_empty(policy):
    ship = ship_of([generator("g", 10.0)], [load(rated_mw=6.0)], [battery(capacity_mj=100.0, efficiency=1.0)])
    bench = Bench(ship, policy, g={"mw": 4.0})
    for soc in (0.125, 0.115, 0.105):
        command = bench.step(b={"mw": 2.0, "soc": soc, "manual": True})
    # Half a period's energy is left.
    assert command.generators["g"] == pytest.approx(5.0)
