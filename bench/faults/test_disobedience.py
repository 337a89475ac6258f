"""500 runs with devices that misbehave, and ten hours with none. Tune on other seeds than these."""

import multiprocessing
from functools import partial

import pytest

from tests.controller.estimation import campaign

pytestmark = pytest.mark.timeout(3600)


def in_parallel(play, seeds):
    with multiprocessing.get_context("spawn").Pool() as pool:
        return pool.map(play, seeds, chunksize=1)


def test_the_right_device_is_named_soon_and_the_lights_stay_on(report, figure):
    trials = in_parallel(campaign.trial, range(4000, 4500))
    for line in (*campaign.totals(trials), *(str(trial) for trial in trials if trial.blackout_s is not None)):
        report(line)
    figure("disobedience.named_soon_percent", 100 * (campaign.delays_s(trials) <= campaign.SOON_S).mean())
    for name, seeds in (
        ("runs_that_name_a_sound_device", [trial.seed for trial in trials if trial.wrongly_named]),
        ("avoidable_blackouts", [trial.seed for trial in trials if trial.avoidable]),
    ):
        figure(f"disobedience.{name}", len(seeds), f"seeds {seeds}")


def test_ten_hours_of_noise_delay_and_loss_blame_no_device(figure):
    seeds = range(3000, 3040)
    runs = in_parallel(partial(campaign.healthy, length_s=900.0), seeds)
    blamed = {seed: run.named_s for seed, run in zip(seeds, runs, strict=True) if run.named_s}
    dark = sum(run.blackout_s is not None for run in runs)
    detail = f"{len(runs)} ships, 15 minutes each: {dark} blacked out; blamed: {blamed or 'none'}"
    figure("disobedience.healthy_ships_blamed", len(blamed), detail)
