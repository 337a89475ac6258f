import json
from collections import namedtuple

import pytest
import tomli_w

from shipems.bench.hardware import StolenTime
from tests.controller.service.rig import small_ship
from tests.released.surface import RELEASES, kinds
from tests.support import run_shipems


def test_bench_writes_each_figure_and_agrees_with_its_exit_status(tmp_path):
    result = run_shipems("bench", "--seconds", 15, "--speed", "max", "--out", tmp_path / "bench.json")
    figures = json.loads((tmp_path / "bench.json").read_text())
    assert result.returncode == (0 if figures["holds_period"] else 1), result.stderr
    for key, count in (("in_process_ms", 30), ("over_bus_ms", 30), ("trip_ms", 5), ("echo_ms", 30)):
        times = figures[key]
        assert times["count"] == count and 0 < times["p50"] <= times["p99"] <= times["max"]
    # A trip that is never answered counts as two periods.
    assert figures["trip_ms"]["p50"] < 2 * figures["deadline_ms"]
    memory = figures["memory_mb"]
    assert min(memory.values()) > 10 and memory["total"] < 200
    assert figures["hardware"]["processor"] in result.stdout
    for release in RELEASES:
        assert kinds(figures).items() >= kinds(json.loads((release / "bench.json").read_text())).items()


def test_bench_exits_1_for_a_period_that_no_computer_holds(tmp_path):
    ship = small_ship(0.01)
    ship["control"]["horizon_steps"] = 1000
    (tmp_path / "ship.toml").write_text(tomli_w.dumps(ship))
    names = ",".join(load["id"] for load in ship["load"])
    (tmp_path / "mission.csv").write_text(f"time_s,{names}\n0,4,4\n0.01,9,9\n")
    files = ["--ship", tmp_path / "ship.toml", "--mission", tmp_path / "mission.csv"]
    result = run_shipems("bench", *files, "--policy", "rho-exact", "--forecast", "persistence")
    assert result.returncode == 1 and "does NOT hold" in result.stdout


@pytest.mark.parametrize("arguments", [("--seconds", "0"), ("--speed", "slow"), ("--policy", "fho")])
def test_bench_refuses_what_it_cannot_measure(arguments):
    result = run_shipems("bench", *arguments)
    assert result.returncode == 2 and arguments[1] in result.stderr and "Traceback" not in result.stderr


@pytest.mark.parametrize(("third", "share"), [("steal", 0.1), ("nice", 0.0)])
def test_stolen_time_is_a_share_of_the_time_since_the_start(monkeypatch, third, share):
    times = namedtuple("times", ["user", "idle", third])
    monkeypatch.setattr("psutil.cpu_times", iter([times(50, 50, 50), times(54, 55, 51)]).__next__)
    assert StolenTime().share() == pytest.approx(share)
