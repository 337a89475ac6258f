"""A step's whole work, deciding and then preparing the next, in turns with an earlier commit."""

import json
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

from bench.checkouts import ROOT, environment_of

pytestmark = pytest.mark.timeout(1800)

# The example ship, and whether it gets a true forecast.
CASES = {
    "no_forecast": ("one-bus", False),
    "forecast": ("one-bus", True),
    "ring": ("ring", False),
    "workboat": ("workboat", False),
}
TURNS, STEPS_PER_TURN = 60, 20


def in_turns(checkouts, case):
    """Checkouts by steps, in ms. The first step, which builds the model, is left out."""
    words = [sys.executable, "-P", Path(__file__).with_name("stepper.py"), *map(str, case)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with ExitStack() as stack:
        steppers = [
            stack.enter_context(subprocess.Popen([*environment_of(checkout), *words], **pipes))
            for checkout in checkouts
        ]
        return np.hstack([[one_turn(stepper) for stepper in steppers] for _ in range(TURNS)])[:, 1:]


def one_turn(stepper):
    print(STEPS_PER_TURN, file=stepper.stdin, flush=True)
    line = stepper.stdout.readline()
    assert line, "a stepper has ended; its error is on standard error"
    return json.loads(line)


@pytest.mark.parametrize("name", CASES)
def test_whole_step(figure, beside, name):
    times_ms = in_turns((ROOT, beside), CASES[name])
    (ours_ms, theirs_ms), medians_ms = times_ms.mean(1), np.median(times_ms, 1)
    figure(
        f"beside.whole_step_{name}",
        ours_ms / theirs_ms,
        f"mean {ours_ms:.2f} ms to {theirs_ms:.2f} in {beside.name}; "
        f"p50 {medians_ms[0]:.2f} to {medians_ms[1]:.2f}",
    )
