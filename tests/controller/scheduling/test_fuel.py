from itertools import product

import numpy as np
import pytest

from shipems import Controller, simulate
from shipems.examples import example_ship, working_day
from shipems_controller.policies.receding import RecedingHorizon
from shipems_controller.scheduling.fleet import Fleet
from shipems_controller.scheduling.schedule import programme, unit_commitment
from shipems_controller.scheduling.schedule.lineups import MOST_LINEUPS, candidates
from shipems_controller.ship.ship_arrays import ShipArrays
from tests.controller.scheduling.rig import (
    START_S,
    EngineRoom,
    asks,
    assert_engines_respected,
    boat,
    engine,
    engines,
    pack,
    running,
    sail,
    starts,
)
from tests.plant_sim.rig import generator, load

THIRSTY = [[0.25, 300.0], [0.5, 260.0], [1.0, 250.0]]


def finished(work):
    try:
        while True:
            next(work)
    except StopIteration as stop:
        return stop.value


def test_unlike_sets_share_for_the_least_fuel_and_like_ones_evenly():
    curves = {"a": THIRSTY, "b": [[0.25, 215.0], [0.5, 200.0], [1.0, 225.0]]}
    sets = [generator(name, 1.0, fuel=curves[name[0]]) for name in ("a1", "a2", "b")]
    ship = boat(sets, [load(rated_mw=2.0)])
    mw = sail(ship, [(0, 1.2), (10, 1.2)]).generator_mw[-1]

    def burn_kg_h(powers):
        return sum(unit.burn_kg_h(power) for unit, power in zip(ship.generators, powers, strict=True))

    first, second = np.meshgrid(*[np.linspace(0, 0.95, 96)] * 2)
    third = 1.2 - first - second
    least_kg_h = burn_kg_h([first, second, third])[(third >= 0) & (third <= 0.95)].min()
    assert burn_kg_h(mw) <= least_kg_h + 1e-6 < burn_kg_h(np.full(3, 0.4)) - 1
    assert mw[0] == pytest.approx(mw[1])


def test_the_programme_finds_the_cheapest_course_of_all():
    sets = [engine("big", True, 2.0, start_kg=3.0), engine("small", fuel=THIRSTY, start_kg=1.0)]
    ship = boat(sets, [load()])
    arrays, mean_mw = ShipArrays(ship), np.array([0.2, 0.2, 2.5, 0.3, 1.2, 0.1])
    fleet, lineups = Fleet(arrays), np.array([[True, False], [False, True], [True, True]])
    cap_mw, nothing = arrays.generators.cap_mw, np.zeros((6, 3))
    problem = programme.Problem(
        np.full(6, 600.0),
        mean_mw,
        np.ones(6),
        nothing,
        nothing > 0,
        lineups,
        0 * cap_mw,
        cap_mw,
        0,
        0,
        0,
        0,
        1,
    )

    def cost_kg(course):
        total_kg, before = 0.0, lineups[0]
        for on, mw in zip(lineups[list(course)], mean_mw, strict=True):
            big_mw = min(mw, cap_mw[0]) * on[0]
            if mw - big_mw > cap_mw[1] * on[1]:
                return np.inf
            kg_h = [
                unit.burn_kg_h(np.array(p))
                for unit, p in zip(ship.generators, (big_mw, mw - big_mw), strict=True)
            ]
            total_kg, before = total_kg + on @ kg_h / 6 + (on & ~before) @ fleet.start_kg, on
        return total_kg

    found = finished(programme.solve(fleet, problem)).lineup
    assert cost_kg(found) == pytest.approx(min(map(cost_kg, product(range(3), repeat=6))))
    assert len(set(found.tolist())) == 3


@pytest.mark.parametrize(("count", "like", "lineups"), [(4, True, 5), (4, False, 16), (30, True, 31)])
def test_like_sets_are_counted_and_not_listed(count, like, lineups):
    assert len(lineups_of(count, like)) == lineups


def test_many_unlike_sets_leave_few_lineups_from_none_to_all():
    lineups = lineups_of(30, like=False)
    assert len(lineups) <= MOST_LINEUPS and set(lineups.sum(1).tolist()) == set(range(31))


def lineups_of(count, like):
    arrays = ShipArrays(
        boat([engine(f"g{n}", max_mw=1.0 if like else 1 + n / 10) for n in range(count)], [load()])
    )
    every = np.ones(count, bool)
    return candidates(Fleet(arrays), np.arange(count) < 2, every, arrays.generators.cap_mw, np.zeros(count))


def test_storage_shaves_a_peak_that_the_table_starts_a_set_for():
    ship, rows = (
        boat(engines(2), [load(rated_mw=1.5)], [pack()]),
        [(0, 0.7), (20, 1.2), (80, 0.7), (120, 0.7)],
    )
    run = sail(ship, rows, forecast="mission")
    assert starts(run) == [] and run.operability == 1
    assert starts(sail(ship, rows, policy="rules")) != []


def test_a_forecast_has_a_set_on_the_bus_before_the_load_needs_it():
    ship = boat(engines(2, ramp_mw_s=None), [load(rated_mw=1.5)])
    run = sail(ship, [(0, 0.5), (150, 1.5), (200, 1.5)], forecast="mission")
    ((start_s, _),) = starts(run)
    assert 150 - 4 * START_S <= start_s <= 150 - START_S and run.operability == 1


