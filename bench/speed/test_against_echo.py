"""The targets over the bus, each as a ratio within one run."""

import pytest

from bench.speed.against_echo import ROWS, Race

pytestmark = pytest.mark.timeout(1800)

STEPS = {"usual": 400, "trips": 400, "unforeseen": 600, "forecast": 120}


@pytest.mark.parametrize("name", ROWS)
def test_row(report, beside, name):
    rows = ROWS[name](Race(STEPS[name], (beside,) if beside else ()))
    for row in rows:
        report(str(row))
    assert not [row.name for row in rows if row.missed]
