import math
from dataclasses import replace

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shipems_protocol.bus import messages
from shipems_protocol.bus.messages import GENERATORS, LOADS, STORAGE, MessageError, Source, decode
from tests.controller.rig import Bench
from tests.plant_sim.rig import battery, generator, load, ship_of

SHIP = ship_of(
    [generator(name, 5.0, ramp_mw_s=1.0, initial_mw=4.0) for name in ("g1", "g2")],
    [load("a", 5.0), load("c", 3.0, 0.2, steps=1)],
    [battery(initial_soc=0.5, capacity_mj=1000.0)],
)
seeded = settings(max_examples=200, derandomize=True, deadline=None, database=None)


def running():
    bench = Bench(SHIP)
    bench.step(6)
    return bench


def supply_mw(command):
    return sum((command.generators | command.storage).values())


@pytest.mark.parametrize(
    ("topic", "devices", "reason"),
    [
        (GENERATORS, {"g1": {"mw": math.nan, "online": True}}, "bad_value"),
        (GENERATORS, {"g1": {"online": True}}, "bad_value"),
        (GENERATORS, {"g1": {"mw": "4", "online": True}}, "bad_value"),
        (GENERATORS, {"g1": {"mw": 4000.0, "online": True}}, "bad_value"),
        (STORAGE, {"b": {"mw": 0.0, "soc": 50, "online": True}}, "bad_value"),
        (LOADS, {"a": {"mw": 5.0, "demand_mw": math.inf}}, "bad_value"),
        (LOADS, {"a": {"mw": True}}, "bad_value"),
        (LOADS, {"ghost": {"mw": 1.0}}, "unknown_id"),
        (LOADS, [1, 2], "malformed"),
    ],
)
def test_a_bad_report_is_dropped_and_counted_and_changes_nothing(topic, devices, reason):
    bench, twin = running(), running()
    bench.report()
    bench.say(topic, {"devices": devices})
    assert bench.controller.decide() == twin.step()
    assert bench.dropped == {reason: 1} and "dropped" in bench.alarms


def test_a_true_zero_is_a_value():
    bench = running()
    command = bench.step(a={"mw": 0, "demand_mw": 0}, b={"soc": 0})
    assert supply_mw(command) < 5.1 and command.storage["b"] < 0 and not bench.dropped


def test_duplicates_and_stragglers_are_dropped():
    bench = running()
    late = bench.source.message(LOADS, bench.time_s - 0.25, {"devices": {"a": {"mw": 0.0, "demand_mw": 0.0}}})
    bench.report()
    repeat = bench.say(LOADS, {"devices": {"a": {"mw": 5.0, "demand_mw": 5.0}}})
    bench.controller.observe(replace(repeat, body=late.body))
    bench.controller.observe(late)
    assert supply_mw(bench.controller.decide()) == pytest.approx(8)
    assert bench.dropped == {"duplicate": 1, "reordered": 1}


def test_a_restarted_source_is_heard_at_once():
    bench = running()
    bench.source = Source("test")
    assert supply_mw(bench.step(a={"demand_mw": 4.0})) == pytest.approx(7) and not bench.dropped


@pytest.mark.parametrize("jump_s", [-1000.0, -2.5, 1e6])
def test_a_clock_that_jumps_is_followed_and_off_times_keep_their_length(jump_s):
    bench = Bench(ship_of(loads=[load("a", 8.0), load("c", 3.0, 0.1, steps=1)]))
    assert bench.step(2).loads["c"] == 0
    bench.time_s += jump_s
    commands = [bench.step(a={"demand_mw": 1.0}) for _ in range(9)]
    assert commands[-1].time_s == bench.time_s - 0.5 and "clock_jump" in bench.alarms
    assert [(command.basis, command.loads["c"]) for command in commands] == [("optimal", 0)] * 8 + [
        ("optimal", 1)
    ]


@pytest.mark.parametrize("still_talking", [True, False])
def test_when_the_clock_or_the_telemetry_stops_storage_is_brought_to_rest(still_talking):
    bench = running()
    last = bench.step(3, a={"demand_mw": 8.0})
    assert last.storage["b"] > 1
    bench.time_s = last.time_s
    commands = []
    for _ in range(6):
        if still_talking:
            bench.report()
        assert not bench.controller.due()
        commands.append(bench.controller.decide())
    assert commands[0] == replace(last, basis="fallback") and "stale" in bench.alarms
    assert commands[-1].storage["b"] == 0 and commands[-1].loads["c"] == 0
    bench.time_s += 0.5
    assert bench.step().basis == "optimal" and "stale" not in bench.alarms


def test_a_source_silent_from_the_start_is_not_counted_on():
    bench = Bench(SHIP)
    command = bench.step(3, without=["g2", "b"], a={"mw": 4.0}, c={"mw": 0.0}, g1={"mw": 4.0})
    assert command.generators["g2"] == command.storage["b"] == 0
    assert command.loads == {"a": pytest.approx(4.75 / 5), "c": 0}
    assert bench.alarms["silent"].endswith("g2, b")
    bench.report(without=["g2", "b"])
    assert bench.controller.due()


