"""What the guard refuses and what it lets through, one limit at a time."""

import itertools

import numpy as np
import pytest
from pytest import approx

from shipems_controller.policies.policy import Policy
from shipems_controller.safety import guard
from shipems_controller.safety.guard import Verdict
from shipems_controller.safety.least_imbalance import least_imbalance_mw
from tests.controller.rig import Bench
from tests.controller.situation import plan_of, situation
from tests.plant_sim.rig import generator, line, load, ship_of

WHOLE_RATING = {"generator_load_limit": 1.0}


class Scripted(Policy):
    """Gives `answer`, whatever it is shown, and prepares nothing."""

    def __init__(self, source_mw, served):
        self.answer = plan_of(source_mw, served)

    def plan(self, snapshot):
        return self.answer

    def begin(self, snapshot):
        return False


@pytest.fixture(scope="module")
def one_bus():
    sets = [generator("a", 5.0), generator("b", 5.0, initial_mw=2.0, ramp_mw_s=2.0)]
    return situation(ship_of(sets, [load("drive", 4.0), load("pump", 2.0, steps=2)], control=WHOLE_RATING))


@pytest.mark.parametrize(
    ("source_mw", "served", "words"),
    [
        ([3, 3], [1, 1], ""),
        ([5, 1], [1, 1], ""),
        ([0, 1], [0, 0.5], ""),
        ([2.999, 3.001], [1, 1], "b is outside"),
        ([4.001, 0.999], [1, 0.5], "b is outside"),
        ([-1, 2], [0, 0.5], "a is outside"),
        ([np.nan, 3], [1, 1], "a is outside"),
        ([3, 3], [1, np.nan], "pump is off"),
        ([3.4, 3], [1.1, 1], "drive is off"),
        ([0, 1.6], [-0.1, 1], "drive is off"),
        ([3, 2.98], [1, 0.99], "pump is off its steps"),
        ([3, 2.999], [1, 1], "do not add up"),
        ([3.001, 3], [1, 1], "do not add up"),
        ([6], [1, 1], "does not cover"),
        ([3, 3], [1], "does not cover"),
    ],
)
def test_a_plan_passes_up_to_each_limit_and_no_further(one_bus, source_mw, served, words):
    verdict = guard.check(*one_bus, plan_of(source_mw, served))
    assert words in verdict.violation and bool(words) == bool(verdict.violation)


def test_a_solvers_rounding_is_no_violation(one_bus):
    for source_mw in ([3, 3 + 1e-7], [5, 1 - 1e-7], [3 + 5e-5, 3]):
        assert guard.check(*one_bus, plan_of(source_mw, [1, 1])).violation == ""


def test_a_load_in_its_off_time_may_stay_or_fall_but_not_rise(one_bus):
    waiting = one_bus.but(allowed=[1, 0.5], ceiling=[1, 0.5])
    verdicts = [guard.check(*waiting, plan_of([2 + 2 * pump, 2], [1, pump])) for pump in (0, 0.5, 1)]
    assert ["off-time" in verdict.violation for verdict in verdicts] == [False, False, True]


def test_no_policy_can_reclose_a_load_before_its_off_time_is_over():
    ship = ship_of([generator(initial_mw=5.0)], [load("hotel", 2.0), load("pump", 3.0, steps=1, min_off_s=4)])
    bench = Bench(ship, stand_in=(policy := Scripted([2], [1, 0])))
    shed = bench.step()
    policy.answer = plan_of([5], [1, 1])
    commands = [bench.step() for _ in range(9)]
    assert shed.loads["pump"] == 0
    assert next(command.time_s for command in commands if command.loads["pump"]) == shed.time_s + 4


@pytest.mark.parametrize("period_s", [0.1, 0.5, 2.0])
@pytest.mark.parametrize("policy", ["lookahead", "rules"])
def test_a_command_outlives_two_missed_ones_and_no_more(period_s, policy):
    bench = Bench(
        ship_of([generator(initial_mw=5.0)], [load("l", 5.0)], control={"period_s": period_s}), policy
    )
    fresh = bench.step(2)
    with_no_telemetry = [bench.controller.decide() for _ in range(6)]
    assert [command.valid_s for command in (fresh, *with_no_telemetry)] == approx([3 * period_s] * 7)


