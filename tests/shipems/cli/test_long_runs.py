"""Long runs show how far they are, and keep what they have done when they are stopped."""

import signal
import subprocess
import sys

import numpy as np
import pytest

import shipems
from shipems.terminal.progress import Lines
from shipems_protocol.files.run_folder import read_run
from tests.plant_sim.rig import ship_of, steady
from tests.support import run_shipems

SHIP = """
format = 1
name = "Boat"
generator = [{ id = "set", max_mw = 2 }]
load = [{ id = "l", rated_mw = 1, weight = 1 }]
"""
POLICY = """
import os, time, shipems

class Stops:
    def __init__(self, ship): ...

    def decide(self, state):
        if state.time_s == 10:
            os.kill({whom}, {signal})
        if state.time_s >= 10:
            time.sleep({pause_s})
        return shipems.Setpoints(generators={{"set": 1.0}})
"""
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send these signals")


def command(folder, *words, **policy):
    (folder / "ship.toml").write_text(SHIP)
    (folder / "log.csv").write_text("time_s,l\n0,1\n3600,1\n")
    (folder / "policy.py").write_text(POLICY.format(**policy))
    files = "--ship", "ship.toml", "--mission", "log.csv", "--out", "out"
    line = [sys.executable, "-m", "shipems", *words, *files]
    return subprocess.run(line, cwd=folder, capture_output=True, text=True, timeout=300, check=False)


@posix_only
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_simulate_keeps_its_steps_though_the_policy_hangs(tmp_path, number):
    done = command(
        tmp_path,
        "simulate",
        "--policy",
        "policy.py:Stops",
        whom="os.getpid()",
        signal=int(number),
        pause_s=600,
    )
    assert (done.returncode, "Traceback" in done.stderr) == (130, False)
    assert "after 20 of 7,201 steps" in done.stdout
    run = read_run(tmp_path / "out")
    assert (run.steps, run.notes["complete"], run.operability) == (20, False, 1.0)


@posix_only
def test_compare_keeps_the_finished_runs_and_the_part_of_another(tmp_path):
    policies = "rules,policy.py:Stops,lookahead"
    done = command(tmp_path, "compare", "--policy", policies, whom="os.getppid()", signal=2, pause_s=0.1)
    assert (done.returncode, "Traceback" in done.stderr) == (130, False)
    assert "rules" in done.stdout and "Stops" not in done.stdout and "stopped during Stops" in done.stderr
    runs = {folder.name: read_run(folder) for folder in (tmp_path / "out").iterdir()}
    assert {name: run.notes["complete"] for name, run in runs.items()} == {"rules": True, "Stops": False}
    assert runs["Stops"].steps > 20


def test_a_program_gets_the_steps_with_its_keyboard_interrupt():
    def progress(done, _steps):
        if done >= 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        shipems.simulate(ship_of(), steady([5.0], 1000), progress=progress)
    run = caught.value.run
    assert 0 < run.steps < 2000 and np.allclose(run.generator_mw, 5) and run.summary()["complete"] is False


def test_a_pipe_is_told_sparingly(capsys):
    now_s = 0
    count = Lines("Steps", 3600, lambda: now_s)
    for now_s in range(3600):
        count(now_s)
    lines = capsys.readouterr().err.splitlines()
    assert lines[0] == "Steps: 5 of 3,600 (0%), about 0:59:55 left" and 10 < len(lines) < 20


@pytest.mark.skipif(sys.platform != "linux", reason="others do not enforce the cap")
def test_a_trace_that_memory_cannot_hold_ends_with_a_remedy(tmp_path):
    import resource

    (tmp_path / "ship.toml").write_text(SHIP)
    (tmp_path / "log.csv").write_text("time_s,l\n0,1\n25000000,1\n")
    done = run_shipems(
        *("simulate", "--ship", "ship.toml", "--mission", "log.csv", "--out", "run"),
        cwd=tmp_path,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (1_500_000_000,) * 2),
    )
    assert done.returncode == 1
    assert "ran out of memory; choose a shorter stretch" in done.stderr and "Traceback" not in done.stderr
