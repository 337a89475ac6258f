import numpy as np
import pytest

from shipems import simulate
from shipems.examples import example_ship, working_day
from shipems.examples.ships import board_lost
from shipems.simulation import advance
from shipems.studies.outages import vital_lost_mj
from shipems_controller.controller import Controller
from shipems_controller.ship.consequences import Consequences
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.ship.mission import Event
from tests.controller.scheduling.rig import POLICIES, pack, running
from tests.controller.switchboards.rig import alarms, steady, vessel, watch
from tests.plant_sim import rig
from tests.plant_sim.rig import battery, generator, line, load, ship_of

CLOSED, THRUST = {"close_s": 4.0}, (0.3, 0.3, 0.1, 0.1)


def random_ship(seed):
    """A tree of buses. Vital loads are drives, so that a lack is not rounded up to a whole breaker."""
    random = np.random.default_rng(seed)
    buses = [f"z{at}" for at in range(random.integers(2, 5))]

    def somewhere(feeds=1):
        return dict(zip(("bus", "alternate_bus"), random.permutation(buses).tolist()[:feeds], strict=False))

    def some(count):
        return enumerate(random.uniform(0.5, 3, random.integers(*count)).tolist())

    sets = [generator(f"g{at}", 1.5 * mw, **somewhere()) for at, mw in some((1, 4))]
    stores = [
        battery(f"s{at}", mw, random.uniform(4, 12), initial_soc=0.8, **somewhere())
        for at, mw in some((0, 4))
    ]
    loads = [
        load(f"v{at}", mw / 2, vital=True, **somewhere(random.integers(1, 3))) for at, mw in some((2, 6))
    ]
    loads += [load(f"n{at}", mw / 4, 0.2, **somewhere()) for at, mw in some((0, 3))]
    lines = [
        line(f"t{at}", buses[at], buses[random.integers(at)], random.uniform(1, 6))
        for at in range(1, len(buses))
    ]
    return ship_of(
        sets,
        loads,
        stores,
        lines,
        control={"period_s": 0.5, "horizon_steps": 4, "survive": "bus", "reserve_s": 3600},
    )


def lose(ship, name, length_s):
    """What was predicted in the step before a loss, and each vital load's lack from then on."""
    demand_mw = [each.rated_mw for each in ship.loads]
    plant = rig.plant_of(ship, demand_mw, [Event(1.0, "trip", name)] if name else [], length_s=length_s)
    controller = Controller(ship, "rho")
    for _ in range(2):
        advance(controller, plant)
    status, decision = controller.status(), controller.outbox.decision
    while not plant.finished:
        advance(controller, plant)
    run = plant.run()
    vital = np.array([each.vital for each in ship.loads])
    return (
        status,
        Consequences(controller.arrays, decision.topology, decision.snapshot),
        (run.demand_mw * (1 - run.served) * vital)[2:],
    )


def check_prediction(seed):
    """Returns the kinds of thing that were put to the test."""
    ship = random_ship(seed)
    status, analysis, _ = lose(ship, None, 0.5)
    worst, lacks_mw, tried = status["worst_loss"], [], set()
    for case, loss in list(enumerate(analysis.losses))[1:]:
        found, name = analysis.of(case), loss.name(ShipArrays(ship))
        endurance_s = found.endurance_s if not found.lack_mw and "endurance" not in tried else None
        endurance_s = endurance_s if endurance_s and 4 < endurance_s < 20 else 0
        short_mw = lose(ship, name, 1.0 + 1.3 * endurance_s)[2]
        assert (short_mw[0, found.lost] > 0).all()
        short_mw[:, found.lost] = 0
        lacks_mw.append(short_mw[0].sum())
        assert lacks_mw[-1] == pytest.approx(found.lack_mw, abs=1e-3), name
        assert set(np.flatnonzero(short_mw[0] > 1e-3)) <= set(found.short)
        if endurance_s:
            lasted_s = 0.5 * np.append(short_mw.sum(1) > 1e-3, True).argmax()
            assert lasted_s == pytest.approx(endurance_s, abs=2), name
            tried.add("endurance")
        tried |= {loss.kind} if found.lack_mw else set()
    assert worst["lack_mw"] == pytest.approx(max(lacks_mw), abs=1e-3)
    return tried


