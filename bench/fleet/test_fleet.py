"""Three hundred ships beside the start table, or SEEDS=FIRST:BEYOND. Tune on seeds under 1000."""

import multiprocessing
import os

import numpy as np
import pytest

from bench.fleet.race import Outcome, race

pytestmark = pytest.mark.timeout(7200)


def test_the_controller_is_no_worse_than_a_start_table(report, figure):
    seeds = range(*map(int, (os.environ.get("SEEDS") or "1000:1300").split(":")))
    with multiprocessing.get_context("spawn").Pool() as pool:
        races = pool.map(race, seeds, chunksize=1)
    worse = [each for each in races if each.defeats]
    for each in worse:
        report(str(each))
    for name in ("ours", "table"):
        outcomes = Outcome(*np.array([getattr(each, name) for each in races]).T)
        means = ", ".join(f"{key} {values.mean():.3g}" for key, values in outcomes._asdict().items())
        report(f"{name}: {np.count_nonzero(outcomes.dark_s)} ships went dark; on average {means}")
    lit = [each for each in races if not (each.ours.dark_s or each.table.dark_s)]
    figure("fleet.worse_percent", 100 * len(worse) / len(races), f"{len(worse)} of {len(races)} ships")
    figure("fleet.ships_lost_that_the_table_kept_lit", sum(each.lost_ship for each in races))
    figure("fleet.fuel_times_the_table", np.mean([each.ours.fuel_kg / each.table.fuel_kg for each in lit]))
