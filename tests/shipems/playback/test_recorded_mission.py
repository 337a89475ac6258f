from datetime import timedelta

import numpy as np
import pytest

import shipems
from tests.shipems.playback.test_replay import record_run
from tests.shipems.studies.made_up import small_ship
from tests.support import run_shipems


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recording")
    return folder, record_run(folder)


def test_a_recording_gives_the_demand_that_was_shed_too_and_what_each_set_gave(recorded):
    folder, run = recorded
    ship = small_ship()
    mission = shipems.load_mission(folder, ship.model_copy(update={"loads": ship.loads[::-1]}))
    assert run.operability < 1
    assert np.allclose(mission.demand_mw[:, ::-1], run.demand_mw)
    assert mission.logged_mw["diesel"].sum() == pytest.approx(run.generator_mw[:, 0].sum(), 0.05)


def test_a_stretch_of_it_is_chosen_by_span_or_by_date(recorded):
    whole = shipems.load_mission(recorded[0], small_ship())
    for start in (10, whole.starts_at + timedelta(seconds=10)):
        part = shipems.load_mission(recorded[0], small_ship(), start=start, end=20)
        assert np.array_equal(part.demand_mw, whole.part(10, 20).demand_mw)
    with pytest.raises(shipems.InputError, match="past the end of the recording"):
        shipems.load_mission(recorded[0], small_ship(), start="1h")


def test_a_ship_with_a_load_that_was_not_recorded_is_refused(recorded):
    ship = small_ship()
    crane = ship.loads[0].model_copy(update={"id": "crane"})
    with pytest.raises(shipems.InputError, match='no load "crane"'):
        shipems.load_mission(recorded[0], ship.model_copy(update={"loads": (*ship.loads, crane)}))


def test_init_takes_the_recorded_ship_and_then_a_map_for_it(recorded, tmp_path):
    done = run_shipems("init", "--from", recorded[0], cwd=tmp_path)
    assert f"--mission {recorded[0]}" in done.stdout, done.stderr
    assert shipems.load_ship(tmp_path / "ship.toml").model_dump() == small_ship().model_dump()
    done = run_shipems("init", ".", "--map", "comap", "--map", "diesel=deif", cwd=tmp_path)
    assert "DEIF AGC" in (tmp_path / "map.toml").read_text(), done.stderr
