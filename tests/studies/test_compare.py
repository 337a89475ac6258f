import json
import re
import signal
import subprocess

import psutil
import pytest

from protocol.errors import InputError
from shipems.cases import load_case
from tests.studies.made_up import small_files
from tests.support import run_shipems, running, wait_for


def test_compare_prints_each_policy_against_fho_and_keeps_the_runs(tmp_path):
    arguments = [
        "compare",
        *small_files(tmp_path),
        "--policy",
        "rules,rho",
        "--policy",
        "fho",
        "--out",
        tmp_path / "out",
    ]
    result = run_shipems(*arguments)
    assert result.returncode == 0, result.stderr
    table = {
        row[0]: row[1:] for row in (re.split(r"\s{2,}", line.rstrip()) for line in result.stdout.splitlines())
    }
    kept = [
        json.loads((tmp_path / "out" / name / "summary.json").read_text()) for name in ("rules", "rho", "fho")
    ]
    f1 = [summary["operability"] for summary in kept]
    assert [float(cell) for cell in table["Operability"]] == pytest.approx(f1, abs=1e-6)
    delta = [100 * (f1[2] - each) / f1[2] for each in f1]
    assert [float(cell) for cell in table["Δf1 against fho (%)"]] == pytest.approx(delta, abs=1e-4)
    assert delta[0] > 0
    assert all(10 < summary["peak_memory_mb"] < 1000 and summary["total_s"] > 0 for summary in kept)
    again = run_shipems(*arguments)
    assert again.returncode == 2 and "--force" in again.stderr


def test_a_misspelt_policy_is_refused_with_a_suggestion():
    result = run_shipems("compare", "--policy", "rho,lookahed")
    assert result.returncode == 2 and 'did you mean "lookahead"' in result.stderr


def test_the_papers_cases_differ_in_weights_and_exclude_a_mission_file(tmp_path):
    modes = {
        load_case(None, None, None, name).mission.modes[0] for name in ("pulses", "scenario1", "scenario2")
    }
    assert len(modes) == 3
    with pytest.raises(InputError, match="only one"):
        load_case(None, tmp_path / "mission.csv", None, "baseline")


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_study_leaves_no_worker(stop):
    def workers():
        return [child for child in parent.children() if "--multiprocessing-fork" in child.cmdline()]

    def gone():
        try:
            return worker.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    # A shell that runs the tests in the background has them ignore SIGINT, and children would inherit that.
    options = {
        "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        "stderr": subprocess.DEVNULL,
    }
    with running("compare", "--policy", "rho-exact", **options) as process:
        parent = psutil.Process(process.pid)
        [worker] = wait_for(workers)
        wait_for(lambda: worker.cpu_times().user > 0.3)
        process.send_signal(stop)
        assert process.wait(60) != 0
        wait_for(gone)
