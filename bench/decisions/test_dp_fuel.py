"""The fuel that the offshore example's batteries save on station, with its tie open and closed."""

import numpy as np
import pytest

from shipems import simulate
from shipems.examples import example_ship, working_day
from shipems.studies.outages import vital_lost_mj

SHIP = example_ship("offshore")
SEEDS = (101, 102, 103)
HOUR_S = 3600.0


def on_station(seed):
    """The first hour of a working day's first site, once the shafts have slowed."""
    day = working_day(SHIP, seed, length_s=3 * 14_400.0)
    start_s = day.time_s[day.modes.index("dp")] + 120
    hour = day.part(start_s, start_s + HOUR_S)
    assert set(hour.modes) == {"dp"}
    return hour


def vessel(*, is_open, has_batteries):
    """Every set runs at first, so that none of the four begins unprepared."""
    sets = tuple(unit.model_copy(update={"initial_online": True}) for unit in SHIP.generators)
    lines = tuple(line.model_copy(update={"open_in": ("dp",) * is_open}) for line in SHIP.lines)
    return SHIP.model_copy(
        update={"generators": sets, "lines": lines, "storage": SHIP.storage * has_batteries}
    )


@pytest.mark.parametrize("tie", ["open", "closed"])
def test_batteries_save_running_sets_and_fuel_in_dp(tie, report, figure):
    fuel_kg = {}
    for has_batteries in (False, True):
        ship = vessel(is_open=tie == "open", has_batteries=has_batteries)
        runs = [simulate(ship, on_station(seed), forecast="persistence") for seed in SEEDS]
        assert not any(map(vital_lost_mj, runs))
        fuel_kg[has_batteries] = kg = np.array([run.summary()["fuel_at_equal_soc_kg"] for run in runs])
        sets = np.mean([run.generator_online.sum(1).mean() for run in runs])
        mean_mw = np.mean([run.demand_mw.sum(1).mean() for run in runs])
        report(f"tie {tie}, batteries {has_batteries}: {kg.mean():.0f} kg, {sets:.1f} sets, {mean_mw:.2f} MW")
    saved = 100 * (1 - fuel_kg[True] / fuel_kg[False])
    figure(f"dp.saved_tie_{tie}", saved.mean(), f"from {saved.min():.1f} to {saved.max():.1f}")
