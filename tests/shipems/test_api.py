import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import shipems
from shipems_protocol.files.run_folder import read_run
from shipems_protocol.files.ship_file import ship_to_toml
from tests.plant_sim.rig import battery, load, ship_of
from tests.support import run_shipems

ROOT = Path(__file__).parents[2]
REPORTS = {
    "generators": {"g": {"mw": np.float32(9.5), "online": np.True_}},
    "storage": {"b": {"mw": 0, "soc": 0.5, "online": True}},
    "loads": {"hotel": {"mw": 11}, "gun": {"mw": 0}},
}
SHIP = ship_of(loads=[load("hotel", 11.0, 0.1), load("gun", 12.0)], storage=[battery()])


def test_the_manuals_example_runs(tmp_path):
    assert run_shipems("init", tmp_path / "ship").returncode == 0
    (example,) = re.findall(r"(?s)```python\n(.*?)```", (ROOT / "docs/api.md").read_text(encoding="utf-8"))
    printed = subprocess.check_output([sys.executable, "-c", example], cwd=tmp_path / "ship", text=True)
    assert re.fullmatch(
        r"operability 0\.9\d\d, lowest SoC 0\.1\d\noptimal \{'main1': 0\.0, .*\} [1-9]\d* loads shed\n",
        printed,
    )


def test_the_manual_names_every_export_and_each_exists():
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert [name for name in shipems.__all__ if f"`{getattr(shipems, name).__name__}" not in page] == []


def test_a_forecast_changes_the_step_and_a_repeat_gets_the_same_command():
    controller = shipems.Controller(SHIP)
    first = controller.step(0, **REPORTS)
    assert first.loads["hotel"] == 1 and controller.step(0, **REPORTS) is first
    controller.forecast(0, 5, {"gun": np.array([0, 12, 12, 12, 12])})
    assert controller.step(0.5, **REPORTS).loads["hotel"] < 0.9
    assert controller.status()["loads"]["hotel"]["reason"] == "energy"


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"loads": {"hotl": {"mw": 1}}}, "hotl"),
        ({"loads": {"gun": {"mw": 4000}}}, "gun"),
        ({"mode": "war"}, "war"),
        ({"loads": {"gun": {"mw": None}}}, "'gun': mw is None"),
        ({"loads": {"gun": {"mw": "high"}}}, "'gun': mw is 'high'"),
        ({"loads": {"gun": 4}}, "'gun' is 4"),
        ({"loads": [4]}, "dict of reports"),
    ],
)
def test_a_bad_report_raises_with_its_cause(change, cause):
    with pytest.raises(shipems.InputError, match=cause):
        shipems.Controller(SHIP).step(0, **REPORTS | change)


def test_a_misspelt_field_is_warned_of_and_the_rest_is_used():
    with pytest.warns(UserWarning, match="'demand_MW' is ignored; did you mean 'demand_mw'") as caught:
        command = shipems.Controller(SHIP).step(0, **REPORTS | {"loads": {"gun": {"mw": 0, "demand_MW": 3}}})
    assert command.loads["gun"] == 1 and caught[0].filename == __file__


def test_simulate_gives_the_same_trace_twice_and_replaces_no_run_unasked(tmp_path):
    (tmp_path / "mission.csv").write_text("time_s,hotel,gun\n0,9,0\n5,11,6\n20,11,6\n")
    (tmp_path / "ship.toml").write_text(ship_to_toml(SHIP))
    command = ["simulate", "--ship", "ship.toml", "--mission", "mission.csv", "--plant", "dynamic", "--out"]
    assert [run_shipems(*command, out, cwd=tmp_path).returncode for out in "aba"] == [0, 0, 2]
    first, second = (read_run(tmp_path / out) for out in "ab")
    assert first.operability < 1 and (first.served == second.served).all() and (first.soc == second.soc).all()