@pytest.fixture(scope="module")
def three_buses():
    sets = [generator("gx", bus="x"), generator("gy", bus="y"), generator("gz", bus="z")]
    lines = [line("xy", "x", "y", 2.0), line("yz", "y", "z", 3.0)]
    ship = ship_of(
        sets, [load("ly", 6.0, bus="y"), load("lz", 1.0, bus="z")], [], lines, control=WHOLE_RATING
    )
    return situation(ship), situation(ship, offline=["xy"])


@pytest.mark.parametrize(
    ("source_mw", "violation", "overload_mw", "imbalance_mw"),
    [
        ([2, 1, 4], "", 0, 0),
        ([2.001, 4.999, 0], "xy is overloaded", 0.001, 0),
        ([0, 2, 5], "yz is overloaded", 1, 0),
        ([2.25, 0, 4.75], "yz is overloaded", 1, 0),
        # A surplus may be taken up before the line, and a shortfall behind it.
        ([5, 3, 0], "xy is overloaded", 2, 1),
        ([0, 0, 6], "yz is overloaded", 2, 1),
        ([3, 5, 0], "supply and load do not add up", 0, 1),
        ([1, 3, 0], "supply and load do not add up", 0, 3),
    ],
)
def test_a_verdict_measures_the_overload_and_the_imbalance(
    three_buses, source_mw, violation, overload_mw, imbalance_mw
):
    verdict = guard.check(*three_buses[0], plan_of(source_mw, [1, 1]))
    assert verdict.violation == violation
    assert (verdict.overload_mw, verdict.imbalance_mw) == approx((overload_mw, imbalance_mw))


def test_a_surplus_in_one_island_makes_up_for_nothing_in_another(three_buses):
    apart = three_buses[1]
    assert guard.check(*apart, plan_of([0, 7, 0], [1, 1])).violation == ""
    verdict = guard.check(*apart, plan_of([1, 6, 0], [1, 1]))
    assert verdict.violation and verdict.imbalance_mw == approx(2)
    # The surplus at x cannot be helped, but the shortfall beyond the open line can.
    stuck = apart.but(low_mw=[1, 0, 0])
    assert guard.check(*stuck, plan_of([1, 6, 0], [1, 1])).violation
    verdict = guard.check(*stuck, plan_of([1, 7, 0], [1, 1]))
    assert (verdict.violation, verdict.overload_mw, verdict.imbalance_mw) == ("", 0, approx(1))


def test_a_line_is_guarded_while_another_is_open(three_buses):
    verdict = guard.check(*three_buses[1], plan_of([0, 2, 5], [1, 1]))
    assert (verdict.violation, verdict.overload_mw) == ("yz is overloaded", approx(1))


def test_what_cannot_be_shed_counts_in_the_balance(one_bus):
    lossy = one_bus.but(fixed_mw=[0.5])
    assert [bool(guard.check(*lossy, plan_of([mw, 3], [1, 1])).violation) for mw in (3, 3.5)] == [True, False]


@pytest.mark.parametrize("mw", [4.8, 2.9])
def test_a_vital_load_is_not_shed_to_lessen_a_surplus_and_no_shortfall_is_run_for_one(mw):
    loads = [load("vital", 2.0, steps=1, vital=True), load("other", 3.0, steps=1)]
    stuck = situation(ship_of([generator()], loads)).but(low_mw=[mw], high_mw=[mw])
    assert not guard.check(*stuck, plan_of([mw], [1, 0])).violation
    assert guard.check(*stuck, plan_of([mw], [0, 0])).violation


@pytest.mark.parametrize(
    ("ours", "theirs", "no_worse"),
    [
        ((1, 9), (2, 0), True),
        ((2, 0), (1, 9), False),
        ((1, 1), (1, 2), True),
        ((1, 2), (1, 1), False),
        ((1, 1), (1, 1), True),
        # Within the tolerance, overloads are alike, and so are imbalances.
        ((1.25, 1), (1, 2), True),
        ((1, 2), (1.25, 1), False),
        ((1, 1.25), (1, 1), True),
    ],
)
def test_the_lesser_overload_wins_and_then_the_lesser_imbalance(ours, theirs, no_worse):
    assert Verdict("x", *ours).no_worse_than(Verdict("x", *theirs), 0.25) == no_worse


def test_a_plan_that_breaks_a_devices_limit_loses_to_any_overload(one_bus):
    broken, overloaded = guard.check(*one_bus, plan_of([9, 9], [1, 1])), Verdict("x", 1e6, 1e6)
    assert overloaded.no_worse_than(broken, 0.25) and not broken.no_worse_than(overloaded, 0.25)