def test_on_random_ships_each_loss_does_what_was_predicted():
    assert set().union(*map(check_prediction, range(3))) == {
        "generator",
        "storage",
        "line",
        "bus",
        "endurance",
    }


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(("lost", "left"), ["ab", "ba"])
def test_told_to_survive_a_bus_it_keeps_thrust_on_the_other(policy, lost, left):
    for survive, is_kept in (("source", False), ("bus", True)):
        ship = vessel(f"{lost}1 {lost}2", tie=CLOSED, survive=survive)
        seen = watch(ship, steady("dp", 70, *THRUST), (60, "trip", lost), policy=policy)
        worst = seen.statuses[29]["worst_loss"]
        assert (
            (f"thrust_{left}" not in seen.short_s)
            == (worst["lack_mw"] == 0)
            == is_kept
            == worst["must_survive"]
        )


def test_a_battery_saves_a_running_set_only_if_it_lasts():
    for capacity_mj, sets in ((2000.0, 1), (100.0, 2)):
        storage = [pack(0.9, id=f"pack_{bus}", bus=bus, capacity_mj=capacity_mj) for bus in "ab"]
        ship = vessel("a1", tie=CLOSED, storage=storage, survive="bus", reserve_s=600)
        assert len(running(simulate(ship, steady("dp", 240, *THRUST), forecast="persistence"))) == sets


@pytest.mark.parametrize("policy", POLICIES)
def test_other_loads_leave_in_storage_what_a_lost_board_would_need(policy):
    storage = [pack(0.9, id="pack", bus="b", capacity_mj=40.0, efficiency=1.0)]
    ship = vessel("a1 a2", tie=CLOSED, storage=storage, sets="a1 a2", survive="bus", reserve_s=60)
    seen = watch(ship, steady("dp", 120, 1.3, 0.4, 0.1, 0.5), policy=policy)
    assert list(seen.short_s) == ["hotel"]
    assert (seen.run.soc[-1, 0] - ship.storage[0].soc_min) * 40 >= 0.4 * 60 - 1e-3


def test_the_alarm_names_the_loss_that_nothing_can_be_started_for():
    seen = watch(vessel("a1 a2", tie=CLOSED, sets="a1 a2", survive="bus"), steady("dp", 16, *THRUST))
    ((code, text),) = [(alarm["code"], alarm["text"]) for alarm in seen.statuses[-1]["alarms"]]
    worst = seen.statuses[-1]["worst_loss"]
    assert code == "no_reserve" and f"loss of {worst['device']}," in text
    assert (worst["lack_mw"], worst["loads"]) == (pytest.approx(0.3), ["thrust_b"])


def test_drops_armed_for_a_line_cover_what_the_far_side_cannot_take_up():
    ship, mission = (
        vessel("a1 b1 b2", sets="a1 b1 b2", min_running=3),
        steady("transit", 14, 0.6, 0.1, 0.2, 0.5),
    )
    seen = watch(ship, mission, (10, "trip", "tie"), policy="rules")
    ((name, share),) = seen.commands[4].on_open["tie"].items()
    assert name == "hotel" and 0.8 + 0.5 * share == pytest.approx(0.95)
    assert seen.commands[5].on_open == {} and "load_disobeys" not in alarms(seen)


def test_a_ship_with_none_of_the_keys_is_told_nothing_of_breakers():
    command = watch(vessel(tie={}), steady("dp", 4, *THRUST)).commands[-1]
    assert not command.body().keys() & {"closed", "alternate", "on_open"}


def test_the_offshore_example_opens_its_tie_on_station_and_keeps_thrust_when_a_board_is_lost():
    ship = example_ship("offshore")
    mission = working_day(ship, length_s=600)
    lost, _ = events = board_lost(ship, mission)
    run = simulate(ship, mission, events)
    assert not run.online[int(lost.time_s) - 1, -1] and run.online[[0, -1], -1].all()
    lost_mj = vital_lost_mj(run)
    assert (
        lost_mj.keys() == {"azimuth_port", "bow_port", "pumps_port", "retractable"}
        and lost_mj["retractable"] < 1
    )


def test_a_board_that_is_lost_behind_an_open_tie_has_failed_and_is_no_part_of_the_next_loss():
    ship = vessel("a1 b1 b2", survive={"dp": "source"})
    status = watch(ship, steady("dp", 150, 0.3, 0.3, 0.1, 0.1), (80, "trip", "a")).statuses[-1]
    assert [bus for island in status["islands"] for bus in island["failed"]] == ["a"]
    assert status["worst_loss"]["lost"] != ["thrust_a", "gear"] and status["worst_loss"]["lack_mw"] == 0
    assert "no_reserve" not in [alarm["code"] for alarm in status["alarms"]]
