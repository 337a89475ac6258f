import numpy as np
import pytest

from shipems_controller.policies.policy import Policy
from shipems_controller.ship.snapshot import PlanError
from shipems_protocol.ship.mission import Event
from tests.controller.rig import Bench
from tests.controller.scheduling.rig import (
    POLICIES,
    START_S,
    EngineRoom,
    asks,
    boat,
    engine,
    engines,
    pack,
    running,
    sail,
    starts,
)
from tests.plant_sim.rig import battery, generator, line, load

every_policy = pytest.mark.parametrize("policy", POLICIES)
VITAL = load("vital", 0.6, vital=True)


@every_policy
def test_the_only_set_trips_and_all_standbys_but_one_fail_to_start(policy):
    events = [Event(0, "fail_start", "g2"), Event(0, "fail_start", "g3"), Event(10, "trip", "g1")]
    run = sail(boat(engines(4), [VITAL], [pack()]), [(0, 0.5), (120, 0.5)], events, policy)
    (first_s, _), (second_s, _), (third_s, _) = starts(run)
    assert first_s == 10
    assert 1.5 * START_S <= second_s - first_s == third_s - second_s <= 1.5 * START_S + 2
    assert running(run) == {"g4"} and run.operability == 1


@every_policy
@pytest.mark.parametrize("plant", ["ideal", "dynamic"])
def test_a_blackout_with_empty_storage_starts_a_set_at_once_and_vital_loads_return_first(policy, plant):
    ship = boat(engines(3, 2), [VITAL, load("hotel", 0.3, 0.1)], [pack(0.1)])
    events = [Event(0, "trip", "g1"), Event(0, "trip", "g2")]
    run = sail(ship, [(0, 0.5, 0.3), (90, 0.5, 0.3)], events, policy, plant=plant)
    assert running(run) == {"g3"} and (run.served[-1] == 1).all()
    if plant == "ideal":
        assert starts(run) == [(0, "g3")]
        assert (run.served[run.served[:, 0] < 1, 1] == 0).all()


def test_the_only_set_of_a_dead_bus_gets_a_fresh_order_within_seconds():
    room = EngineRoom(boat(engines(1), [VITAL]), g1={"mw": 0.6})
    room.step()
    assert not room.run_for(6, g1={"online": False, "mw": 0.0}).run["g1"]
    assert room.run_for(6).run["g1"] and room.status_of("g1")["why"] == "nothing else could feed its bus"


@every_policy
def test_a_tie_that_opens_starts_a_set_in_the_island_that_has_none(policy):
    sets = [engine("g1", True, bus="a"), engine("g2", bus="a"), engine("g3", bus="b")]
    loads = [load("x", 0.3, bus="a"), load("y", 0.3, bus="b")]
    ship = boat(sets, loads, lines=[line("tie", "a", "b")])
    run = sail(ship, [(0, 0.3, 0.3), (60, 0.3, 0.3)], [Event(10, "trip", "tie")], policy)
    assert starts(run) == [(10, "g3")]
    assert (run.served[-1] == 1).all()


@every_policy
def test_shore_power_is_used_first_and_a_set_starts_once_its_loss_is_more_than_a_dip(policy):
    ship = boat([engine("g1", True), generator("shore", 1.0, kind="shore")], [VITAL], [pack()])
    run = sail(ship, [(0, 0.4), (200, 0.4)], [Event(140, "trip", "shore")], policy)
    assert running(run, 130) == {"shore"} and run.soc[60, 0] > 0.55
    assert starts(run) == [(156, "g1")]
    assert run.operability == 1


@every_policy
def test_an_engine_gives_only_what_shore_power_cannot(policy):
    sets = [engine("g1", True), generator("shore", 1.0, kind="shore")]
    run = sail(boat(sets, [load(rated_mw=1.5)]), [(0, 1.3), (20, 1.3)], policy=policy)
    assert run.generator_mw[-1] == pytest.approx([0.35, 0.95], abs=1e-4)


@every_policy
@pytest.mark.parametrize(("stored_mj", "sets"), [(200.0, 1), (5.0, 2)])
def test_storage_stands_in_for_a_set_only_if_it_lasts_until_a_standby_is_on(policy, stored_mj, sets):
    room = EngineRoom(boat(engines(3), [VITAL], [pack(0.1 + stored_mj / 600)]), policy)
    assert sum(room.step().run.values()) == sets
    assert room.status_of("g2")["why"] == ("vital loads must survive the loss of a set" if sets == 2 else "")


@every_policy
@pytest.mark.parametrize(("tie_mw", "started"), [(2.0, False), (0.2, True)])
def test_reserve_behind_a_line_counts_only_as_far_as_the_line_carries_it(policy, tie_mw, started):
    sets = [
        engine("g1", True, bus="a"),
        engine("g2", True, bus="b"),
        engine("g3", bus="b"),
        engine("g4", bus="a"),
    ]
    ship = boat(sets, [load("vital", 0.6, vital=True, bus="b")], lines=[line("tie", "a", "b", tie_mw)])
    run = EngineRoom(ship, policy, g2={"mw": 0.5}, g1={"mw": 0.1}).step().run
    assert (run["g3"], run["g4"]) == (started, False)


