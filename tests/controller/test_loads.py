import numpy as np
import pytest

from shipems_protocol.bus.messages import FORECAST, MODE
from shipems_protocol.ship.mission import Event
from tests.controller.rig import LIVE, SOLVED, Bench, checked_run, imbalance_mj, mission_of
from tests.plant_sim.rig import battery, generator, load, ship_of, steady

every_policy = pytest.mark.parametrize("policy", LIVE)


@every_policy
def test_a_vital_load_comes_before_any_weight(policy):
    loads = [load("pump", 6.0, 0.001, vital=True, steps=1), load("gun", 6.0, 1000.0, steps=1)]
    assert Bench(ship_of(loads=loads), policy).step().loads == {"pump": 1, "gun": 0}


@every_policy
def test_weights_and_vital_loads_follow_the_mode(policy):
    loads = [
        load("a", 6.0, {"sea": 1.0, "port": 0.1, "fire": 1.0}, steps=1),
        load("b", 6.0, 0.5, vital=["fire"], steps=1),
    ]
    bench = Bench(ship_of(loads=loads, control={"modes": ["sea", "port", "fire"], "min_off_s": 0}), policy)
    for mode, served in (("sea", "a"), ("port", "b"), ("sea", "a"), ("fire", "b")):
        bench.say(MODE, {"mode": mode})
        assert bench.step(30).loads[served] == 1


@every_policy
def test_a_shed_load_waits_out_its_off_time_and_says_so(policy):
    bench = Bench(ship_of(loads=[load("a", 8.0), load("b", 4.0, 0.1, steps=1, min_off_s=3.0)]), policy)
    assert bench.step().loads["b"] == 0 and bench.reasons == {"b": "power"}
    assert bench.step(5, a={"demand_mw": 1.0}).loads["b"] == 0 and bench.reasons == {"b": "off-time"}
    assert bench.step().loads["b"] == 1 and not bench.reasons


@every_policy
def test_a_load_that_asks_for_nothing_stays_allowed(policy):
    ship = ship_of(loads=[load("a", 12.0), load("pulse", 4.0, 0.1, steps=1)])
    assert Bench(ship, policy, pulse={"mw": 0, "demand_mw": 0}).step(3).loads["pulse"] == 1


@every_policy
def test_without_demand_a_shed_load_is_remembered_and_does_not_cycle(policy):
    loads = [load("a", 8.0), load("b", 4.0, 0.1, steps=1), load("c", 4.0, 0.05)]
    bench, demand_mw = Bench(ship_of(loads=loads, control={"min_off_s": 1}), policy), {"a": 7, "b": 4, "c": 4}
    served, history = dict.fromkeys(demand_mw, 1.0), []
    for name in demand_mw:
        del bench.reports[name]["demand_mw"]
    for step in range(60):
        demand_mw["a"] = 7 if step < 40 else 1
        served = bench.step(**{name: {"mw": mw * served[name]} for name, mw in demand_mw.items()}).loads
        history.append(list(served.values()))
    assert np.array(history[:40]) == pytest.approx(np.tile([1, 0, 2.5 / 4], (40, 1)))
    assert history[-1] == [1, 1, 1]


@pytest.mark.parametrize("policy", SOLVED)
def test_a_forecast_that_the_meters_contradict_is_ignored(policy):
    loads = [load("hotel", 11.0, 0.1), load("gun", 12.0)]
    ship = ship_of(loads=loads, storage=[battery(capacity_mj=150.0)])
    served = {}
    for name, gun_now_mw in (("true", 0.0), ("wrong", 8.0), ("none", None)):
        bench = Bench(ship, policy, gun={"mw": 0, "demand_mw": 0})
        if gun_now_mw is not None:
            bench.say(FORECAST, {"period_s": 1, "loads": {"gun": [gun_now_mw] * 3 + [12.0] * 60}})
        served[name] = bench.step(2).loads["hotel"]
    assert served["true"] < 0.9 and served["wrong"] == served["none"] == 1


