import numpy as np
import pytest

import shipems
from shipems.examples import example_ship
from tests.shipems.studies.made_up import small_mission, small_ship


@pytest.mark.parametrize(("name", "kind"), [("ring", None), ("ring", "patrol"), ("workboat", None)])
def test_a_seed_gives_one_mission_of_the_length_asked(name, kind):
    ship = example_ship(name)
    one, same, other = (shipems.generate_mission(ship, seed, kind, length_s=300) for seed in (1, 1, 2))
    assert np.array_equal(one.demand_mw, same.demand_mw) and not np.array_equal(
        one.demand_mw, other.demand_mw
    )
    assert 295 <= one.time_s[-1] <= 300 and one.invented


def test_a_variation_keeps_the_order_the_length_and_the_ratings():
    ship, mission = small_ship(), small_mission()
    varied = [shipems.vary_mission(ship, mission, seed) for seed in range(40)]
    for each in varied:
        assert (
            (np.diff(each.time_s) > 0).all() and each.time_s[[0, -1]].tolist() == [0, 39.5] and each.invented
        )
        assert (
            np.abs(each.demand_mw / mission.demand_mw - 1).max() <= 0.1 and (each.demand_mw <= [2, 5]).all()
        )
    assert (
        np.ptp([each.time_s[1] for each in varied]) > 1
        and np.ptp([each.demand_mw[0, 1] for each in varied]) > 0.05
    )
    unchanged = shipems.vary_mission(ship, mission, 3, level=0, timing=0)
    assert np.array_equal(unchanged.demand_mw, mission.demand_mw) and np.array_equal(
        unchanged.time_s, mission.time_s
    )


def test_faults_befall_different_devices_within_the_mission():
    ship, mission = small_ship(), small_mission()
    drawn = [shipems.random_faults(ship, mission, seed, 2) for seed in range(20)]
    for events in drawn:
        assert len({event.target for event in events if event.event == "trip"}) == 2
        assert events[0].event == "trip" and all(0 < event.time_s <= 39.5 for event in events)
    assert len(set(drawn)) == 20 and drawn[4] == shipems.random_faults(ship, mission, 4, 2)


def test_what_cannot_be_made_is_refused():
    ship = example_ship()
    for make, cause in (
        (lambda: shipems.generate_mission(ship, 1, "patrl"), 'did you mean "patrol"'),
        (lambda: shipems.generate_mission(ship, 1, "working-day"), "other loads"),
        (lambda: shipems.generate_mission(ship, 1, length_s=900), "lasts 600 s"),
        (lambda: shipems.vary_mission(ship, small_mission(), 1), "another ship"),
        (lambda: shipems.vary_mission(small_ship(), small_mission(), 1, level=10), "give a share"),
    ):
        with pytest.raises(shipems.InputError, match=cause):
            make()
