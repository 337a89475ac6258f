"""How long `shipems simulate` takes, from launch until its trace is written, on invented logs."""

import json
import subprocess
import sys
import time
from typing import NamedTuple

import numpy as np
import pytest

from bench.checkouts import environment_of
from shipems import Mission, load_ship
from shipems.examples import example_ship, example_ship_path, working_day, write_mission

pytestmark = pytest.mark.timeout(1800)

HOUR_S, DAY_S = 3600, 86_400
SMALL_SHIP = """
format = 1
name = "Small ship"
generator = [{id = "g1", max_mw = 0.8, ramp_mw_s = 0.1}, {id = "g2", max_mw = 0.8, ramp_mw_s = 0.1}]
storage = [{id = "battery", kind = "battery", max_mw = 0.5, capacity_mj = 400.0}]
load = [
    {id = "steering", rated_mw = 0.1, weight = 1.0, vital = true},
    {id = "drive", rated_mw = 1.6, weight = 0.5},
    {id = "winch", rated_mw = 0.4, weight = 0.3, steps = 1},
    {id = "hotel", rated_mw = 0.3, weight = 0.1, steps = 3},
]
"""
# A child's own rusage starts from its parent's peak, so it says its own as it ends.
PROGRAM = """
import atexit, pathlib, re
status = pathlib.Path("/proc/self/status")
atexit.register(lambda: print(re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1]))
from shipems.cli.app import main
main()
"""


class Study(NamedTuple):
    took_s: float
    peak_mb: float
    steps: int
    operability: float


def study(folder, ship_path, mission, checkout=None):
    write_mission(mission, load_ship(ship_path), folder / "log.csv")
    words = ["simulate", "--ship", ship_path, "--mission", "log.csv", "--out", "run", "--force"]
    command = [*(environment_of(checkout) if checkout else ()), sys.executable, "-P", "-c", PROGRAM, *words]
    began_s = time.perf_counter()
    said = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout
    took_s, summary = time.perf_counter() - began_s, json.loads((folder / "run/summary.json").read_text())
    return Study(took_s, 1024 * int(said.split()[-1]) / 1e6, summary["steps"], summary["operability"])


def logged_each_minute(length_s):
    """The drive wanders, and at times the ship is short of power."""
    random, time_s = np.random.default_rng(0), np.arange(0.0, length_s + 1, 60)
    knot_s = np.arange(0, length_s + 900, 900)
    drive = np.interp(time_s, knot_s, random.uniform(0.2, 1, len(knot_s)))
    shares = random.uniform([0.4, 0.95, 0, 0.5], [1, 1, 1, 1], (len(time_s), 4))
    shares[:, 1] *= drive
    return Mission(time_s, (shares * [0.1, 1.6, 0.4, 0.3]).round(4))


def test_four_hours_of_a_small_ship_beside_the_release(tmp_path, figure, beside):
    (path := tmp_path / "ship.toml").write_text(SMALL_SHIP)
    ours, theirs = (study(tmp_path, path, logged_each_minute(4 * HOUR_S), each) for each in (None, beside))
    figure(
        "beside.four_hour_study",
        ours.took_s / theirs.took_s,
        f"{ours.took_s:.1f} s to {theirs.took_s:.1f} in {beside.name}; "
        f"operability {ours.operability:.5f} to {theirs.operability:.5f}",
    )
    assert ours.operability >= theirs.operability - 1e-4


def test_a_day_of_the_workboat_and_a_tenth_of_one(tmp_path, figure):
    ship, path = example_ship("workboat"), example_ship_path("workboat")
    # The same work over and over, so that only the length differs.
    tenth = working_day(ship, 101, DAY_S / 10)
    time_s = (tenth.time_s + DAY_S / 10 * np.arange(10)[:, None]).ravel()
    day = Mission(time_s, np.tile(tenth.demand_mw, (10, 1)), tenth.modes * 10)
    short, long = (study(tmp_path, path, mission) for mission in (tenth, day))
    step_bytes = 1e6 * (long.peak_mb - short.peak_mb) / (long.steps - short.steps)
    figure("studies.day_times_real_time", DAY_S / long.took_s, f"{long.took_s:.0f} s")
    memory = f"{short.peak_mb:.0f} to {long.peak_mb:.0f} MB, or {step_bytes:.0f} bytes a step"
    figure("studies.day_times_a_tenth", long.took_s / short.took_s, memory)
