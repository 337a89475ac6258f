import json

import pytest

import shipems
from shipems.studies.cases import load_case
from shipems_plant_sim.plant import make_plant
from shipems_plant_sim.repeat import repeating
from shipems_protocol.files.ship_file import ship_to_toml
from tests.controller.rig import mission_of
from tests.plant_sim.rig import battery, load, ship_of
from tests.support import run_shipems

SHIP = ship_of(
    loads=[load("hotel", 11.0, 0.1), load("gun", 12.0)],
    storage=[battery(capacity_mj=150.0)],
    control={"modes": ["sea", "port"]},
)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "ship.toml").write_text(ship_to_toml(SHIP))
    (tmp_path / "calm.csv").write_text("time_s,mode,hotel,gun\n0,sea,9,0\n5,sea,9,0\n")
    (tmp_path / "feared.csv").write_text("time_s,mode,hotel,gun\n0,sea,9,0\n8,sea,9,12\n90,sea,9,12\n")
    return tmp_path


def test_the_file_is_what_the_controller_expects_and_the_mission_is_what_happens(folder):
    words = ["simulate", "--ship", "ship.toml", "--mission", "calm.csv", "--forecast", "feared.csv"]
    assert run_shipems(*words, "--out", "run", cwd=folder).returncode == 0
    summary = json.loads((folder / "run/summary.json").read_text())
    assert (summary["forecast"], summary["forecast_file"], summary["steps"]) == ("file", "feared.csv", 11)
    calm = shipems.load_mission(folder / "calm.csv", SHIP)
    assert summary["operability"] < shipems.simulate(SHIP, calm).operability == 1


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["bench", "--forecast", "persistance"], "there is no file 'persistance'; give a mission file"),
        (["plant", "--forecast", "feared.csv", "--serve", "raw"], "shipems bridge --mission"),
    ],
)
def test_a_forecast_that_cannot_be_used_is_refused(folder, words, cause):
    result = run_shipems(*words, "--ship", "ship.toml", "--mission", "calm.csv", cwd=folder)
    assert result.returncode == 2 and cause in result.stderr


def test_a_study_cuts_the_file_and_sets_its_mode_as_it_does_the_missions(folder):
    path = folder / "feared.csv"
    case = load_case(folder / "ship.toml", path, None, None, "port", "4s", "20s", str(path))
    assert case.forecast.time_s.tolist() == [0, 4, 16] and set(case.forecast.modes) == {"port"}


def test_a_forecast_for_another_ship_is_refused():
    with pytest.raises(shipems.InputError, match="forecast was read for another ship"):
        shipems.simulate(SHIP, mission_of((0, 1, 1)), forecast=mission_of((0, 1)))


def test_a_short_forecast_ends_early_unless_the_plant_repeats():
    mission, short = mission_of((0, 1, 1), (1.5, 1, 1)), mission_of((0, 2, 0), (0.5, 3, 0))
    plant = make_plant("ideal", SHIP, mission, forecast=short)
    assert plant.forecast()[0].body["loads"]["hotel"] == [2, 3]
    plant.step(None), plant.step(None)
    assert not plant.gives_forecast and plant.forecast() == []
    plant = make_plant(
        "ideal", SHIP, repeating(mission, 0.5), forecast=repeating(short, 0.5, lap=mission), keep_trace=False
    )
    assert plant.forecast()[0].body["loads"]["hotel"][:6] == [2, 3, 3, 3, 2, 3]
