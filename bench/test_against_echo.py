"""The targets over the bus, each as a ratio within one run. BESIDE names another checkout to race."""

import os
from pathlib import Path

import pytest

from bench.against_echo import ROWS, Race

pytestmark = pytest.mark.timeout(1800)

STEPS = {"usual": 400, "trips": 250, "unforeseen": 600, "forecast": 120}


@pytest.mark.parametrize("name", ROWS)
def test_row(report, name):
    others = (Path(os.environ["BESIDE"]).resolve(),) if os.environ.get("BESIDE") else ()
    rows = ROWS[name](Race(STEPS[name], others))
    for row in rows:
        report(str(row))
    assert not [row.name for row in rows if row.missed]
