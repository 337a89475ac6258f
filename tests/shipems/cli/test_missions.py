"""Every run says which mission it used, in the units that suit its ship."""

import json
import shlex

from shipems.inputs import load_inputs
from shipems.report.page import write_report
from shipems_protocol.files.run_folder import read_run
from tests.protocol.files.samples import refusal, save
from tests.protocol.files.test_logs import PLAIN
from tests.support import run_shipems


def report_of(folder):
    write_report({"run": read_run(folder)}, folder / "report.html")
    return (folder / "report.html").read_text(encoding="utf-8")


def test_built_in_demand_is_called_invented_and_the_file_beside_the_ship_is_pointed_out(tmp_path):
    run_shipems("init", tmp_path)
    ship, out = tmp_path / "ship.toml", tmp_path / "run"
    done = run_shipems("simulate", "--ship", ship, "--policy", "rules", "--from", 9, "--to", 11, "--out", out)
    said = "built-in pulses from 9 s to 11 s (invented demand)"
    assert said in done.stdout and f"add --mission {tmp_path / 'mission.csv'}" in done.stderr
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["steps"], summary["mission_invented"]) == (5, True)
    assert f"Mission: {said}" in report_of(out)
    assert load_inputs(ship, tmp_path / "mission.csv", None)[1].label.endswith(
        "mission.csv (invented demand)"
    )
    assert "past the end" in refusal(load_inputs, ship, None, None, "1h")


def test_a_log_goes_through_a_draft_to_a_report_in_kilowatts(tmp_path):
    log = save(tmp_path, PLAIN.replace("value", "kW")).rename(tmp_path / "<b>my log.csv")
    drafted = run_shipems("init", "--from", log.name, cwd=tmp_path)
    suggestion = next(line for line in drafted.stdout.splitlines() if "shipems compare" in line)
    done = run_shipems(*shlex.split(suggestion)[1:], "--policy", "rules", cwd=tmp_path)
    assert "Shed (kWh)" in done.stdout and "Mission: <b>my log.csv\n" in done.stdout
    page = report_of(tmp_path / "runs" / "rules")
    assert "Mission: &lt;b&gt;my log.csv</p>" in page and "0.00 kWh" in page
    assert '"text":"kW"' in page and '"text":"MW"' not in page
    assert "already exists" in run_shipems("init", "--from", log.name, cwd=tmp_path).stderr
