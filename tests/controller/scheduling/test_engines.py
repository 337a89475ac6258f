from dataclasses import replace

import numpy as np
import pytest

from shipems_controller.controller import Controller
from shipems_controller.memory import Memory
from shipems_controller.policies.rules import Rules
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_plant_sim.plant import make_plant
from shipems_protocol.ship.mission import Event
from tests.controller.rig import mission_of
from tests.controller.scheduling.rig import (
    MIN_RUN_S,
    POLICIES,
    START_S,
    EngineRoom,
    asks,
    boat,
    column,
    engines,
    pack,
    running,
    sail,
    starts,
)
from tests.plant_sim.rig import load

every_policy = pytest.mark.parametrize("policy", POLICIES)
LOAD = [load(rated_mw=1.8)]


@every_policy
@pytest.mark.parametrize("min_mw", [0.0, 0.25])
def test_a_set_is_unloaded_and_stopped_with_no_load_shed_and_no_alarm(policy, min_mw):
    ship = boat(engines(2, 2, min_mw=min_mw, ramp_mw_s=0.15), LOAD)
    run = sail(ship, [(0, 0.6), (70, 0.6)], policy=policy)
    assert len(running(run)) == 1 and run.operability == 1
    assert abs(run.imbalance_mw).max() < 1e-6


def test_a_stopped_set_is_no_alarm_and_says_why_it_stopped():
    room = EngineRoom(boat(engines(2, 2), LOAD), l=asks(0.4), g1={"mw": 0.2}, g2={"mw": 0.2})
    room.run_for(56)
    (stopped,) = {"g1", "g2"} - room.online
    assert room.status_of(stopped)["state"] == "standby"
    assert room.status_of(stopped)["why"] == "less fuel is burnt without it"
    assert room.alarms == {}


def test_the_table_keeps_its_thresholds_and_delays():
    table = {"start_above": 0.8, "start_after_s": 10.0, "stop_below": 0.5, "stop_after_s": 40.0}
    rows = [(0, 0.79), (30, 0.85), (36, 0.79), (50, 0.85), (90, 0.55), (150, 0.45), (220, 0.45)]
    run = sail(boat(engines(2), LOAD, **table), rows, policy="rules")
    assert starts(run) == [(60, "g2")]
    assert len(running(run, 190)) == 2 and len(running(run)) == 1


@every_policy
def test_a_load_that_wavers_about_a_threshold_does_not_make_sets_hunt(policy):
    rows = [(time_s, 0.88 + 0.06 * np.sin(time_s / 25)) for time_s in range(0, 900, 5)]
    assert len(starts(sail(boat(engines(2), LOAD, period_s=5.0), rows, policy=policy))) == 1


@every_policy
def test_the_only_standby_is_tried_again_and_again_and_its_starter_rests_ever_longer(policy):
    ship = boat(engines(2), LOAD, period_s=5.0)
    run = sail(ship, [(0, 1.5), (800, 1.5)], [Event(0, "fail_start", "g2")], policy)
    edges_s = run.time_s[np.diff(column(run, run.told_to_run, "g2"), prepend=False)]
    tries_s, rests_s = np.diff(edges_s)[::2], np.diff(edges_s)[1::2]
    assert (tries_s >= 4 * START_S).all() and (tries_s <= 6 * START_S).all()
    assert rests_s.tolist() == [30, 60, 120]


@every_policy
def test_a_late_set_raises_an_alarm_and_its_order_stands_until_another_has_closed(policy):
    room = EngineRoom(boat(engines(3), LOAD), policy, l=asks(1.5), g1={"mw": 0.95})
    room.dead.add("g2")
    assert room.run_for(1.5 * START_S + 4).run == {"g1": True, "g2": True, "g3": True}
    assert room.alarms["start_failed"] == "Did not start: g2"
    assert room.run_for(START_S).run == {"g1": True, "g2": False, "g3": True}
    assert room.alarms["start_failed"] == "Did not start: g2" and room.status_of("g2")["state"] == "failed"


def test_a_breaker_that_does_not_open_raises_an_alarm_and_the_set_is_used_again():
    room = EngineRoom(boat(engines(2, 2), LOAD), l=asks(0.4), g1={"mw": 0.2}, g2={"mw": 0.2})
    room.welded |= {"g1", "g2"}
    room.run_for(76)
    assert "stop_failed" in room.alarms
    assert "running" in {room.status_of(name)["state"] for name in room.online}


def test_a_set_that_will_not_unload_is_never_opened():
    room = EngineRoom(boat(engines(2, 2), LOAD, period_s=5.0), l=asks(0.6))
    for _ in range(40):
        assert all(room.step(g1={"mw": 0.3}, g2={"mw": 0.3}).run.values())


@every_policy
def test_manual_sets_are_neither_started_nor_stopped(policy):
    manual = {"manual": True}
    room = EngineRoom(boat(engines(3, 2), LOAD), policy, l=asks(0.3), g1={"mw": 0.2}, g2=manual, g3=manual)
    assert room.run_for(80, g2={"mw": 0.1}).run == {"g1": True, "g2": True, "g3": False}
    assert not room.run_for(40, l={"demand_mw": 1.8}, g2={"mw": 0.1}).run["g3"]
    assert room.status_of("g3")["state"] == "manual"


@every_policy
def test_a_set_that_someone_else_starts_is_kept_for_its_least_run(policy):
    room = EngineRoom(boat(engines(2), LOAD), policy, l=asks(0.3), g1={"mw": 0.3}, g2={"manual": True})
    room.step(2)
    room.step(g2={"online": True})
    assert room.step(g2={"manual": False}).run["g2"]
    assert room.status_of("g2")["why"] == "someone else switched it"
    assert room.run_for(MIN_RUN_S - 6).run["g2"]


