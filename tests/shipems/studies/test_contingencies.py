import numpy as np
import pytest

from shipems import simulate
from shipems.studies.contingencies import study_losses
from shipems.studies.operating_points import operating_points
from shipems.terminal.contingency_text import describe_contingencies
from shipems_protocol.ship.mission import Event, Mission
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
    assert lines[-1].strip() == "Vital loads are shed on the loss of: feeder, bus main"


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


def two_boards(tie=(), steering=(), **control):
    sets = [{"id": f"g{at}", "bus": bus, "max_mw": 2, "start_s": 30} for at, bus in enumerate("aabb")]
    loads = [
        {"id": f"thruster_{bus}", "bus": bus, "rated_mw": 2.3, "weight": 1, "vital": True} for bus in "ab"
    ]
    loads += [{"id": "steering", "bus": "a", "rated_mw": 0.1, "weight": 1, "vital": True, **dict(steering)}]
    lines = [{"id": "tie", "from": "a", "to": "b", "max_mw": 4, **dict(tie)}]
    control = {"modes": ["dp"], "generator_load_limit": 1, **control}
    return Ship.model_validate(
        {"name": "dp", "control": control, "generator": sets, "load": loads, "line": lines}
    )


def verdicts(ship, mission=None, events=()):
    return " ".join(list(describe_contingencies(ship, mission, events))[-1].split())


def test_the_verdict_names_each_state_that_the_events_bring_and_agrees_with_the_simulation():
    ship, events = two_boards(), [Event(0.0, "trip", "tie"), Event(6.0, "trip", "g0")]
    mission = Mission(np.array([0.0, 10]), np.array([[2.3, 2.3, 0.1]] * 2))
    assert "Vital loads are shed" not in verdicts(ship, mission)
    assert verdicts(ship, mission, events) == (
        "Mode dp, with tie out, every set running: Vital loads are shed on the loss of: g0, g1, g2, g3 "
        "Mode dp, with g0 out, tie out, every other set running: "
        "Vital loads are shed even with no further loss."
    )
    last = next(study_losses(ship, operating_points(ship, mission, events)[-1]))
    run = simulate(ship, mission, events)
    assert (
        last.found.lack_mw
        == pytest.approx(0.4)
        == pytest.approx(run.demand_mw[-1] @ (1 - run.served[-1]), abs=1e-4)
    )


def test_a_fault_counts_only_while_it_stands_and_a_derate_by_its_share():
    ship, mission = (
        two_boards(),
        Mission(np.array([0.0, 5, 10]), np.array([[1, 1, 0], [2.3, 2.3, 0], [1, 1, 0]])),
    )
    events = [Event(1.0, "trip", "a"), Event(3.0, "restore", "a"), Event(6.0, "derate", "g3", 0.25)]
    points = operating_points(ship, mission, [*events, Event(99.0, "trip", "g1")])
    assert [(point.out, point.derated, point.time_s) for point in points] == [
        ((), (), 5),
        (("a",), (), 1),
        ((), (("g3", 0.25),), 6),
    ]
    assert {case.device: case for case in study_losses(ship, points[2])}["g0"].found.lack_mw == pytest.approx(
        0.1
    )


def test_a_tie_that_the_mode_opens_is_studied_open():
    said = verdicts(two_boards(tie={"close_s": 5, "open_in": ["dp"]}))
    assert (
        said
        == "Mode dp, with tie open, every set running: Vital loads are shed on the loss of: g0, g1, g2, g3"
    )


def test_a_load_with_a_second_feed_does_not_go_with_its_bus():
    for keys, lost in (({}, [0, 2]), ({"alternate_bus": "b", "transfer_s": 3}, [0])):
        ship = two_boards(steering=keys)
        case = {case.device: case for case in study_losses(ship, *operating_points(ship, None))}["a"]
        assert (case.found.lost, case.at_once.vital, case.found.lack_mw) == (lost, (), 0)
