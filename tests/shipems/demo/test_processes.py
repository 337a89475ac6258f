"""`shipems plant` and `shipems demo` as real processes, with the real controller."""

import json
import re
import signal
import subprocess
import urllib.request
from contextlib import contextmanager

import psutil
import pytest
from pytest import approx

from shipems.examples import example_mission, example_ship, example_ship_path, write_mission
from shipems.simulation import simulate
from shipems_protocol.bus.ends import BusOptions, PeerBus
from shipems_protocol.bus.messages import decode
from shipems_protocol.files.run_folder import read_run
from shipems_protocol.ship.mission import Event, Mission
from tests.support import free_endpoint, run_shipems, running, wait_for

PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}


@pytest.fixture
def bus():
    return ["--ship", example_ship_path(), "--telemetry", free_endpoint(), "--commands", free_endpoint()]


def test_two_processes_in_lockstep_match_one_even_when_the_plant_starts_first(tmp_path, bus):
    ship = example_ship()
    whole = example_mission(ship)
    mission = Mission(whole.time_s[:161], whole.demand_mw[:161], whole.modes[:161])
    write_mission(mission, ship, tmp_path / "mission.csv")
    (tmp_path / "events.csv").write_text("time_s,event,target\n20,trip,main1\n")
    files = ["--mission", "mission.csv", "--events", "events.csv", "--out", "run"]
    with running("plant", *bus, *files, "--speed", "max", cwd=tmp_path, **PIPES) as plant:
        assert any("waiting for the controller" in line for line in plant.stderr)
        with running("controller", *bus):
            assert plant.wait(120) == 0
    run, alone = (
        read_run(tmp_path / "run"),
        simulate(ship, mission, [Event(20.0, "trip", "main1")], every_step=True),
    )
    assert run.notes["commands"]["optimal"] > 0.9 * run.steps
    assert run.summary()["imbalance_mj"] < 1
    assert run.operability == approx(alone.operability, abs=0.002) and alone.operability < 0.998


def test_sigterm_keeps_what_was_run_and_marks_it_incomplete(tmp_path, bus):
    with (
        PeerBus(BusOptions(bus[3], bus[5]), ("command",), publish=False) as listener,
        running("controller", *bus),
        running("plant", *bus, "--speed", 10, "--out", tmp_path / "run") as plant,
    ):
        wait_for(lambda: (frames := listener.receive()) and decode(frames).time_s >= 2)
        plant.terminate()
        assert plant.wait(60) == 0
    run = read_run(tmp_path / "run")
    assert run.notes["complete"] is False and 4 <= run.steps < 1200


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["plant", "--speed", "0"], "above 0"),
        (["plant", "--listen", "127.0.0.1:1"], "--serve"),
        (["plant", "--out", "taken", "--force"], "holds no run"),
        (["demo", "--live", "--out", "run"], "never ends"),
    ],
)
def test_bad_options_are_refused_before_anything_runs(tmp_path, arguments, message):
    (tmp_path / "taken" / "mine").mkdir(parents=True)
    result = run_shipems(*arguments, cwd=tmp_path)
    assert result.returncode == 2 and message in result.stderr and "Traceback" not in result.stderr


@contextmanager
def demo(*arguments, **options):
    """The demo once its mission is under way, with its output so far and all its processes."""
    with running("demo", *arguments, **PIPES, **options) as process:
        output = ""
        while "demand" not in output:
            line = process.stdout.readline()
            assert line, process.stderr.read()
            output += line
        family = psutil.Process(process.pid).children(recursive=True)
        yield process, output, family
        process.wait(120)
        wait_for(lambda: not any(map(is_alive, family)), 30)


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_the_demo_runs_the_whole_mission_on_the_solver_in_any_folder(tmp_path):
    (tmp_path / "protocol.py").write_text("raise SystemExit('the working folder was imported')")
    with demo("--speed", "max", "--out", "run", cwd=tmp_path) as (process, _, _):
        output = process.stdout.read()
        assert process.wait() == 0
    summary = json.loads((tmp_path / "run" / "summary.json").read_text())
    assert summary["complete"] and summary["steps"] >= 1200 and summary["commands"]["optimal"] > 1100
    assert f"{summary['operability']:.2%}" in output and "ms median" in output
    assert f"{summary['commands']['optimal']:,} of {summary['steps']:,} optimal" in output


def test_the_live_demo_serves_the_console_and_ctrl_c_leaves_no_process():
    with demo("--live") as (process, output, family):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(re.search(r"(http://127\.0\.0\.1:\d+/)#token=\w+", output)[1] + "ship") as page:
            assert b"main1" in page.read()
        process.send_signal(signal.SIGINT)
        assert "Operability" in process.stdout.read()
        assert process.wait() == 0 and len(family) >= 3


def test_a_dying_child_ends_the_demo_with_its_name():
    with demo() as (process, _, family):
        next(child for child in family if "controller" in child.cmdline()).kill()
        assert process.wait(60) == 1
        assert "controller was ended by signal 9" in process.stderr.read()


@pytest.mark.skipif(not psutil.LINUX, reason="only Linux tells a child that its parent has died")
def test_a_demo_killed_outright_leaves_no_process(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    with demo() as (process, _, family):
        process.kill()
    assert len(family) >= 3
