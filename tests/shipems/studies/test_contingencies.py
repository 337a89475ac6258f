import numpy as np
import pytest

from shipems.studies.contingencies import operating_points, study_losses
from shipems.terminal.contingency_text import describe_contingencies
from shipems_protocol.ship.mission import Mission
from shipems_protocol.ship.ship import Ship

# Small enough to work out by hand: 8 MW of generation and 2 MW of storage for 7 MW of demand.
PLANT = {
    "name": "two buses",
    "control": {"generator_load_limit": 1, "reserve_s": 0},
    "generator": [{"id": "big", "max_mw": 6}, {"id": "small", "max_mw": 2}],
    "storage": [{"id": "pack", "kind": "battery", "max_mw": 2, "capacity_mj": 1000}],
    "load": [
        {"id": "drive", "rated_mw": 4, "weight": 1},
        {"id": "hotel", "rated_mw": 2, "weight": 0.1},
        {"id": "steering", "rated_mw": 1, "weight": 0.01, "vital": True, "steps": 1, "bus": "aft"},
    ],
    "line": [{"id": "feeder", "from": "main", "to": "aft", "max_mw": 5}],
}


def study(mission=None, **changes):
    ship = Ship.model_validate(PLANT | changes)
    return {case.device: case for case in study_losses(ship, *operating_points(ship, mission))}


@pytest.mark.parametrize(
    ("device", "at_once_mw", "empty_mw", "loads", "vital"),
    [
        (None, 0, 0, set(), ()),
        ("big", 3, 5, {"hotel", "drive"}, ()),
        ("small", 0, 1, {"hotel"}, ()),
        ("pack", 0, 0, set(), ()),
        ("feeder", 1, 1, {"steering"}, ("steering",)),
    ],
)
def test_each_loss_sheds_what_a_hand_calculation_gives(device, at_once_mw, empty_mw, loads, vital):
    case = study()[device]
    assert (case.at_once.extra_mw, case.storage_empty.extra_mw) == pytest.approx(
        (at_once_mw, empty_mw), abs=1e-4
    )
    assert (set(case.storage_empty.loads), case.storage_empty.vital) == (loads, vital)


def test_ramps_count_at_once_but_not_in_the_steady_state():
    twins = [{"id": name, "max_mw": 7, "ramp_mw_s": 1} for name in ("port", "starboard")]
    case = study(generator=twins, storage=[])["port"]
    assert (case.at_once.extra_mw, case.storage_empty.extra_mw) == pytest.approx((3, 0), abs=1e-4)


def test_a_loss_is_measured_at_the_missions_peak_beyond_the_intact_ship():
    cases = study(Mission(np.array([0.0, 5, 9]), np.array([[1.0, 1, 1], [6, 2, 1], [2, 2, 1]])))
    assert cases[None].storage_empty.extra_mw == pytest.approx(1, abs=1e-4)
    assert cases["small"].storage_empty.extra_mw == pytest.approx(2, abs=1e-4)


def test_a_ship_on_storage_alone_can_be_studied():
    assert study(generator=[])["pack"].at_once.vital == ("steering",)


def test_the_text_ends_with_the_losses_that_reach_vital_loads():
    lines = list(describe_contingencies(Ship.model_validate(PLANT), None))
    assert "\n7 MW, which is rated demand" in lines
    assert lines[-1].strip() == "Vital loads are shed on the loss of: feeder"


@pytest.mark.parametrize(
    "mission", [None, Mission(np.array([0.0, 5]), np.array([[4.0, 2, 1], [3.5, 0, 1]]), ("sea", "dock"))]
)
def test_a_load_that_is_vital_only_away_from_the_missions_peak_is_not_missed(mission):
    loads = [PLANT["load"][0] | {"vital": ["dock"]}, PLANT["load"][1], PLANT["load"][2] | {"vital": False}]
    control = PLANT["control"] | {"modes": ["sea", "dock"]}
    ship = Ship.model_validate(PLANT | {"load": loads, "control": control})
    assert list(describe_contingencies(ship, mission))[-1].strip().splitlines() == [
        "Mode sea: No load is marked vital.",
        "Mode dock: Vital loads are shed on the loss of: big",
    ]