def test_a_generator_that_falls_silent_is_held_while_the_other_meters_bear_it_out():
    bench = running()
    held_mw = bench.step(8, without=["g2"]).generators["g2"]
    assert held_mw > 4 and bench.step(4, without=["g2"], a={"demand_mw": 3.0}).generators[
        "g2"
    ] == pytest.approx(held_mw)
    # The loads now draw no more than the others give, so it has gone.
    command = bench.step(without=["g2"], g1={"mw": 4.0}, b={"mw": 2.0})
    assert command.generators["g2"] == pytest.approx(0, abs=1e-6)


def test_a_silent_load_keeps_its_last_demand_and_is_not_raised():
    bench = Bench(ship_of(loads=[load("a", 8.0), load("c", 3.0, 0.1, steps=1), load("d", 1.0)]))
    assert bench.step(2).loads["c"] == 0
    bench.step(6, without=["c", "d"])
    command = bench.step(20, without=["c", "d"], a={"mw": 1.0, "demand_mw": 1.0}, g={"mw": 2.0})
    assert command.loads["c"] == 0 and command.generators["g"] == pytest.approx(2)
    assert bench.step(2).loads["c"] == 1


def test_a_flipped_sign_raises_an_alarm():
    bench = running()
    assert not bench.alarms
    for _ in range(4):
        bench.step(b={"mw": -bench.reports["b"]["mw"]})
    assert "sign" in bench.alarms["power_mismatch"]


def test_a_restarted_controller_picks_up_with_no_jump():
    ship = SHIP.model_copy(update={"storage": ()})
    old = Bench(ship, a={"demand_mw": 8.0})
    before = old.step(20)
    new = Bench(ship, **old.reports)
    new.time_s = old.time_s
    after = new.step()
    assert after.generators == pytest.approx(before.generators) and after.loads == before.loads == {
        "a": 1,
        "c": 0,
    }


def test_restarted_without_demand_it_leaves_a_dark_load_off_while_generators_are_busy():
    ship = SHIP.model_copy(update={"storage": ()})
    old = Bench(ship, a={"demand_mw": 8.0})
    old.step(20)
    new = Bench(ship, **old.reports)
    new.time_s = old.time_s
    for name in "ac":
        del new.reports[name]["demand_mw"]
    assert [new.step().loads["c"] for _ in range(20)] == [0] * 20
    assert new.step(40, a={"mw": 2.0}).loads["c"] == 1


def test_a_source_whose_clock_is_offset_shortens_no_off_time():
    bench = Bench(ship_of(loads=[load("a", 8.0), load("c", 3.0, 0.1, steps=1)]))
    assert bench.step(2).loads["c"] == 0
    served = []
    for _ in range(9):
        bench.say("telemetry.generator", {"devices": {"g": dict(bench.reports["g"])}}, bench.time_s - 30)
        served.append(bench.step(without=["g"], a={"demand_mw": 1.0}).loads["c"])
    assert served == [0] * 8 + [1]


@seeded
@given(st.lists(st.binary(max_size=80), max_size=3))
def test_the_decoder_refuses_arbitrary_bytes_with_a_reason(frames):
    with pytest.raises(MessageError) as refusal:
        decode(frames)
    assert refusal.value.reason in ("malformed", "version")


WORDS = st.sampled_from(
    ["g1", "b", "a", "mw", "soc", "online", "demand_mw", "devices", "loads", "period_s", "mode", "modes"]
)
VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.floats()
    | st.integers(-(2**63), 2**64 - 1)
    | st.binary(max_size=3)
    | WORDS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3),
    max_leaves=8,
)
REPORTS = st.dictionaries(WORDS, VALUES | st.dictionaries(WORDS, VALUES, max_size=4), max_size=3)
TOPICS = st.sampled_from([GENERATORS, STORAGE, LOADS, messages.LINES, messages.FORECAST, messages.MODE])


@seeded
@given(TOPICS, REPORTS, VALUES | st.just(0.5), VALUES, st.floats(-1e12, 1e12) | st.just(0.5))
def test_no_message_keeps_the_next_command_from_being_sound(topic, reports, period_s, other, time_s):
    bench = Bench(SHIP.model_copy(update={"control": SHIP.control.model_copy(update={"horizon_steps": 3})}))
    bench.step()
    body = {"devices": reports, "loads": reports, "period_s": period_s, "mode": other}
    envelope = {"v": 1, "source": "other", "seq": 1, "time_s": time_s}
    bench.controller.observe(decode([topic.encode(), msgpack.packb(body | envelope)]))
    command = bench.step(2)
    assert command.basis == "optimal" and supply_mw(command) == pytest.approx(8)
