"""Sets whose own controllers crank again, delay a stop, fall silent, reset their alarms or take no orders."""

import re
from pathlib import Path

import numpy as np
import pytest

from shipems_controller.scheduling.life import LIFE, Duty
from shipems_protocol.ship.mission import Event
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
from tests.plant_sim.rig import generator, load

every_policy = pytest.mark.parametrize("policy", POLICIES)
LOAD = [load(rated_mw=1.8)]
OFF = {"online": False, "mw": 0.0}


def test_the_manual_lists_every_transition():
    page = (Path(__file__).parents[3] / "docs" / "engines.md").read_text(encoding="utf-8")
    rows = dict(re.findall(r"(?m)^\| \*\*(\w+)\*\* \|.*\| (.*) \|$", page))
    assert rows == {
        phase.name.lower(): "; ".join(
            f"{event.name.lower().replace('_', ' ')} → {move.to.name.lower()}"
            for event, move in moves.items()
        )
        for phase, moves in LIFE.items()
    }


@every_policy
def test_the_only_set_may_fire_on_its_third_crank(policy):
    ship = boat(engines(1, 0), LOAD, [pack()])
    run = sail(ship, [(0, 0.3), (80, 0.3)], [Event(0, "slow_start", "g1", 2 * START_S)], policy)
    assert starts(run) == [(0, "g1")] and running(run) == {"g1"} and run.operability == 1


def test_a_late_set_that_closes_first_calls_off_the_one_that_was_started_for_it():
    run = sail(boat(engines(2, 0), LOAD, [pack()]), [(0, 0.3), (70, 0.3)], [Event(0, "slow_start", "g1", 20)])
    assert [name for _, name in starts(run)] == ["g1", "g2"]
    assert running(run) == {"g1"} and not run.generator_online[:, 1].any()


def test_a_stop_that_its_panel_delays_is_waited_for_but_can_be_taken_back():
    room = EngineRoom(boat(engines(2, 2), LOAD), l=asks(0.4), g1={"mw": 0.2}, g2={"mw": 0.2})
    room.welded |= {"g1", "g2"}
    room.run_for(56)
    assert all(sum(room.step().run.values()) == 1 for _ in range(60))
    assert room.run_for(16, l={"demand_mw": 1.5}).loads == {"l": 1} and "stop_failed" not in room.alarms


@every_policy
@pytest.mark.parametrize("period_s", [0.5, 2.0])
def test_a_breaker_that_reads_open_for_two_seconds_is_not_opened(policy, period_s):
    sets = {"g1": {"mw": 0.75}, "g2": {"mw": 0.75}}
    room = EngineRoom(boat(engines(3, 2), LOAD, period_s=period_s), policy, l=asks(1.5), **sets)
    room.step(3)
    assert all(room.step(g1=OFF).run["g1"] for _ in range(round(2 / period_s)))
    assert room.step(2, g1={"online": True, "mw": 0.75}).run == {"g1": True, "g2": True, "g3": False}
    assert room.status_of("g1")["state"] == "running"


def test_a_standby_that_reads_closed_once_is_neither_started_nor_blamed():
    room = EngineRoom(boat(engines(2), LOAD, period_s=0.5), l=asks(0.5), g1={"mw": 0.5})
    room.step(2)
    room.step(g2={"online": True})
    assert not room.step(g2=OFF).run["g2"] and room.status_of("g2")["state"] == "standby"


def test_a_set_that_falls_silent_while_it_starts_keeps_its_order_and_another_is_started():
    room = EngineRoom(boat(engines(3), LOAD), l=asks(1.5), g1={"mw": 0.95})
    room.step(2)
    assert room.step(100, without=["g2"]).run == {"g1": True, "g2": True, "g3": True}


def test_a_silent_standby_is_the_last_to_be_started():
    room = EngineRoom(boat(engines(3), LOAD), l=asks(0.5), g1={"mw": 0.5})
    room.step()
    room.step(10, without=["g2"])
    assert room.step(without=["g2"], l={"demand_mw": 1.5}).run == {"g1": True, "g2": False, "g3": True}


def test_a_set_that_resets_its_own_alarm_still_rests_its_starter():
    room = EngineRoom(boat(engines(2), LOAD, period_s=5.0), "rules", l=asks(1.5), g1={"mw": 0.95})
    room.dead.add("g2")
    told = [False] * 4
    for _ in range(100):
        # Its controller gives up after 15 s, and is ready again once the order is gone.
        told.append(room.step(g2={"available": not all(told[-3:])}).run["g2"])
    rests_s = 5 * np.diff(np.flatnonzero(np.diff(told)))[1::2]
    assert len(rests_s) == 3 and (rests_s >= [30, 60, 120]).all()


