import numpy as np
import pytest

from shipems.examples import MISSIONS, SHIPS, example_mission, example_ship, example_ship_path, working_day
from shipems.inputs import load_inputs
from shipems_protocol.files.ship_file import load_ship
from tests.protocol.files.samples import SHIP_TEXT, refusal, save

SHIP = example_ship()
PULSES = [place for place, load in enumerate(SHIP.loads) if load.id.startswith("pulse")]


@pytest.mark.parametrize(
    ("name", "vital", "off_s", "buses"), [("one-bus", 0, 0, 1), ("strict", 13, 5, 1), ("ring", 13, 5, 4)]
)
def test_each_ship_is_the_papers_plant_with_its_own_additions(name, vital, off_s, buses):
    ship = load_ship(example_ship_path(name))
    assert (len(ship.loads), len(ship.storage), sum(unit.max_mw for unit in ship.generators)) == (43, 4, 45)
    assert sum(load.vital for load in ship.loads) == vital
    assert (ship.control.min_off_s, len(ship.buses)) == (off_s, buses)
    assert len(ship.lines) == (buses if buses > 1 else 0)


@pytest.mark.parametrize("name", MISSIONS)
@pytest.mark.parametrize("seed", range(5))
def test_a_mission_outlasts_storage_and_then_leaves_time_to_refill(name, seed):
    mission = example_mission(SHIP, name, seed)
    spare_mj = (0.95 * 45 - mission.demand_mw.sum(axis=1)) * 0.5
    assert mission.steps(0.5) == 1200
    assert -spare_mj[spare_mj < 0].sum() > 1680
    assert spare_mj[mission.time_s > 410].clip(0).sum() > 1680
    assert mission.demand_mw[:, PULSES].any() == (name != "baseline")


def test_the_seed_alone_decides_a_mission():
    first, again, other = (example_mission(SHIP, seed=seed).demand_mw for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert np.abs(first - other).sum(axis=1).mean() > 1


@pytest.mark.parametrize("seed", range(5))
def test_a_working_day_needs_from_under_one_set_to_more_than_one_and_never_all(seed):
    ship = example_ship("workboat")
    day = working_day(ship, seed)
    total_mw = day.demand_mw.sum(axis=1)
    assert (day.modes[0], day.modes[-1], set(day.modes)) == ("harbour", "harbour", set(ship.modes))
    assert total_mw.min() < 0.18 < 0.45 < total_mw.max() < 0.95 * 1.35
    assert np.array_equal(day.demand_mw, example_mission(ship, seed=seed).demand_mw)
    assert not np.array_equal(day.demand_mw, working_day(ship, seed + 1).demand_mw)


def test_the_second_scenario_ranks_propulsion_last_and_the_first_does_not():
    def rank(name):
        mode = example_mission(SHIP, name).modes[0]
        return [load.id for load in sorted(SHIP.loads, key=lambda load: load.weight_in(mode))].index(
            "propulsion_port"
        )

    assert rank("scenario2") == 0
    assert rank("scenario1") > 20


def test_unknown_names_get_a_suggestion():
    assert 'did you mean "pulses"?' in refusal(example_mission, SHIP, "pulse")
    assert f'did you mean "{SHIPS[0]}"?' in refusal(example_ship, "onebus")


def test_the_built_in_mission_is_given_only_to_the_built_in_loads(tmp_path):
    assert load_inputs(example_ship_path("ring"), None, None)[1].steps(0.5) == 1200
    assert "--mission" in refusal(load_inputs, save(tmp_path, SHIP_TEXT), None, None)
