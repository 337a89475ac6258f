"""How the step grows with the ship, as a ratio to the 43-load ship in the same run."""

import pytest

from bench.cases import MISSION, SHIP, in_words, longer_horizon, more_loads, more_sources, time_steps
from shipems import simulate
from shipems.examples import example_ship

pytestmark = pytest.mark.timeout(1800)

CASES = {
    "ring": lambda: (example_ship("ring"), MISSION),
    "loads_x10": lambda: more_loads(10),
    "loads_x100": lambda: more_loads(100),
    # These two need only hold the period.
    "sources_x10_worst_ms": lambda: more_sources(10),
    "horizon_x10_worst_ms": lambda: longer_horizon(10),
}


@pytest.mark.parametrize("name", CASES)
def test_step(benchmark, figure, name):
    usual_ms = simulate(SHIP, MISSION, every_step=True).summary()["step_ms"]["p50"]
    times_ms = time_steps(benchmark, *CASES[name]())
    ratio, worst_ms = times_ms["p50"] / usual_ms, max(times_ms["max"], times_ms["first"])
    detail = f"{in_words(times_ms)}; {ratio:.2f} times the usual {usual_ms:.2f} ms"
    figure(f"scale.{name}", worst_ms if name.endswith("_ms") else ratio, detail)