@every_policy
def test_a_set_that_someone_else_stops_is_replaced_by_another(policy):
    room = EngineRoom(boat(engines(3), LOAD, [pack()]), policy, l=asks(0.5), g1={"mw": 0.5})
    room.step(3)
    assert room.step(g1={"online": False, "mw": 0.0}).run["g2"]
    assert room.run_for(4).run == {"g1": False, "g2": True, "g3": False}
    assert room.status_of("g1")["state"] == "tripped" and room.alarms["offline"].endswith("g1")


def test_a_set_that_was_never_heard_gets_no_order():
    room = EngineRoom(boat(engines(2, 2), LOAD), l=asks(0.5))
    assert room.step(2, without=["g2"]).run == {"g1": True}


@every_policy
def test_like_sets_take_turns(policy):
    rows = [(0, 0.3), (10, 1.5), (100, 0.3), (3000, 1.5), (3100, 1.5)]
    run = sail(boat(engines(3, ramp_mw_s=None), LOAD, period_s=20.0), rows, policy=policy)
    assert [name for _, name in starts(run)] == ["g2", "g3"]
    assert running(run, 2900) == {"g2"}


@every_policy
def test_a_set_that_is_far_ahead_in_hours_hands_over(policy):
    run = sail(
        boat(engines(2, ramp_mw_s=None), LOAD, period_s=1800.0), [(0, 0.5), (60 * 3600, 0.5)], policy=policy
    )
    assert running(run, 49 * 3600) == {"g1"} and running(run) == {"g2"}
    assert run.operability == 1


@every_policy
@pytest.mark.parametrize("remembering", [True, False])
def test_a_restart_in_the_middle_of_a_start_lets_it_finish(policy, remembering):
    room = EngineRoom(boat(engines(3), LOAD), policy, l=asks(1.5), g1={"mw": 0.95})
    room.run_for(START_S / 2)
    room.restart(remembering=remembering)
    assert room.run_for(START_S / 2 + 2).run == {"g1": True, "g2": True, "g3": False}
    assert room.online == {"g1", "g2"}
    assert room.run_for(MIN_RUN_S - 10, l={"demand_mw": 0.2}).run["g2"]


@every_policy
def test_a_command_that_lapses_in_the_middle_of_a_start_stops_nothing(policy):
    ship = boat(engines(3), LOAD, [pack(max_mw=0.3)])
    plant = make_plant("ideal", ship, mission_of((0, 1.5), (120, 1.5)), forecast=False)
    controller = Controller(ship, policy)
    while not plant.finished:
        if 6 <= plant.time_s < 70:
            plant.step(None)
            continue
        for message in plant.telemetry():
            controller.observe(message)
        plant.step(controller.decide())
    run = plant.run()
    assert starts(run) == [(0, "g2")] and running(run) == {"g1", "g2"}
    assert "start_failed" not in {alarm["code"] for alarm in controller.status()["alarms"]}


def test_no_set_is_stopped_while_telemetry_is_stale():
    room = EngineRoom(boat(engines(2, 2), LOAD), l=asks(0.4), g1={"mw": 0.2}, g2={"mw": 0.2})
    while "unloading" not in {room.status_of(name)["state"] for name in room.online}:
        room.step()
    assert all(room.controller.decide().run == {"g1": True, "g2": True} for _ in range(20))


def test_starts_follow_the_command_that_was_applied():
    ship = boat(engines(3), LOAD)
    room = EngineRoom(ship, l=asks(1.5), g1={"mw": 0.95})
    room.report()
    own = room.controller.decide(patient=False)
    assert own.run["g2"]
    room.controller.commit(replace(own, run={"g1": True, "g2": False, "g3": True}))
    room.time_s += 2
    assert room.step().run == {"g1": True, "g2": False, "g3": True}


def test_a_policys_wishes_are_granted_as_far_as_they_are_safe():
    ship = boat(engines(3), LOAD)

    class Wishful(Rules):
        run = None

        def plan(self, snapshot):
            return super().plan(snapshot)._replace(run=self.run)

    policy = Wishful(ShipArrays(ship))
    room = EngineRoom(ship, "rules", l=asks(0.5), g1={"mw": 0.5})
    room.controller.dispatcher._rules = policy
    policy.run = {"g1": False, "g2": False, "g3": False}
    assert room.run_for(40).run["g1"]
    policy.run = {"g1": False, "g2": False, "g3": True}
    assert room.step().run == {"g1": True, "g2": False, "g3": True}
    assert room.run_for(START_S + 24).run == policy.run and room.status_of("g1")["why"] == "the policy asked"


@every_policy
def test_a_controller_that_is_restored_at_every_step_gives_the_same_commands(policy):
    loads = [load(rated_mw=1.5), load("crane", 0.5, heavy=True)]
    ship = boat(engines(3), loads, [pack(max_mw=0.4)], period_s=4.0)
    mission = mission_of((0, 0.4, 0), (80, 0.9, 0), (88, 0.9, 0.5), (130, 0.9, 0.5))
    plant, unbroken, saved = make_plant("ideal", ship, mission), Controller(ship, policy), None
    while not plant.finished:
        fresh = Controller(ship, policy)
        if saved:
            fresh.restore(Memory.from_bytes(saved))
        for message in plant.telemetry():
            unbroken.observe(message)
            fresh.observe(message)
        command, again = unbroken.decide(), fresh.decide()
        unbroken.commit()
        fresh.commit()
        unbroken.idle()
        assert again.run == command.run and again.generators == pytest.approx(command.generators, abs=1e-6)
        saved = fresh.save().to_bytes()
        plant.step(command)
    assert np.diff(plant.run().told_to_run, axis=0).any()