@every_policy
def test_a_set_runs_for_a_load_that_the_flows_around_a_loop_cannot_reach(policy):
    sets = [engine("g1", True, 3.0, bus="a"), engine("g2", bus="a"), engine("g3", bus="c")]
    lines = [line("ab", "a", "b", 2.0), line("bc", "b", "c", 2.0), line("ca", "c", "a", 0.5)]
    ship = boat(sets, [load("x", 1.0, bus="b"), load("y", 0.4, bus="c")], lines=lines, period_s=5.0)
    run = sail(ship, [(0, 1.0, 0.4), (240, 1.0, 0.4)], policy=policy)
    assert starts(run)[0] == (0, "g3") and (run.served[8:] == 1).all()


@pytest.mark.parametrize(("tie_mw", "drops"), [(5.0, {}), (1.0, {"near": pytest.approx(1 / 3)})])
def test_pre_armed_drops_shed_behind_a_line_that_cannot_bring_in_the_spare_power(tie_mw, drops):
    sets = [generator("far", 10.0, bus="a"), generator("own", 4.0, bus="b")]
    loads = [load("cheap", 1.0, 0.1, bus="a"), load("near", 3.0, bus="b")]
    command = Bench(boat(sets, loads, lines=[line("tie", "a", "b", tie_mw)]), "lookahead").step()
    assert command.on_trip["own"] == drops


@every_policy
def test_storage_behind_a_full_line_is_kept_for_the_vital_load_there(policy):
    loads = [load("vital", 2.0, vital=True, bus="b"), load("plain", 2.0, 0.1, bus="b")]
    store = battery(bus="b", capacity_mj=100.0, initial_soc=0.35)
    sets = [generator(name, bus="a") for name in ("g1", "g2")]
    ship = boat(sets, loads, [store], [line("tie", "a", "b", 1.0)], reserve_s=30.0)
    command = Bench(ship, policy).step()
    assert command.loads == pytest.approx({"vital": 1, "plain": 0}, abs=1e-6)


@every_policy
def test_with_no_set_left_for_the_reserve_an_alarm_says_so(policy):
    room = EngineRoom(boat(engines(2), [VITAL]), policy, g2={"available": False})
    assert not room.run_for(12).run["g2"]
    assert "no_reserve" in room.alarms and room.status_of("g2")["state"] == "unavailable"
    assert room.step(g2={"available": True}).run["g2"] and "no_reserve" not in room.alarms


def test_a_dead_solver_still_starts_a_set():
    class Dead(Policy):
        def plan(self, snapshot):
            raise PlanError("the solver died")

    room = EngineRoom(boat(engines(2), [load(rated_mw=1.6)]), stand_in=Dead(), l=asks(0.5))
    assert not room.run_for(10).run["g2"]
    command = room.step(l={"demand_mw": 1.6})
    assert command.run["g2"] and command.basis == "fallback"
    assert room.run_for(40).loads == {"l": 1}


@every_policy
@pytest.mark.parametrize("steps", [{}, {"steps": 1}])
def test_a_heavy_consumer_waits_for_a_set_and_displaces_nothing(policy, steps):
    loads = [load("hotel", 0.5, 0.1), load("thruster", 1.0, heavy=True, **steps)]
    ship = boat(engines(2, ramp_mw_s=1.0), loads)
    run = sail(ship, [(0, 0.5, 0), (10, 0.5, 1.0), (60, 0.5, 1.0)], policy=policy)
    assert starts(run) == [(10, "g2")]
    assert (run.served[:, 0] == 1).all()
    assert (run.served[5:, 1] == (run.time_s[5:] >= 10 + START_S)).all()


@every_policy
def test_a_heavy_consumer_that_fits_is_let_in_at_once_and_one_that_never_will_starts_nothing(policy):
    loads = [load("hotel", 0.5, 0.1), load("crane", 3.0, heavy=True)]
    room = EngineRoom(boat(engines(2, ramp_mw_s=1.0), loads), policy, crane=asks(0.0))
    assert room.step(2).loads["crane"] == 0
    assert room.step(crane={"demand_mw": 0.2}).loads == {"hotel": 1, "crane": 1}
    room.step(crane=asks(0.0))
    command = room.run_for(40, crane={"demand_mw": 3.0})
    assert command.loads == {"hotel": 1, "crane": 0} and not command.run["g2"]
    assert room.reasons == {"crane": "asking"}


@every_policy
def test_min_running_follows_the_mode(policy):
    ship = boat(engines(3), [load(rated_mw=0.3)], modes=("sea", "berthing"), min_running={"berthing": 3})
    room = EngineRoom(ship, policy)
    assert sum(room.step().run.values()) == 1
    room.say("mode", {"mode": "berthing"})
    assert sum(room.step().run.values()) == 3
    assert np.all(list(room.run_for(200).run.values()))