@every_policy
def test_storage_keeps_room_for_the_loss_of_the_largest_load(policy):
    ship = ship_of([generator(ramp_mw_s=1.0)], storage=[battery(max_mw=8.0)])
    run = checked_run(ship, mission_of((0, 6), (60, 0), (80, 0)), policy=policy, forecast="persistence")
    # Ramping 6 MW away at 1 MW/s leaves 18 MJ to absorb.
    assert run.soc[119, 0] == pytest.approx(0.8 - 0.18, abs=0.01)
    assert imbalance_mj(run) < 1e-6


@every_policy
@pytest.mark.parametrize("reserve_s", [10, 30])
def test_storage_keeps_what_vital_loads_need_after_the_largest_generator_trips(policy, reserve_s):
    generators = [generator("big", 10.0), generator("small", 2.0)]
    loads = [load("vital", 3.0, vital=True), load("hotel", 12.0)]
    control = {"generator_load_limit": 1.0, "reserve_s": reserve_s}
    ship = ship_of(generators, loads, [battery()], control=control)
    run = checked_run(ship, steady([3, 12], 100), [Event(60, "trip", "big")], policy=policy)
    # The small generator leaves 1 MW to storage. All else is spent on the hotel load, sooner or later.
    assert reserve_s - 1e-6 <= (run.soc[119, 0] - 0.1) * 100 < reserve_s + 15
    assert run.served[: 120 + 2 * reserve_s - 1, 0] == pytest.approx(1)


@every_policy
@pytest.mark.parametrize(
    ("reason", "generators", "storage", "vital_mw"),
    [
        ("power", [generator()], [battery(max_mw=1.0, capacity_mj=1e5)], 0.1),
        ("energy", [generator()], [battery(initial_soc=0.1)], 0.1),
        ("ramp", [generator(max_mw=20.0, ramp_mw_s=0.1)], [], 0.1),
        ("reserve", [generator()], [battery(initial_soc=0.3)], 1.0),
    ],
)
def test_each_shed_has_its_reason(policy, reason, generators, storage, vital_mw):
    ship = ship_of(
        generators, [load("v", vital_mw, vital=reason == "reserve"), load("l", 12.0, 0.5)], storage
    )
    bench = Bench(ship, policy, g={"mw": 9.5})
    bench.step(2)
    assert bench.reasons == {"l": reason}


@every_policy
def test_drops_are_armed_for_each_online_generator_cheapest_first(policy):
    generators = [generator("big", 10.0), generator("small", 4.0), generator("off", 4.0)]
    loads = [
        load("pump", 2.0, 0.01, vital=True, steps=1),
        load("drive", 4.0),
        load("galley", 3.0, 0.1, steps=1),
    ]
    ship = ship_of(generators, loads, control={"generator_load_limit": 1.0})
    command = Bench(ship, policy, off={"online": False}).step()
    assert command.on_trip == {"big": {"galley": 0, "drive": pytest.approx(0.5)}, "small": {}}


def test_a_trip_is_answered_within_the_period():
    bench = Bench(ship_of([generator("a", 6.0), generator("b", 6.0)]))
    bench.step()
    bench.time_s = 0.1
    bench.report()
    assert not bench.controller.due()
    bench.time_s = 0.2
    bench.change(a={"online": False})
    bench.report()
    assert bench.controller.due()
    command = bench.controller.decide()
    assert (command.time_s, command.generators["a"], command.loads["l"]) == (0.2, 0, pytest.approx(0.57))


@pytest.mark.parametrize(("taken_up_mw", "stays_off"), [(0.9, True), (0.5, False)])
def test_drops_that_are_seen_before_the_trip_is_reported_are_not_undone(taken_up_mw, stays_off):
    sets = [generator(name, 1.0, initial_mw=0.7) for name in "ab"]
    bench = Bench(ship_of(sets, [load("drive", 0.9), load("hotel", 0.5, 0.1, steps=1)]))
    assert bench.step(4).on_trip["a"] == {"hotel": 0}
    # With no set taking up load, the hotel has only gone quiet by itself.
    command = bench.step(without=["a"], b={"mw": taken_up_mw}, hotel={"mw": 0.0})
    assert command.loads["hotel"] == (0 if stays_off else 1)
