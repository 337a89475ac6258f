"""The default policy with no forecast, a wrong one and a true one, on invented patrols of half an hour.

Each figure is the share closed of the gap between a plain priority list and hindsight. The controller's
constants were chosen on other seeds.
"""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest

from bench.decisions.hindsight import best_operability, run_priority_list
from shipems import simulate
from shipems.examples import example_patrol, example_ship

# On the patrol from this seed the list sheds nothing, so there is no gap to take a share of.
MILD_SEED = 2006
SEEDS = [seed for seed in range(2000, 2011) if seed != MILD_SEED]
WRONG = ("30 s early", "30 s late", "15% high", "15% low", "a sister patrol's")


class Outcome(NamedTuple):
    closed: float
    # Below the bound, as a share of it.
    gap: float
    switches: int
    list_switches: int
    vital_shed_mj: float


def mode_of(seed):
    return ("battle", "sprint")[seed % 2]


def forecast_of(ship, mission, kind, seed):
    rated_mw = np.array([load.rated_mw for load in ship.loads])
    demand_mw = {
        "30 s early": mission.demand_mw[mission.rows_at(mission.time_s + 30)],
        "30 s late": mission.demand_mw[mission.rows_at(mission.time_s - 30)],
        "15% high": 1.15 * mission.demand_mw,
        "15% low": 0.85 * mission.demand_mw,
        "a sister patrol's": example_patrol(ship, seed=seed + 100).demand_mw,
        "zeros": 0 * mission.demand_mw,
        "full power": 0 * mission.demand_mw + rated_mw,
    }
    return replace(mission, demand_mw=demand_mw[kind]) if kind in demand_mw else kind


def switches(run):
    return np.count_nonzero(np.diff(run.served[:, [bool(load.steps) for load in run.ship.loads]], axis=0))


@cache
def yardsticks(ship_name, mode, seed):
    ship = example_ship(ship_name)
    listed = run_priority_list(ship, example_patrol(ship, mode, seed))
    return listed.operability, best_operability(listed), switches(listed)


@cache
def outcome(kind, seed, mode=None, ship_name="strict"):
    ship, mode = example_ship(ship_name), mode or mode_of(seed)
    mission = example_patrol(ship, mode, seed)
    run = simulate(ship, mission, forecast=forecast_of(ship, mission, kind, seed))
    listed, best, list_switches = yardsticks(ship_name, mode, seed)
    vital = [load.is_vital_in(mode) for load in ship.loads]
    return Outcome(
        (run.operability - listed) / (best - listed) if seed != MILD_SEED else np.nan,
        1 - run.operability / best,
        switches(run),
        list_switches,
        float((run.demand_mw * (1 - run.served))[:, vital].sum() * ship.control.period_s),
    )


def wrongly(kind):
    """Each kind has two of the patrols."""
    return [outcome(kind, seed) for seed in SEEDS[2 * WRONG.index(kind) :][:2]]


def in_words(outcomes):
    closed = [each.closed for each in outcomes]
    return (
        f"{np.mean(closed):.0%} of the gap closed ({', '.join(f'{share:.0%}' for share in closed)}); "
        f"{np.mean([each.gap for each in outcomes]):.3%} below the bound, at worst "
        f"{max(each.gap for each in outcomes):.3%}; {sum(each.switches for each in outcomes)} load switches "
        f"against {sum(each.list_switches for each in outcomes)}, and more on "
        f"{sum(each.switches > each.list_switches for each in outcomes)} patrols"
    )


def test_with_no_forecast(report):
    outcomes = [outcome("persistence", seed) for seed in SEEDS]
    report(f"no forecast: {in_words(outcomes)}")
    assert np.mean([each.closed for each in outcomes]) >= 0.4
    assert min(each.closed for each in outcomes) >= -0.02
    assert sum(each.switches for each in outcomes) <= sum(each.list_switches for each in outcomes)


@pytest.mark.xfail(reason="missed where storage seldom runs out: loads are cut in case it does", strict=True)
def test_with_no_forecast_no_patrol_has_more_switches_than_the_list():
    assert all(
        each.switches <= each.list_switches for each in (outcome("persistence", seed) for seed in SEEDS)
    )


def test_what_it_costs_where_storage_was_enough(report):
    mild = outcome("persistence", MILD_SEED)
    report(f"no forecast, and nothing to gain: {mild.gap:.3%} lost, with {mild.switches} load switches")
    assert mild.gap < 1e-3 and mild.vital_shed_mj == 0


def test_with_a_wrong_forecast(report):
    for kind in WRONG:
        report(f"{kind}: {in_words(wrongly(kind))}")
    assert np.mean([each.closed for kind in WRONG for each in wrongly(kind)]) >= 0.7
    assert min(each.closed for kind in WRONG[:-1] for each in wrongly(kind)) >= 0.4


@pytest.mark.xfail(reason="missed: an unrelated patrol's forecast is no better than none", strict=True)
def test_a_sister_patrols_forecast_always_closes_two_fifths():
    assert min(each.closed for each in wrongly(WRONG[-1])) >= 0.4


def test_with_a_true_forecast(report):
    outcomes = [outcome("mission", seed) for seed in SEEDS[:2]]
    report(f"true forecast: {in_words(outcomes)}")
    assert max(each.gap for each in outcomes) < 2e-4


@pytest.mark.parametrize("kind", ["zeros", "full power"])
def test_with_a_useless_forecast(report, kind):
    outcomes = [outcome(kind, seed) for seed in SEEDS[:1]]
    report(f"{kind}: {in_words(outcomes)}")
    assert all(each.closed >= -0.02 and each.vital_shed_mj == 0 for each in outcomes)


LITTLE_TO_GAIN = pytest.mark.xfail(
    reason="missed: with propulsion cheap, it ends a little behind", strict=True
)


@pytest.mark.parametrize(
    ("ship_name", "mode"), [pytest.param("strict", "cruise", marks=LITTLE_TO_GAIN), ("ring", None)]
)
def test_elsewhere_it_is_no_worse_than_the_list(report, ship_name, mode):
    outcomes = [outcome("persistence", seed, mode, ship_name) for seed in SEEDS[:2]]
    report(f"no forecast, {mode or ship_name}: {in_words(outcomes)}")
    assert min(each.closed for each in outcomes) >= 0