@every_policy
@pytest.mark.parametrize("storage", [[], [pack()]])
def test_the_only_set_follows_the_load_when_it_is_run_by_hand(policy, storage):
    ship = boat([generator("g", 1.0, ramp_mw_s=0.05)], [load(rated_mw=1.5)], storage)
    room = EngineRoom(ship, policy, l=asks(0.3), g={"mw": 0.3, "manual": True})
    command = room.step(15, l={"demand_mw": 0.8})
    assert command.loads == {"l": 1} and command.generators["g"] == pytest.approx(0.8)
    assert room.step(8, l={"demand_mw": 1.5}).generators["g"] == pytest.approx(0.95)


def test_load_is_shed_for_the_only_set_if_it_is_held_at_one_power_by_hand():
    ship = boat([generator("g", 1.0, ramp_mw_s=0.5)], [load(rated_mw=1.5)])
    room = EngineRoom(ship, l=asks(0.3), g={"mw": 0.3, "manual": True})
    room.step(5, l={"demand_mw": 0.8}, g={"mw": 0.3})
    assert all(0.8 * room.step(g={"mw": 0.3}).loads["l"] == pytest.approx(0.3) for _ in range(20))


@pytest.mark.parametrize("follows", [True, False])
def test_a_set_run_by_hand_beside_a_full_one_is_left_little_more_than_it_shows(follows):
    room = EngineRoom(boat(engines(2, 2), LOAD), l=asks(1.6), g1={"mw": 0.95}, g2={"mw": 0.3, "manual": True})
    command = room.step(15, **{} if follows else {"g2": {"mw": 0.3}})
    assert 1.6 * command.loads["l"] == pytest.approx(1.6 if follows else 0.95 + 0.3, abs=0.01)


def running_away(room, name):
    estimator, flags = room.controller.estimator, np.array([unit.id == name for unit in room.ship.generators])
    snapshot = estimator.snapshot
    estimator.snapshot = lambda *now: snapshot(*now)._replace(runaway=flags if name in room.online else None)


@every_policy
def test_a_runaway_leaves_the_bus_at_once_whatever_min_running_says_and_stays_off(policy):
    sets = {"g1": {"mw": 0.3}, "g2": {"mw": 0.3}}
    room = EngineRoom(boat(engines(3, 2), LOAD, min_running=3), policy, l=asks(0.6), **sets)
    room.step(2)
    running_away(room, "g2")
    assert not any(room.step().run["g2"] for _ in range(80))
    assert room.online == {"g1", "g3"} and room.status_of("g2")["why"] == "its governor ran away"


def test_a_runaway_that_is_the_only_source_stays_until_another_has_closed():
    room = EngineRoom(boat(engines(2), LOAD), l=asks(0.5), g1={"mw": 0.5})
    room.step()
    running_away(room, "g1")
    assert room.run_for(START_S).run == {"g1": True, "g2": True}
    assert room.step().run == {"g1": False, "g2": True}


@pytest.mark.parametrize(("step_mw", "left"), [(0.4, 1), (0.05, 2)])
def test_an_isochronous_set_is_stopped_only_if_the_others_can_take_its_share_at_once(step_mw, left):
    room = EngineRoom(boat(engines(2, 2, step_mw=step_mw, ramp_mw_s=0.02), LOAD), l=asks(0.6))
    for _ in range(80):
        share = {"mw": 0.6 / len(room.online), "isochronous": True}
        assert room.step(**dict.fromkeys(room.online, share)).loads == {"l": 1}
    assert len(room.online) == left and room.alarms == {}


def test_an_alarm_names_the_standbys_when_none_can_be_started_before_one_is_needed():
    room = EngineRoom(boat(engines(3), LOAD), l=asks(0.3), g1={"mw": 0.3}, g2={"manual": True})
    room.run_for(12)
    assert "no_standby" not in room.alarms
    room.run_for(12, g3={"manual": True})
    text = " ".join(a["text"] for a in room.controller.status()["alarms"] if a["code"] == "no_standby")
    assert "g2" in text and "g3" in text


def room_with(duty, name, sets):
    room = EngineRoom(boat(sets, LOAD), l=asks(0.5), g1={"mw": 0.5})
    room.controller.scheduler.duties[int(name[1]) - 1] = duty
    return room


def test_a_set_whose_duty_is_to_run_is_started_and_never_stopped():
    room = room_with(Duty.RUN, "g2", engines(2))
    room.run_for(160)
    assert room.online == {"g2"}


@pytest.mark.parametrize("duty", [Duty.LAST_RESORT, Duty.OUT])
def test_a_set_that_is_withdrawn_hands_over_first_and_only_a_last_resort_returns_for_a_dead_bus(duty):
    room = room_with(duty, "g1", [engine("g1", True), engine("g2")])
    assert all(room.step().loads == {"l": 1} for _ in range(30)) and room.online == {"g2"}
    assert not room.run_for(10, l={"demand_mw": 1.5}).run["g1"]
    room.run_for(2 * START_S, g2=OFF | {"available": False})
    assert room.online == ({"g1"} if duty == Duty.LAST_RESORT else set())