def test_where_no_plan_can_pass_the_lesser_overload_is_sent_with_an_alarm():
    """The set cannot ramp down to what the line carries."""
    sets = [generator(bus="x", initial_mw=8.0, ramp_mw_s=1.0)]
    ship = ship_of(sets, [load("l", 8.0, bus="y")], [], [line("t", "x", "y", 2.0)])
    sparing, reckless = (Bench(ship, stand_in=Scripted([mw], [on])) for mw, on in ((7.5, 0.25), (8, 1)))
    assert sparing.step().loads["l"] <= 0.25 and "imbalance" in sparing.alarms
    command = reckless.step()
    assert command.basis == "fallback" and command.generators["g"] == approx(7.5)
    assert reckless.alarms.keys() & {"limit", "imbalance"}


def by_trying_every_level(steps, demand_mw, least, most, low_mw, high_mw, surplus):
    """Each load's fraction runs from `least` to `most`. For a surplus, no shortfall is run by choice."""
    spans = [
        [(k / count * mw,) * 2 for k in range(round(low * count), round(high * count) + 1)]
        if count
        else [(low * mw, high * mw)]
        for count, mw, low, high in zip(steps, demand_mw, least, most, strict=True)
    ]
    lightest_mw, heaviest_mw = np.array(list(itertools.product(*spans))).sum(1).T
    off_mw = np.maximum(np.maximum(lightest_mw - high_mw, low_mw - heaviest_mw), 0)
    carried = lightest_mw <= high_mw
    return off_mw[carried].min() if surplus and carried.any() else off_mw.min()


def test_the_least_imbalance_is_what_trying_every_level_finds():
    steps, vital = [0, 1, 2, 4, 1], np.array([0, 0, 1, 0, 1])
    loads = [
        load(f"l{at}", 3.0, steps=count or None, vital=bool(vital[at]), bus="y")
        for at, count in enumerate(steps)
    ]
    sets = [generator("elsewhere", bus="x"), generator("g", bus="y")]
    start = situation(ship_of(sets, [load("far", 1.0, bus="x"), *loads]))
    random, per_unit = np.random.default_rng(0), np.array([count or 10 for count in steps])
    for _ in range(300):
        # Quarters, so that sums often land just on a limit.
        demand_mw = random.integers(0, [3, 20, 20, 20, 20]) / 4
        ceiling = np.where(random.random(5) < 0.7, per_unit, random.integers(per_unit + 1)) / per_unit
        served = ceiling * random.integers(2, size=5)
        low_mw, fixed_mw, surplus = random.integers(48) / 4, random.integers(-2, 6) / 4, random.random() < 0.5
        high_mw = low_mw + random.choice([0, 0.125, 0.25, 1])
        now = start.but(
            demand_mw=[1, *demand_mw],
            ceiling=[1, *ceiling],
            fixed_mw=[7, fixed_mw],
            low_mw=[3, low_mw],
            high_mw=[4, high_mw],
        )
        found_mw = least_imbalance_mw(*now, plan_of([0, 0], [1, *served]), 1, surplus)
        kept, window_mw = served * vital * surplus, (low_mw - fixed_mw, high_mw - fixed_mw)
        assert found_mw == approx(by_trying_every_level(steps, demand_mw, kept, ceiling, *window_mw, surplus))


def test_many_small_breakers_do_not_hide_that_a_surplus_is_unavoidable():
    small_mw = np.random.default_rng(0).uniform(0.02, 0.08, 24).tolist()
    loads = [load(f"l{at}", mw, steps=1) for at, mw in enumerate([*small_mw, 9.0])]
    stuck = situation(ship_of([generator()], loads)).but(low_mw=[5.0], high_mw=[5.1])
    assert guard.check(*stuck, plan_of([5.0], [1] * 24 + [0])).violation == ""


def test_with_too_many_levels_to_try_no_imbalance_is_taken_as_unavoidable():
    loads = [load(f"l{at}", mw, steps=1000) for at, mw in enumerate((1.0, 2**0.5, 3**0.5))]
    stuck = situation(ship_of([generator()], loads)).but(low_mw=[0.0005], high_mw=[0.0005])
    assert guard.check(*stuck, plan_of([0.0005], [0, 0, 0])).violation == ""
    stuck = stuck.but(low_mw=[2.0], high_mw=[2.0])
    assert least_imbalance_mw(*stuck, plan_of([2.0], [1, 0, 0]), 0, True) == 0
    assert guard.check(*stuck, plan_of([2.0], [1, 0, 0])).violation
