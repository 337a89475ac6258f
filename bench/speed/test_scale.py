"""How the step grows with the ship, as a ratio to the 43-load ship in the same run."""

import pytest

from bench.cases import MISSION, SHIP, in_words, longer_horizon, more_loads, more_sources, time_steps
from shipems import simulate
from shipems.examples import example_ship

pytestmark = pytest.mark.timeout(1800)

CASES = {
    "ring": (lambda: (example_ship("ring"), MISSION), 3),
    "loads_x10": (lambda: more_loads(10), 2),
    "loads_x100": (lambda: more_loads(100), 10),
    "sources_x10": (lambda: more_sources(10), None),
    "horizon_x10": (lambda: longer_horizon(10), None),
}


@pytest.mark.parametrize("name", CASES)
def test_step(benchmark, report, name):
    make, most_times = CASES[name]
    usual_ms = simulate(SHIP, MISSION, every_step=True).summary()["step_ms"]["p50"]
    times_ms = time_steps(benchmark, *make())
    report(
        f"{name}: {in_words(times_ms)}; {times_ms['p50'] / usual_ms:.2f} times the usual {usual_ms:.2f} ms"
    )
    if most_times:
        assert times_ms["p50"] <= most_times * usual_ms
    else:
        assert max(times_ms["max"], times_ms["first"]) <= 1000 * SHIP.control.period_s
