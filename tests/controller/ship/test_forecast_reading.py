import math

import pytest

from shipems.examples import example_ship
from shipems_protocol.bus.messages import FORECAST
from tests.controller.rig import Bench

SHIP = example_ship()
A, B, C = (load.id for load in SHIP.loads[:3])


def tell(bench, loads, time_s=0.0, **more):
    bench.say(FORECAST, {"period_s": 0.5, "loads": loads, **more}, time_s)
    return bench.controller.intake.forecast


def test_parts_merge_and_a_short_series_holds_its_last_value():
    bench = Bench(SHIP)
    first = tell(bench, {A: [0.1, 0.2], B: [0.3]})
    merged = tell(bench, {B: [0, 1, -0.1], C: []}, merge=True)
    assert merged.demand_mw[:, :3].T.tolist() == [[0.1, 0.2, 0.2], [0, 1, 0], [0, 0, 0]]
    assert merged.covered.nonzero()[0].tolist() == [0, 1]
    # The solver may still be working from the first.
    assert first.demand_mw[:, :2].T.tolist() == [[0.1, 0.2], [0.3, 0.3]]


def test_a_part_for_another_time_replaces_the_forecast_and_an_empty_one_clears_it():
    bench = Bench(SHIP)
    tell(bench, {A: [0.1]})
    assert tell(bench, {}, merge=True).covered.nonzero()[0].tolist() == [0]
    assert tell(bench, {B: [0.2]}, 60.0, merge=True).covered.nonzero()[0].tolist() == [1]
    assert tell(bench, {}, 60.0) is None


@pytest.mark.parametrize("series", [[0.1, True], [False], ["0.1"], [None], [[0.1]], [math.nan], [1e6], 0.1])
def test_a_bad_series_is_dropped_and_the_last_forecast_stands(series):
    bench = Bench(SHIP)
    good = tell(bench, {A: [0.1]})
    assert tell(bench, {A: series}) is good and bench.dropped == {"bad_value": 1}
