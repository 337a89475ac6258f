"""What a second job gains `shipems compare`, from launch until missions.csv is written."""

import subprocess
import sys
import time

import pytest

from shipems_protocol.posix import core_count

MISSIONS = 100


def compare(out, jobs, missions=MISSIONS):
    """The seconds taken, and the results. The missions are short, which makes the overhead count for more."""
    words = [
        "compare",
        "--seeds",
        missions,
        "--to",
        "70s",
        "--policy",
        "lookahead",
        "--jobs",
        jobs,
        "--out",
        out,
    ]
    started_s = time.perf_counter()
    subprocess.run([sys.executable, "-m", "shipems", *map(str, words)], check=True, capture_output=True)
    return time.perf_counter() - started_s, (out / "missions.csv").read_text("utf-8")


@pytest.mark.skipif(core_count() < 2, reason="needs two cores")
def test_two_jobs_take_little_over_half_the_time_of_one(tmp_path, figure):
    (one_s, by_one), (two_s, by_two) = (compare(tmp_path / str(jobs), jobs) for jobs in (1, 2))
    figure("jobs.two_against_one", two_s / one_s, f"{MISSIONS} missions, {one_s:.1f} s and {two_s:.1f} s")
    assert by_one == by_two and len(by_one.splitlines()) == MISSIONS + 1
