"""The drops that are armed for each generator's trip."""

import pytest
from pytest import approx

from shipems_controller.safety.fast_shedding import arm_fast_shedding
from shipems_controller.ship.prices import Prices
from tests.controller.situation import plan_of, situation
from tests.plant_sim.rig import battery, generator, line, load, ship_of

WHOLE_RATING = {"generator_load_limit": 1.0}


def armed(now, source_mw, served=None):
    plan = plan_of(source_mw, served or [1] * len(now.arrays.loads.ids))
    prices = Prices(now.arrays, now.arrays.control.horizon_steps)
    return arm_fast_shedding(now.arrays, now.topology, prices, now.snapshot, plan)


def one_bus(sets, steps=None, storage=(), offline=()):
    loads = [
        load("major", 4.0, 0.5, steps=steps),
        load("minor", 2.0, 0.1),
        load("vital", 2.0, 0.01, vital=True),
    ]
    return situation(ship_of(sets, loads, storage, control=WHOLE_RATING), offline)


def test_just_enough_of_the_cheapest_loads_is_dropped_for_each_generator():
    now = one_bus([generator("large", 7.5), generator("small", 5.0)])
    assert armed(now, [5, 3]) == {"large": {"minor": 0, "major": 0.75}, "small": {"minor": 0.75}}


def test_nothing_is_armed_that_the_others_can_pick_up_and_nothing_for_a_set_that_is_off():
    now = one_bus([generator("a", 8.0), generator("b", 8.0), generator("off", 1.0)], offline=["off"])
    assert armed(now, [4, 4, 0]) == {"a": {}, "b": {}}
    assert armed(now.but(high_mw=[7, 8, 0]), [4, 4, 0]) == {"a": {}, "b": {"minor": 0.5}}


def test_the_mode_says_which_load_is_cheapest():
    loads = [load("a", 2.0, {"transit": 1, "work": 2}), load("b", 2.0, {"transit": 2, "work": 1})]
    control = WHOLE_RATING | {"modes": ["transit", "work"]}
    transit = situation(ship_of([generator("g", 5.0), generator("h", 2.0)], loads, control=control))
    work = transit._replace(snapshot=transit.snapshot._replace(mode=1))
    assert [armed(now, [3, 1])["g"] for now in (transit, work)] == [{"a": 0}, {"b": 0}]


def test_the_others_count_only_for_one_periods_ramp():
    now = one_bus([generator(name, 10.0, initial_mw=4.0, ramp_mw_s=2.0) for name in "ab"])
    assert armed(now, [4, 4])["a"] == {"minor": 0, "major": 0.75}


def test_a_stepped_load_is_dropped_to_the_step_below():
    now = one_bus([generator("large", 8.0), generator("small", 5.5)], steps=4)
    assert armed(now, [5, 3]) == {"large": {"minor": 0, "major": 0.75}, "small": {}}


def test_a_load_frees_only_what_it_is_served():
    now = one_bus([generator("large", 8.0), generator("small", 4.0)])
    assert armed(now, [3, 2], [0.75, 0, 1])["large"] == {"major": 0.5}


def test_vital_loads_go_last_and_the_only_set_takes_all_with_it():
    now = one_bus([generator("large", 8.0), generator("small", 1.0)])
    assert armed(now, [7, 1])["large"] == {"minor": 0, "major": 0, "vital": 0.5}
    alone = one_bus([generator("g")]).but(fixed_mw=[1])
    assert armed(alone, [9]) == {"g": {"minor": 0, "major": 0, "vital": 0}}


@pytest.mark.parametrize(("stored_mj", "drops"), [(100, {"minor": 0.5}), (12.5, {"minor": 0, "major": 0.75})])
def test_storage_counts_for_what_it_can_keep_up_for_four_periods(stored_mj, drops):
    now = one_bus([generator("g")], storage=[battery(max_mw=7.0, efficiency=0.8)]).but(stored_mj=[stored_mj])
    assert armed(now, [8, 0])["g"] == approx(drops)


def two_buses(line_mw, far_mw, offline=()):
    sets = [generator("far", far_mw, bus="x"), generator("near", 20.0, bus="y")]
    loads = [
        load("cheap", 3.0, 0.1, bus="x"),
        load("dear", 4.0, 1.0, bus="y"),
        load("mid", 1.0, 0.1, bus="y"),
    ]
    return situation(ship_of(sets, loads, [], [line("t", "x", "y", line_mw)], control=WHOLE_RATING), offline)


@pytest.mark.parametrize("source_mw", [[3, 5], [5, 3], [1, 7]])
def test_spare_power_counts_only_as_far_as_the_line_can_bring_it(source_mw):
    drops = armed(two_buses(2.0, 20.0), source_mw)
    assert drops == {"far": {"cheap": approx(2 / 3)}, "near": {"mid": 0, "dear": 0.5}}


def test_a_small_line_counts_too():
    assert armed(two_buses(0.5, 20.0), [3, 5])["near"] == {"mid": 0, "dear": 0.125}


def test_what_is_dropped_behind_a_line_is_not_dropped_again_for_the_island():
    assert armed(two_buses(2.0, 3.5), [3, 5])["near"] == {"mid": 0, "dear": 0.5, "cheap": 0.5}
    assert armed(two_buses(2.0, 5.0), [3, 5])["near"] == {"mid": 0, "dear": 0.5}


def test_another_island_is_no_help_and_loses_nothing():
    drops = armed(two_buses(9.0, 20.0, offline=["t"]), [3, 5])
    assert drops == {"far": {"cheap": 0}, "near": {"mid": 0, "dear": 0}}
