from itertools import groupby

import numpy as np
import pytest

from shipems import Setpoints, simulate
from shipems_controller.controller import Controller
from shipems_plant_sim.plant import make_plant
from shipems_protocol.ship.mission import Event
from tests.controller.rig import assert_limits_kept
from tests.controller.scheduling.rig import POLICIES, boat, pack, running
from tests.controller.switchboards.rig import OPEN_IN_DP, alarms, changes_s, steady, vessel, voyage, watch
from tests.plant_sim.rig import generator, line, load

LIGHT = 0.1, 0.5, 0.1, 0.1
TO_DP_AND_BACK = voyage(
    (0, "transit", *LIGHT), (10, "dp", *LIGHT), (70, "transit", *LIGHT), (90, "transit", *LIGHT)
)


@pytest.mark.parametrize(
    ("policy", "plant"), [("lookahead", "ideal"), ("rules", "ideal"), ("rho", "dynamic")]
)
def test_a_tie_opens_unloaded_once_each_side_has_its_sets_and_closes_after(policy, plant):
    seen = watch(vessel("a1 a2"), TO_DP_AND_BACK, policy=policy, plant=plant)
    opened_s, closed_s = changes_s(seen, seen.closed)
    assert 30 < opened_s < 60 and 74 <= closed_s <= 76
    assert abs(seen.run.line_mw[int(opened_s / 2) - 1, 0]) < 0.1 < seen.run.line_mw[10, 0]
    assert running(seen.run, opened_s) == {"a1", "a2", "b1", "b2"}
    assert (seen.short_s, alarms(seen)) == ({}, set())
    states = [state for state, _ in groupby(status["lines"]["tie"]["state"] for status in seen.statuses)]
    assert states == ["closed", "waiting", "unloading", "opening", "open", "closing", "closed"]
    if plant == "ideal":
        assert_limits_kept(seen.run)


def test_a_controller_that_resumes_at_every_step_gives_the_same_orders():
    ship, events = (
        vessel("a1 a2", gear={"alternate_bus": "b", "transfer_s": 2.0}),
        [(56, "trip", "a"), (62, "restore", "a")],
    )
    whole, resumed = (
        watch(ship, TO_DP_AND_BACK, *events, policy="rules", restart=each) for each in (False, True)
    )
    assert whole.commands == resumed.commands and any(each.alternate["gear"] for each in whole.commands)


def test_skipping_quiet_steps_moves_no_breaker_at_another_time():
    ship = vessel("a1 a2", gear={"alternate_bus": "b"})
    mission = voyage(
        (0, "transit", *LIGHT), (10, "dp", *LIGHT), (150, "transit", *LIGHT), (240, "transit", *LIGHT)
    )
    events = [
        Event(80.0, "trip", "a"),
        Event(90.0, "restore", "a"),
        Event(170.0, "trip", "tie"),
        Event(174.0, "restore", "tie"),
    ]
    quick, full = (simulate(ship, mission, events, policy="rules", every_step=each) for each in (False, True))
    assert quick.notes["decided_steps"] < full.notes["decided_steps"]
    assert (quick.told_closed == full.told_closed).all() and (quick.alternate == full.alternate).all()


@pytest.mark.parametrize("policy", POLICIES)
def test_a_tie_that_one_side_needs_stays_closed_with_an_alarm_until_it_can_be_spared(policy):
    heavy = 0.1, 1.2, 0.1, 0.1
    mission = voyage((0, "transit", *heavy), (4, "dp", *heavy), (40, "dp", *LIGHT), (70, "dp", *LIGHT))
    seen = watch(vessel("a1 a2 b1", sets="a1 a2 b1"), mission, policy=policy)
    assert "line_needed" in alarms(seen, 18) - alarms(seen, -1)
    assert 40 < changes_s(seen, seen.closed)[0] < 66 and seen.short_s == {}


def test_a_tie_that_does_not_open_is_an_alarm_and_is_used_until_it_is_tried_again():
    seen = watch(
        vessel("a1 a2 b1 b2"), TO_DP_AND_BACK.part(0, 68), (0, "stick", "tie"), (36, "restore", "tie")
    )
    told = [command.closed["tie"] for command in seen.commands]
    first_s, given_up_s, again_s = changes_s(seen, told)
    assert given_up_s - first_s <= 10 and again_s - given_up_s >= 30
    assert "open_failed" in alarms(seen, int(given_up_s / 2)) and not seen.closed[-1] and not alarms(seen, -1)
    assert seen.short_s == {}


