import csv
import json
from dataclasses import replace

import pytest
import typer

from shipems.cli import many_runs
from shipems.cli.compare import compare
from shipems.cli.report import report
from shipems.examples import write_mission
from shipems_protocol.errors import InputError
from tests.released.surface import call
from tests.shipems.studies.batch.chores import Here
from tests.shipems.studies.made_up import small_files, small_mission, small_ship
from tests.support import run_shipems

DICE = """
import random
import shipems

class Dice:
    def __init__(self, ship): ...

    def decide(self, state):
        return shipems.Setpoints(loads={"winch": random.random()})
"""


def rows(folder):
    with (folder / "missions.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def here(monkeypatch):
    """Runs in this process, which is quicker."""
    monkeypatch.setattr(many_runs, "Processes", lambda *_, **__: workers)
    workers = Here()
    return workers


def test_results_do_not_depend_on_the_jobs_and_one_seed_can_be_run_alone(tmp_path, here):
    (tmp_path / "dice.py").write_text(DICE)
    flags = [*small_files(tmp_path), "--to", "12s", "--faults", 1, "--plant", "dynamic"]
    flags += ["--policy", f"{tmp_path}/dice.py:Dice,rules"]
    done = run_shipems("compare", *flags, "--seeds", 3, "--jobs", 2, "--out", tmp_path / "two")
    assert done.returncode == 0 and "rules − Dice" in done.stdout, done.stderr
    call(compare, *flags, "--seeds", 3, "--out", tmp_path / "one")
    assert (found := rows(tmp_path / "one")) == rows(tmp_path / "two")
    assert [(row["mission"], row["policy"]) for row in found] == [
        (f"seed {seed}", policy) for seed in (1, 2, 3) for policy in ("Dice", "rules")
    ]
    assert len({row["shed_mj"] for row in found[::2]}) == 3
    with pytest.raises(InputError, match="many missions"):
        call(compare, *flags, "--seed", 2, "--out", tmp_path / "one")
    call(compare, *flags, "--seed", 2, "--out", tmp_path / "alone")
    summary = json.loads((tmp_path / "alone/Dice/summary.json").read_text())
    assert summary["shed_mj"] == float(found[2]["shed_mj"])


def test_two_versions_of_a_policy_each_import_their_own_modules(tmp_path, here):
    flags = [*small_files(tmp_path), "--to", "2s", "--seeds", 2, "--out", tmp_path]
    for name, share in (("old", 0.0), ("new", 1.0)):
        (tmp_path / name).mkdir()
        (tmp_path / name / "tuned_share.py").write_text(f"SHARE = {share}")
        source = DICE.replace("random.random()", "tuned_share.SHARE").replace("random", "tuned_share")
        (tmp_path / name / "dice.py").write_text(source)
    call(compare, *flags, "--policy", f"{tmp_path}/old/dice.py:Dice,{tmp_path}/new/dice.py:Dice")
    assert [float(row["shed_mj"]) > 0.1 for row in rows(tmp_path)] == [True, False, True, False]


def test_a_policy_that_raises_is_not_left_to_pass_for_rules(tmp_path, here, capsys):
    (tmp_path / "dice.py").write_text(DICE.replace("random.random()", "1 / 0"))
    call(
        compare,
        *small_files(tmp_path),
        "--to",
        "2s",
        "--seeds",
        2,
        "--policy",
        f"{tmp_path}/dice.py:Dice",
        "--out",
        tmp_path,
    )
    printed = capsys.readouterr()
    assert "Rules answered for Dice in some steps of 2" in printed.out and "Traceback" not in printed.err


def test_a_folders_bad_file_is_reported_and_the_rest_go_on(tmp_path, here, capsys):
    ship, folder, out = small_files(tmp_path)[1], tmp_path / "days", tmp_path / "out"
    folder.mkdir()
    mission = small_mission().part(0, 12)
    for name, scale in (("day10.csv", 1.0), ("day2.CSV", 0.5), ("=day.csv", 0.9)):
        write_mission(replace(mission, demand_mw=scale * mission.demand_mw), small_ship(), folder / name)
    for name in ("day3.csv", "notes.md", "~$day.xlsx"):
        (folder / name).write_text("no mission")
    flags = ["--ship", ship, "--missions", folder, "--policy", "rules", "--out", out]
    with pytest.raises(typer.Exit) as stopped:
        compare(ship=ship, missions=folder, policy=["rules"], out=out)
    assert stopped.value.exit_code == 2
    found, printed = rows(out), capsys.readouterr()
    assert [row["mission"] for row in found] == ["'=day.csv", "day2.CSV", "day3.csv", "day10.csv"]
    assert [bool(row["error"]) for row in found] == [not row["operability"] for row in found] == [0, 0, 1, 0]
    assert "day3.csv failed" in printed.err and "notes.md" in printed.err and "Mean of 3" in printed.out
    with pytest.raises(InputError, match="--force"):
        call(compare, *flags)

    write_mission(small_mission().part(0, 5), small_ship(), folder / "day3.csv")
    here.ran.clear()
    call(compare, *flags, "--force")
    assert here.ran == ["rules on day3.csv"]
    call(report, out)
    assert {path.name for path in out.iterdir()} == {"missions.csv", "comparison.json", "report.html"}


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--missions", ".", "--seeds", 2], "only one"),
        (["--missions", "nowhere"], "not a folder"),
        (["--missions", "."], "holds no"),
        (["--seeds", 2, "--faults", 99], "devices that can trip"),
        (["--seeds", 2, "--jobs", 2, "--dask", "tcp://127.0.0.1:1"], "only one"),
    ],
)
def test_flags_that_cannot_be_met_are_refused(tmp_path, monkeypatch, flags, cause):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=cause):
        call(compare, *flags)
