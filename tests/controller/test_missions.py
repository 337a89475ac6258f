"""Whole built-in missions, judged by their outcome."""

from functools import cache

import numpy as np
import pytest

from shipems.bench.figures import first_part
from shipems.examples import example_events, example_mission, example_ship
from shipems_protocol.ship.mission import Mission
from shipems_protocol.ship.ship import Ship
from tests.controller.rig import LIVE, assert_lines_kept, checked_run, imbalance_mj, switches

SHIP = example_ship()
MISSION = example_mission(SHIP, "pulses", seed=11)
FIRST_PEAK = first_part(MISSION, 170)


@cache
def whole_run(policy):
    return checked_run(SHIP, MISSION, policy=policy)


def edited(ship, edit):
    """The ship with each key's value replaced by edit(key, value)."""
    tables = ship.model_dump(by_alias=True, exclude_none=True)
    for kind in ("generator", "storage", "load", "line"):
        tables[kind] = [{key: edit(kind, key, value) for key, value in each.items()} for each in tables[kind]]
    return Ship.model_validate(tables)


@pytest.mark.parametrize("policy", ["rho", "lookahead"])
def test_storage_is_balanced_refilled_and_never_pumped_and_generators_share(policy):
    run = whole_run(policy)
    batteries, supercapacitors = slice(0, 2), slice(2, 4)
    assert imbalance_mj(run) < 1e-3 and run.soc[-1].min() >= 0.75
    for kind in (batteries, supercapacitors):
        assert np.ptp(run.soc[120:, kind], axis=1).max() <= 0.01
        power_mw = run.storage_mw[:, kind]
        assert abs(power_mw.sum(1)).sum() >= 0.99 * abs(power_mw).sum()
    loading = run.generator_mw / [unit.max_mw for unit in SHIP.generators]
    assert np.median(np.ptp(loading, axis=1)) <= 0.02
    refilled = [np.flatnonzero(run.soc[:, kind].min(1) < 0.75)[-1] for kind in (supercapacitors, batteries)]
    assert refilled[0] < refilled[1]


def test_lookahead_comes_near_the_whole_mission_optimum_where_rho_does_not():
    best = whole_run("fho")
    assert best.notes["proven_gap"] < 1e-4
    assert 0 <= 1 - whole_run("lookahead").operability / best.operability < 3e-4
    assert 1 - whole_run("rho").operability / best.operability > 3e-3


def test_lookahead_refills_storage_as_promptly_as_rho():
    full_s = [MISSION.time_s[whole_run(policy).soc.min(1) < 0.75][-1] for policy in ("lookahead", "rho")]
    assert full_s[0] <= full_s[1] + 2


def test_without_a_forecast_lookahead_is_no_worse_than_rho():
    ours, theirs = (
        checked_run(SHIP, FIRST_PEAK, policy=p, forecast="persistence") for p in ("lookahead", "rho")
    )
    assert theirs.operability < 0.999 and ours.operability >= theirs.operability - 1e-5


def test_size_and_the_scale_of_weights_do_not_matter():
    def rescale(_kind, key, value):
        if key == "weight":
            return {mode: 1000 * weight for mode, weight in value.items()}
        return value / 100 if key.endswith(("_mw", "_mw_s", "_mj")) else value

    small = checked_run(
        edited(SHIP, rescale), Mission(MISSION.time_s, MISSION.demand_mw / 100, MISSION.modes), policy="rho"
    )
    assert small.operability == pytest.approx(whole_run("rho").operability, abs=2e-4)


def test_a_ring_of_very_large_lines_is_one_bus():
    ring = edited(
        example_ship("ring"), lambda kind, key, value: 1e6 if (kind, key) == ("line", "max_mw") else value
    )
    one_bus = checked_run(example_ship("strict"), FIRST_PEAK)
    assert one_bus.operability < 0.9999
    assert checked_run(ring, FIRST_PEAK).operability == pytest.approx(one_bus.operability, abs=1e-4)


@pytest.mark.parametrize("policy", LIVE)
def test_the_ring_keeps_its_lines_through_a_lost_generator_and_line(policy):
    ring = example_ship("ring")
    run = checked_run(ring, first_part(MISSION, 130), example_events(ring), policy=policy)
    assert_lines_kept(run)
    assert abs(run.line_mw).max() > 6.9 and imbalance_mj(run) < 5 and run.summary()["vital_shed_mj"] == 0


def test_noise_neither_chatters_breakers_nor_swings_propulsion():
    ship = example_ship("strict")
    mission = first_part(example_mission(ship, "scenario2"), 170)
    noise = np.random.default_rng(0).normal(1, 0.01, mission.demand_mw.shape)
    run = checked_run(ship, Mission(mission.time_s, mission.demand_mw * noise, mission.modes))
    drives = ["propulsion" in load.id for load in ship.loads]
    cut_mw = (run.demand_mw * (1 - run.served))[:, drives].sum(1)
    assert switches(run) < 60 and cut_mw.max() > 3
    assert np.count_nonzero(abs(np.diff(cut_mw)) > 8) < 10
