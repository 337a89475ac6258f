"""The figures over the bus, each as a ratio within one run."""

import pytest

from bench.speed.against_echo import ROWS, Race

pytestmark = pytest.mark.timeout(1800)

STEPS = {"usual": 600, "trips": 400, "offshore": 1100, "forecast": 120}


@pytest.mark.parametrize("name", ROWS)
def test_row(figure, name):
    (rows,) = ROWS[name](Race(STEPS[name], rest_s=0.02) if name == "offshore" else Race(STEPS[name]))
    for row in rows:
        figure(*row)