def test_a_tie_that_does_not_close_is_an_alarm_and_each_side_keeps_its_own_sets():
    mission = voyage((0, "dp", *LIGHT), (10, "transit", *LIGHT), (160, "transit", *LIGHT))
    seen = watch(vessel("a1 a2 b1 b2"), mission, (0, "stick", "tie"), policy="rules")
    tries_s = changes_s(seen, [command.closed["tie"] for command in seen.commands])[::2]
    assert len(tries_s) == 3 and np.diff(tries_s, 2) > 20
    assert alarms(seen, -1) == {"close_failed"} and seen.short_s == {}
    assert {name[0] for name in running(seen.run)} == {"a", "b"}


@pytest.mark.parametrize(("mode", "closes"), [("transit", True), ("dp", False)])
def test_a_tie_closes_to_feed_a_dark_island_once_it_is_available_unless_the_mode_forbids_it(mode, closes):
    events = (4, "trip", "tie"), (8, "trip", "b1"), (14, "restore", "tie")
    seen = watch(vessel("a1 a2 b1", sets="a1 a2 b1"), steady(mode, 30, *LIGHT), *events)
    assert not any(command.closed["tie"] for command in seen.commands[2:7])
    assert seen.closed[10:].all() == seen.closed[2:].any() == closes == (30 not in seen.short_s["thrust_b"])


def test_after_a_trip_it_waits_unless_an_island_is_short():
    events = (4, "trip", "tie"), (6, "restore", "tie")
    for thrust_mw, closed_s in ((0.5, 38), (1.2, 10)):
        mission = steady("transit", 44, 0.1, thrust_mw, 0.1, 0.1)
        seen = watch(vessel("a1 a2 b1", sets="a1 a2 b1", min_running=3), mission, *events, policy="rules")
        assert changes_s(seen, seen.closed) == [4, closed_s]


@pytest.mark.parametrize("bus", "ab")
@pytest.mark.parametrize("says_available", [False, True])
def test_it_is_never_closed_onto_a_board_that_has_failed(bus, says_available):
    def edit(_, reports):
        reports["tie"]["available"] |= says_available

    events = (6, "trip", bus), (60, "restore", bus)
    seen = watch(
        vessel("a1 b1", min_running=2), steady("transit", 76, *LIGHT), *events, edit=edit, policy="rules"
    )
    assert not any(command.closed["tie"] for command in seen.commands[3:30])
    assert "board_failed" in alarms(seen, 20) and seen.closed[-1]
    assert [bus] in [island["failed"] for island in seen.statuses[20]["islands"]]


def test_nothing_is_closed_on_a_silent_line():
    mission = voyage((0, "dp", *LIGHT), (16, "transit", *LIGHT), (40, "transit", *LIGHT))
    seen = watch(
        vessel("a1 a2 b1 b2"), mission, (4, "silence", "tie"), (30, "restore", "tie"), policy="rules"
    )
    assert changes_s(seen, seen.closed) == [34]


def test_an_operator_outranks_the_mode_and_may_shed_what_is_not_vital():
    ship, demand = vessel("a1 b1 b2", sets="a1 b1 b2", min_running=3), (0.5, 0.1, 0.1, 0.5)
    seen = watch(ship, steady("transit", 60, *demand), orders={4: "out_of_service", 40: "auto"})
    opened_s, closed_s = changes_s(seen, seen.closed)
    assert (
        opened_s < 30 and closed_s == 44 and list(seen.short_s) == ["hotel"] and "offline" not in alarms(seen)
    )
    seen = watch(vessel("a1 a2 b1 b2"), steady("dp", 20, *LIGHT), orders={4: "close"})
    assert changes_s(seen, seen.closed) == [8]


@pytest.mark.parametrize("policy", POLICIES)
def test_a_ring_is_split_one_line_at_a_time(policy):
    ship = boat(
        [generator(f"g{bus}", mw, bus=bus, ramp_mw_s=0.05) for bus, mw in zip("ac", (6.0, 2.0), strict=True)],
        [load(f"l{bus}", 1.0, bus=bus) for bus in "abcd"],
        lines=[
            line(a + b, a, b, 3.0, **OPEN_IN_DP if a in "bd" else {}) for a, b in ("ab", "bc", "cd", "da")
        ],
        modes=["transit", "dp"],
        horizon_steps=4,
    )
    seen = watch(
        ship,
        voyage(*((t, mode, *[0.8] * 4) for t, mode in ((0, "transit"), (4, "dp"), (70, "dp")))),
        policy=policy,
    )
    first_s, second_s = (changes_s(seen, seen.run.online[:, at])[0] for at in (-3, -1))
    assert first_s < second_s and abs(seen.run.line_mw[int(second_s / 2) - 1, 3]) < 0.1
    assert (seen.short_s, alarms(seen)) == ({}, set())


