"""Follows the tutorial, on the start of its mission."""

import json
import re
import shlex
import subprocess
import sys
from dataclasses import fields
from pathlib import Path
from typing import get_args

import pytest

import shipems
from shipems.cli.init import init
from shipems_protocol.bus.status import BrokenLimit
from tests.released.surface import call
from tests.support import run_shipems

PAGE = (Path(__file__).parents[2] / "docs" / "own-policy.md").read_text("utf-8")
EDIT, SCRIPT = re.findall(r"(?s)```python\n(.*?)```", PAGE)


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


def test_the_tutorial_leads_to_a_report_that_ranks_the_template(tmp_path):
    for line in re.search(r"(?s)```sh\n(.*?)```", PAGE)[1].splitlines():
        done = run_shipems(*shlex.split(line)[1:])
        assert done.returncode == 0, done.stderr
        (mission := tmp_path / "mission.csv").write_text("".join(mission.read_text().splitlines(True)[:30]))
    assert {path.parent.name for path in tmp_path.glob("runs/*/trace.csv")} == {
        "MyPolicy", "rules", "lookahead", "fho",
    }  # fmt: skip
    summary = json.loads((tmp_path / "runs/MyPolicy/summary.json").read_text())
    assert (summary["corrected_steps"], summary["fallback_steps"]) == (0, 0)
    report = (tmp_path / "runs/report.html").read_text("utf-8")
    assert "Rank by operability" in report and "1 of 4" in report and "Steps corrected" in report

    printed = subprocess.check_output([sys.executable, "-c", SCRIPT], text=True)
    assert re.fullmatch(r"[1-9]\d* steps corrected, for \[.*'ramp'.*\]\n", printed)


def test_the_tutorials_edit_helps_and_needs_no_correction(tmp_path):
    call(init, ".", "--policy")
    ship, path = shipems.load_ship("ship.toml"), tmp_path / "policy.py"
    whole = shipems.load_mission("mission.csv", ship)
    first_peak = shipems.Mission(whole.time_s[:320], whole.demand_mw[:320], whole.modes[:320])
    before = shipems.simulate(ship, first_peak, policy="policy.py:MyPolicy")
    path.write_text(re.sub(r"(?m)^WORTH_STORAGE = .*\n", EDIT, path.read_text()))
    after = shipems.simulate(ship, first_peak, policy="policy.py:MyPolicy")
    assert before.operability < after.operability < 1
    assert before.notes["corrected_steps"] == after.notes["corrected_steps"] == 0


def test_init_adds_a_policy_beside_a_ship_and_replaces_neither(tmp_path):
    (tmp_path / "ship.toml").write_text("mine")
    call(init, ".", "--policy")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["policy.py", "ship.toml"]
    (tmp_path / "policy.py").write_text("mine")
    with pytest.raises(shipems.InputError, match="already exists"):
        call(init, ".", "--policy")
    assert {path.read_text() for path in tmp_path.iterdir()} == {"mine"}


def test_the_page_names_every_field_and_limit():
    names = [field.name for kind in (shipems.State, shipems.Setpoints) for field in fields(kind)]
    assert [name for name in (*names, *get_args(BrokenLimit)) if f"`{name}`" not in PAGE] == []
