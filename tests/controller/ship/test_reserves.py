"""The vital reserve and the room for a surplus, against figures worked out from their definitions."""

import pytest
from pytest import approx

from shipems_controller.ship.reserves import reserves_for
from shipems_protocol.ship.ship import Ship
from tests.controller.situation import situation
from tests.plant_sim.rig import battery, generator, line, load, ship_of

CONTROL = {"generator_load_limit": 1.0, "reserve_s": 10.0}


def sized(now):
    return reserves_for(now.arrays, now.topology, now.snapshot.limits)


def reserve(now):
    return sized(now).of(now.snapshot)


def two_sets(ramp_mw_s=None, efficiency=1.0, vital=True):
    """If the larger trips, 6 MW of generation is left."""
    sets = [generator("small", 6.0, ramp_mw_s=ramp_mw_s), generator("large", 10.0)]
    storage = [battery(capacity_mj=1000.0, efficiency=efficiency)]
    return situation(ship_of(sets, [load("l", 9.0, vital=vital)], storage, control=CONTROL))


@pytest.mark.parametrize(
    ("vital_mw", "fixed_mw", "reserve_mj"),
    [(6, 0, 0), (8, 0, 20), (5, 3, 20), (0.5, 6, 5), (8, -3, 20), (0, 9, 0)],
)
def test_the_reserve_carries_what_the_survivors_cannot_with_the_fixed_load_served_first(
    vital_mw, fixed_mw, reserve_mj
):
    now = two_sets().but(vital_mw=[vital_mw], fixed_mw=[fixed_mw], source_mw=[6, 2, 0])
    assert reserve(now).reserve_mj == approx([reserve_mj])


@pytest.mark.parametrize(
    ("vital_mw", "small_mw", "ramp_mw_s", "reserve_mj"),
    [
        # 4 MW are missing at first, and none after 8 s.
        (5, 1, 0.5, 4 * 8 / 2),
        (8, 2, 0.5, 4 * 8 / 2 + 2 * 10),
        (3, 5, 0.5, 0),
        # However slow the climb, it is covered only for `reserve_s`.
        (5, 1, 0.01, 4 * 10),
    ],
)
def test_the_reserve_bridges_the_survivors_ramp(vital_mw, small_mw, ramp_mw_s, reserve_mj):
    now = two_sets(ramp_mw_s).but(vital_mw=[vital_mw], source_mw=[small_mw, 7, 0])
    assert reserve(now).reserve_mj == approx([reserve_mj])


@pytest.mark.parametrize(("stored_mj", "reserve_mj"), [(400, 25), (22, 22), (0.5, 0.5), (0, 0)])
def test_the_reserve_allows_for_losses_and_is_never_more_than_is_stored(stored_mj, reserve_mj):
    now = two_sets(efficiency=0.8).but(vital_mw=[8], source_mw=[6, 2, 0], stored_mj=[stored_mj])
    assert reserve(now).reserve_mj == approx([reserve_mj])


@pytest.mark.parametrize(
    ("stored_mj", "least_mw", "free_mw"), [(400, -4, 4), (26, -4, 1.6), (24, -4, 0), (24, 1, 1)]
)
def test_storage_is_free_to_give_only_what_is_above_the_reserve(stored_mj, least_mw, free_mw):
    now = two_sets(efficiency=0.8).but(
        vital_mw=[8], source_mw=[6, 2, 0], stored_mj=[stored_mj], low_mw=[0, 0, least_mw]
    )
    assert sized(now).free_mw(now.snapshot) == approx([6, 10, free_mw])


def test_a_ship_with_no_vital_load_keeps_no_reserve():
    now = two_sets(vital=False).but(fixed_mw=[9])
    assert reserve(now).reserve_mj.tolist() == [0] and sized(now).free_mw(now.snapshot) == approx([6, 10, 4])


def test_with_no_generator_at_all_the_reserve_carries_the_whole_vital_load():
    tables = {"name": "ferry", "storage": [battery()], "load": [load("l", 2.0, vital=True)]}
    now = situation(Ship.model_validate(tables | {"control": CONTROL})).but(vital_mw=[2])
    assert reserve(now).reserve_mj == approx([2 * 10])