def test_storage_stands_in_for_a_set_only_where_the_mode_lets_it():
    for least, sets in ((0, set()), (1, {"b1"})):
        ship = vessel("a1 a2", storage=[pack(0.9, id="pack", bus="b")], sets="a1 a2 b1", min_running=least)
        seen = watch(ship, TO_DP_AND_BACK.part(0, 68), policy="rules")
        assert running(seen.run, changes_s(seen, seen.closed)[0]) - {"a1", "a2"} == sets


def test_a_users_policy_may_ask_but_not_close_what_the_mode_opens():
    states = []

    class Splits:
        def __init__(self, ship): ...

        def decide(self, state):
            states.append(state)
            wishes = {"closed": {"tie": state.mode == "dp"}, "alternate": {"gear": True}}
            return Setpoints({name: unit.mw for name, unit in state.generators.items()}, **wishes)

    ship = vessel("a1 a2 b1 b2", gear={"alternate_bus": "b"}, min_running=4)
    seen = watch(ship, voyage((0, "transit", *LIGHT), (30, "dp", *LIGHT), (40, "dp", *LIGHT)), policy=Splits)
    (opened_s,) = changes_s(seen, seen.closed)
    assert (
        opened_s < 30
        and min(state.lines["tie"].limit_mw for state in states if state.lines["tie"].online) < 0.3
    )
    assert seen.statuses[-1]["corrections"]["corrected_limits"]["breaker"]["first_s"] == 30
    assert [
        (state.loads["gear"].bus, state.loads["gear"].alternate) for state in (states[0], states[-1])
    ] == [("a", False), ("b", True)]
    assert states[-1].worst_loss.device == seen.statuses[-1]["worst_loss"]["device"]


def test_advice_asks_for_the_tie_and_plans_for_the_ship_as_it_is():
    seen = watch(vessel("a1 a2 b1 b2", min_running=4), TO_DP_AND_BACK.part(0, 40), advise=True)
    assert [(item["action"], item["device"]) for item in seen.statuses[-1]["advice"]["items"]] == [
        ("open", "tie")
    ]
    assert seen.closed.all() and len(seen.statuses[-1]["islands"]) == 1 and "open_failed" not in alarms(seen)


def test_a_standby_that_follows_what_was_applied_would_work_the_breakers_alike():
    ship = vessel("a1 a2", gear={"alternate_bus": "b", "transfer_s": 2.0})
    plant = make_plant("ideal", ship, TO_DP_AND_BACK, [Event(56.0, "trip", "a"), Event(62.0, "restore", "a")])
    active, standby, orders = Controller(ship), Controller(ship), set()
    while not plant.finished:
        for message in plant.telemetry():
            active.observe(message)
            standby.observe(message)
        command, its_own = active.decide(), standby.decide(solve=False)
        active.commit()
        standby.commit(command)
        assert (its_own.closed, its_own.alternate) == (command.closed, command.alternate)
        orders.add((command.closed["tie"], command.alternate["gear"]))
        plant.step(command, 0.0)
    assert orders >= {(True, False), (False, False), (False, True), (True, True)}


def test_a_tie_that_is_only_believed_open_is_not_told_to_open():
    ship = vessel("a1 b1", frequency_hz=60, min_running=2)
    events = (8, "breaker_reads", "tie", 1.0), (8, "stick", "tie"), (8, "trip", "tie")

    def edit(_, reports):
        reports["tie"]["available"] = True

    seen = watch(ship, steady("transit", 30, 0.1, 0.7, 0.1, 0.1), *events, plant="dynamic", edit=edit)
    assert len(seen.statuses[-1]["islands"]) == 2 and all(command.closed["tie"] for command in seen.commands)


@pytest.mark.parametrize(("running", "plant"), [("a1 a2", "ideal"), ("a1 b1", "dynamic")])
def test_a_tie_that_reads_open_while_it_carries_power_stays_closed(running, plant):
    mission, event = steady("transit", 30, 0.05, 0.9, 0.05, 0.1), (8, "breaker_reads", "tie", 0.0)
    seen = watch(vessel(running, min_running=2), mission, event, plant=plant, policy="rules")
    assert seen.closed.all() and (seen.short_s, alarms(seen)) == ({}, {"breaker"})


def test_a_tie_that_trips_with_its_meter_frozen_is_open_once_the_other_meters_move():
    def edit(_, reports):
        reports["tie"].update(mw=0.9, available=True)

    mission = steady("transit", 12, 0.05, 0.9, 0.05, 0.1)
    seen = watch(vessel("a1 a2"), mission, (8, "trip", "tie"), policy="rules", edit=edit)
    assert [len(status["islands"]) for status in seen.statuses[3::2]] == [1, 2]
