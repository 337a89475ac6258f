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


def closed_percent(outcomes):
    return 100 * np.array([each.closed for each in outcomes])


def test_with_no_forecast(figure):
    outcomes = [outcome("persistence", seed) for seed in SEEDS]
    figure("forecast.none_mean", closed_percent(outcomes).mean(), in_words(outcomes))
    figure("forecast.none_least", closed_percent(outcomes).min())
    ours, listed = np.array([(each.switches, each.list_switches) for each in outcomes]).T
    figure("forecast.none_switches_times_the_list", ours.sum() / listed.sum())
    figure("forecast.none_patrols_with_more_switches", (ours > listed).sum())


def test_what_it_costs_where_storage_was_enough(figure):
    mild = outcome("persistence", MILD_SEED)
    figure("forecast.none_mild_lost_percent", 100 * mild.gap, f"{mild.switches} load switches")
    assert mild.vital_shed_mj == 0


def test_with_a_wrong_forecast(report, figure):
    for kind in WRONG:
        report(f"{kind}: {in_words(wrongly(kind))}")
    closed = np.array([closed_percent(wrongly(kind)) for kind in WRONG])
    figure("forecast.wrong_mean", closed.mean())
    figure("forecast.shifted_or_scaled_least", closed[:-1].min())
    figure("forecast.sister_least", closed[-1].min())


def test_with_a_true_forecast(figure):
    outcomes = [outcome("mission", seed) for seed in SEEDS[:2]]
    figure("forecast.true_lost_percent", 100 * np.mean([each.gap for each in outcomes]), in_words(outcomes))


def test_with_a_useless_forecast(figure):
    outcomes = [outcome(kind, SEEDS[0]) for kind in ("zeros", "full power")]
    figure("forecast.useless_least", closed_percent(outcomes).min(), in_words(outcomes))
    assert all(each.vital_shed_mj == 0 for each in outcomes)


@pytest.mark.parametrize(("ship_name", "mode"), [("strict", "cruise"), ("ring", None)])
def test_with_no_forecast_elsewhere(figure, ship_name, mode):
    outcomes = [outcome("persistence", seed, mode, ship_name) for seed in SEEDS[:2]]
    figure(f"forecast.none_{mode or ship_name}_least", closed_percent(outcomes).min(), in_words(outcomes))