def test_the_status_lists_the_starts_ahead():
    controller = Controller(boat(engines(2), [load(rated_mw=1.5)]))
    controller.forecast(0, 10, {"l": [0.5] * 30 + [1.5] * 30})
    sets = {"g1": {"mw": 0.5, "online": True}, "g2": {"mw": 0.0, "online": False}}
    for time_s in range(0, 10, 2):
        controller.step(time_s, generators=sets, loads={"l": asks(0.5)})
    (start,) = controller.status()["starts_ahead"]
    assert (start["generator"], start["run"]) == ("g2", True) and 200 < start["in_s"] < 300 - START_S
    assert max(controller.status()["plan"]["generator_mw"]) == pytest.approx(1.5)


def test_storage_runs_the_ship_alone_and_a_set_charges_it_at_a_good_load():
    ship = boat(engines(1), [load(rated_mw=0.5)], [pack(capacity_mj=200.0)], period_s=10.0, min_running=0)
    run = sail(ship, [(0, 0.1), (3000, 0.1)])
    online = run.generator_online[:, 0]
    assert online.mean() < 0.3 and np.median(run.generator_mw[online]) >= 0.5
    assert run.operability == 1 and 1 <= len(starts(run)) <= 4


@pytest.mark.parametrize("forecast", ["mission", "persistence"])
def test_storage_stays_idle_where_its_losses_would_outweigh_the_gain(forecast):
    ship = boat(engines(1), [load(rated_mw=0.8)], [pack(0.6, efficiency=0.9)], period_s=10.0, min_running=0)
    run = sail(ship, [(0, 0.65), (900, 0.65)], forecast=forecast)
    assert run.generator_online.all() and np.ptp(run.soc) < 0.02


@pytest.mark.parametrize(("running_at_first", "mean_mw"), [(1, 0.7), (2, 0.8)])
def test_waves_neither_start_a_set_nor_stop_one_that_their_crests_need(running_at_first, mean_mw):
    time_s = np.arange(0, 200, 2.0)
    waves_mw = 0.14 * np.sin(2 * np.pi * time_s / 9 + 3)
    ship = boat(engines(2, running_at_first, start_s=45.0), [load(rated_mw=1.5)])
    run = sail(ship, np.column_stack([time_s, mean_mw + waves_mw]))
    assert starts(run) == [] and len(running(run)) == running_at_first


def test_with_no_forecast_no_set_is_stopped_for_storage_to_carry_part_of_the_mean():
    ship = boat(engines(2, 2), [load(rated_mw=1.5)], [pack(0.8, capacity_mj=3000.0)], period_s=10.0)
    assert sail(ship, [(0, 1.0), (300, 1.0)]).generator_online.all()


def test_storage_is_not_spent_on_fuel_where_loads_can_ask_for_more_than_every_set_has():
    def operability(**curve):
        ship = boat([generator("g", 1.0, **curve)], [load(rated_mw=2.0)], [pack(0.8, capacity_mj=100.0)])
        return sail(ship, [(0, 0.94), (200, 1.9), (260, 0.9), (270, 0.9)]).operability

    assert operability(fuel=[[0.5, 200.0], [1.0, 230.0]]) >= operability() - 1e-6


def test_a_working_day_burns_less_than_the_table_and_needs_no_solver(monkeypatch):
    ship = example_ship("workboat")
    ship = ship.model_copy(update={"control": ship.control.model_copy(update={"period_s": 10.0})})
    monkeypatch.delattr(RecedingHorizon, "plan")
    day, fuel_kg = working_day(ship, seed=7, length_s=7200), {}
    for policy in ("lookahead", "rules"):
        run = simulate(ship, day, policy=policy)
        assert_engines_respected(run)
        assert run.operability >= 0.9995
        fuel_kg[policy] = run.summary()["fuel_at_equal_soc_kg"]
    assert fuel_kg["lookahead"] < 0.99 * fuel_kg["rules"]


def test_a_schedule_that_is_made_while_idle_leaves_no_work_for_any_step(monkeypatch):
    pieces, make_schedule = [], unit_commitment.make_schedule

    def counted(*arguments):
        work = make_schedule(*arguments)
        try:
            while True:
                pieces.append(idle)
                yield next(work)
        except StopIteration as stop:
            return stop.value

    monkeypatch.setattr(unit_commitment, "make_schedule", counted)
    room = EngineRoom(boat(engines(2, 2), [load()], [pack()]), l=asks(0.4), g1={"mw": 0.2}, g2={"mw": 0.2})
    work, room.controller.idle = room.controller.idle, lambda: None
    for _ in range(40):
        idle = False
        room.step()
        idle = True
        work()
    assert pieces and all(pieces) and len(room.online) == 1


def test_thirty_unlike_sets_come_down_to_those_that_the_load_needs():
    sets = [engine(f"g{n}", n < 8, 1 + n / 50, ramp_mw_s=None) for n in range(30)]
    # The last stop waits until the extra room that a new mode is given has faded.
    run = sail(boat(sets, [load(rated_mw=10.0)], period_s=10.0), [(0, 4.0), (600, 4.0)])
    assert len(running(run)) <= 5 and run.operability == 1