def two_buses(offline=(), near=(("near", 1.0), ("nearer", 0.5)), vital_mw=5.0, line_mw=2.0):
    sets = [generator(name, 20.0, bus="x") for name in ("far", "farther")]
    sets += [generator(name, mw, bus="y") for name, mw in near]
    storage = [battery(name, capacity_mj=1000.0, bus=name[0], efficiency=0.8) for name in ("x1", "y1", "y2")]
    loads = [load("hotel", 1.0, bus="x"), load("steering", vital_mw, bus="y", vital=True)]
    now = situation(ship_of(sets, loads, storage, [line("t", "x", "y", line_mw)], control=CONTROL), offline)
    source_mw = now.snapshot.high_mw.clip(0, 10)
    return now.but(vital_mw=[0, vital_mw], stored_mj=[100, 100, 300], source_mw=source_mw)


@pytest.mark.parametrize(
    ("options", "short_mw"),
    [
        ({}, 5 - 2 - 0.5),
        ({"near": ()}, 5 - 2),
        ({"line_mw": 0.25}, 5 - 0.25 - 0.5),
        ({"offline": ["nearer"]}, 5 - 2),
        ({"offline": ["t"]}, 5 - 0.5),
        ({"vital_mw": 2.75}, 0.25),
        ({"vital_mw": 2.0}, 0),
    ],
)
def test_behind_a_line_the_reserve_is_kept_there_and_shared_by_stored_energy(options, short_mw):
    needed_mj = short_mw * 10 / 0.8
    assert reserve(two_buses(**options)).reserve_mj == approx([0, needed_mj / 4, 3 * needed_mj / 4])


def test_behind_a_line_it_follows_the_vital_demand_and_what_is_stored():
    assert reserve(two_buses().but(vital_mw=[0, 1])).reserve_mj == approx([0, 0, 0])
    assert reserve(two_buses().but(stored_mj=[100, 0.1, 0.3])).reserve_mj == approx([0, 0.1, 0.3])


def test_behind_a_line_what_cannot_be_shed_takes_its_power_before_vital_loads():
    plain, burdened = (reserve(two_buses().but(fixed_mw=[0, mw])).reserve_mj.sum() for mw in (0, 0.4))
    assert burdened - plain == approx(0.4 * 10 / 0.8)


def room(sets, storage, largest_mw=4.0, offline=()):
    kept = reserve(
        situation(ship_of(sets, [load("small", 0.1), load("large", largest_mw)], storage), offline)
    )
    return kept.room_mj.tolist(), kept.room_mw.tolist()


SLOW = [generator("g1", 15.0, ramp_mw_s=1.0), generator("g2", 5.0, ramp_mw_s=0.5)]


def test_room_takes_the_largest_load_while_the_generators_ramp_down():
    # One sheds 3 MW in 3 s and the other 1 MW in 2 s. Together they shed 0.75 MW in the first period.
    assert room(SLOW, [battery(max_mw=8.0)]) == (approx([3 * 3 / 2 + 1 * 2 / 2]), approx([4 - 0.75]))
    assert room(SLOW, [battery(max_mw=8.0)], offline=["g2"]) == (approx([4 * 4 / 2]), approx([4 - 0.5]))


def test_no_room_is_kept_for_what_the_generators_shed_in_a_period():
    assert room([generator()], [battery()]) == ([0], [0])
    assert room(SLOW, [battery()], largest_mw=0.5)[1] == [0]


def test_room_is_at_most_half_of_a_unit():
    assert room(SLOW, [battery(max_mw=2.0, capacity_mj=10.0)]) == (approx([0.7 * 10 / 2]), approx([1]))


def test_a_unit_that_responds_slowly_is_given_less_of_the_room():
    # The slow one reaches 1 MW in a period, and 4 MW in four.
    room_mj, room_mw = room(SLOW, [battery("quick", 12.0), battery("slow", 12.0, ramp_mw_s=2.0)])
    assert room_mj == approx([5.5 * 12 / 16, 5.5 * 4 / 16]) and room_mw == approx([3.0, 0.25])
