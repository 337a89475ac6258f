import json
import re
import signal
import subprocess

import psutil
import pytest
import typer

from shipems.cli import compare as command
from shipems.studies.batch.tasks import Failure
from shipems.studies.batch.workers import Workers
from shipems.studies.cases import load_case
from shipems.studies.compare import reference_caveat
from shipems_protocol.errors import InputError
from tests.shipems.studies.made_up import small_files, small_ship, steady_run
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
    delta = [100 * (f1[2] - each) / f1[2] for each in f1[:2]]
    assert [float(cell) for cell in table["Δf1 against fho (%)"][:2]] == pytest.approx(delta, abs=1e-4)
    assert delta[0] > 0
    assert all(10 < summary["peak_memory_mb"] < 1000 and summary["total_s"] > 0 for summary in kept)
    again = run_shipems(*arguments)
    assert again.returncode == 2 and "--force" in again.stderr


def test_a_loose_fho_is_said_to_be_no_fair_yardstick():
    loose, tight = (steady_run(small_ship(), 2, notes={"proven_gap": gap}) for gap in (0.015, 1e-5))
    assert "up to 1.50%" in reference_caveat({"fho": loose})
    assert not reference_caveat({"fho": tight}) and not reference_caveat({"rho": loose})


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


def test_a_mode_stands_in_for_the_missions_own_and_must_be_the_ships(tmp_path):
    case = load_case(None, None, None, "pulses", "anchor")
    assert set(case.mission.modes) == {"anchor"}
    with pytest.raises(InputError, match='did you mean "anchor"'):
        load_case(None, None, None, None, "ankor")
    _, ship, _, mission = small_files(tmp_path)
    with pytest.raises(InputError, match="no modes"):
        load_case(ship, mission, None, None, "anchor")


@pytest.mark.parametrize(("policies", "status"), [(None, 0), (["rules,fho"], 2)])
def test_a_mission_too_long_for_fho_is_an_error_only_if_fho_was_asked_for(
    monkeypatch, capsys, policies, status
):
    def run(_workers, tasks, progress):
        made_up = steady_run(small_ship(), 2, notes={"total_s": 1.0, "peak_memory_mb": 50.0})
        return ((task.name, Failure("too long", 2) if task.name == "fho" else made_up) for task in tasks)

    monkeypatch.setattr(Workers, "run", run)
    with pytest.raises(typer.Exit) as stopped:
        command.compare(policy=policies)
    printed = capsys.readouterr()
    assert stopped.value.exit_code == status
    assert "rules" in printed.out and "fho" not in printed.out and "left out fho: too long" in printed.err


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
