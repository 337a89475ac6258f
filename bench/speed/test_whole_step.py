"""A step's whole work, with noisy meters, in turns with an earlier commit or with another ship."""

import csv
import json
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

from bench.cases import MISSION, SHIP, in_dp, zoned
from bench.checkouts import ROOT, environment_of
from shipems.examples import example_mission, example_ship
from shipems_protocol.files.ship_file import parse_ship, ship_to_toml

pytestmark = pytest.mark.timeout(1800)

# The example ship, and how the stepper calls the controller. In release 0.2.0 the API prepared no step.
CASES = {
    "api_one_bus": ("one-bus", "api"),
    "api_ring": ("ring", "api"),
    "api_workboat": ("workboat", "api"),
    "whole_step_no_forecast": ("one-bus", "daemon"),
    "whole_step_forecast": ("one-bus", "forecast"),
}
TURNS, STEPS_PER_TURN = 59, 20


def written(folder, ship, mission, text=None):
    folder.mkdir()
    (folder / "ship.toml").write_text(text or ship_to_toml(ship), encoding="utf-8")
    with (folder / "mission.csv").open("w", newline="", encoding="utf-8") as file:
        modes = mission.modes or ship.modes[:1] * len(mission.time_s)
        rows = zip(mission.time_s.tolist(), modes, *mission.demand_mw.T.tolist(), strict=True)
        csv.writer(file).writerows([("time_s", "mode", *(f"{load.id}_mw" for load in ship.loads)), *rows])
    return folder / "ship.toml", folder / "mission.csv"


def in_turns(*runs, turns=TURNS):
    """Each run is a checkout and the stepper's arguments. Returns runs by steps, in ms, less the first."""
    words = [sys.executable, "-P", Path(__file__).with_name("stepper.py")]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with ExitStack() as stack:
        steppers = [
            stack.enter_context(subprocess.Popen([*environment_of(checkout), *words, *more], **pipes))
            for checkout, *more in runs
        ]
        return np.hstack([[one_turn(stepper) for stepper in steppers] for _ in range(turns)])[:, 1:]


def one_turn(stepper):
    print(STEPS_PER_TURN, file=stepper.stdin, flush=True)
    line = stepper.stdout.readline()
    assert line, "a stepper has ended; its error is on standard error"
    return json.loads(line)


def compared(times_ms):
    (ours_ms, theirs_ms), medians_ms = times_ms.mean(1), np.median(times_ms, 1)
    detail = f"mean {ours_ms:.2f} ms to {theirs_ms:.2f}; p50 {medians_ms[0]:.2f} to {medians_ms[1]:.2f}"
    return ours_ms / theirs_ms, detail


@pytest.mark.parametrize("name", CASES)
def test_beside_the_release(figure, beside, tmp_path, name):
    """Both run the other checkout's example, since it may not know today's keys."""
    example, how = CASES[name]
    code = f"from shipems.examples import example_ship_text as text; print(text({example!r}))"
    text = subprocess.check_output([*environment_of(beside), sys.executable, "-P", "-c", code], text=True)
    ship = parse_ship(text, example)
    files = written(tmp_path / "case", ship, example_mission(ship), text)
    figure(f"beside.{name}", *compared(in_turns((ROOT, *files, how), (beside, *files, how))))


def test_offshore_in_dp(figure, tmp_path):
    ship = example_ship("offshore")
    files = written(tmp_path / "offshore", ship, in_dp(ship)), written(tmp_path / "usual", SHIP, MISSION)
    figure("scale.offshore", *compared(in_turns(*((ROOT, *each, "api") for each in files))))


def test_ten_times_the_sets_loads_and_buses(figure, tmp_path):
    files = (written(tmp_path / str(zones), *zoned(zones)) for zones in (40, 4))
    figure("scale.everything_x10", *compared(in_turns(*((ROOT, *each, "api") for each in files), turns=20)))
