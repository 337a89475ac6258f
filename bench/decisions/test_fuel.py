"""Fuel on invented working days, beside the table and hindsight, and what a schedule costs to make."""

import time
from itertools import product

import numpy as np
import pytest

from shipems import Ship, simulate
from shipems.examples import example_ship, working_day
from shipems_controller.controller import Controller
from shipems_controller.scheduling.fleet import Fleet
from shipems_controller.scheduling.schedule import programme
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_plant_sim.plant import make_plant
from shipems_protocol.ship.mission import Mission

SHIP = example_ship("workboat")
# The schedule was tuned on seeds 1 to 3.
SEEDS = (101, 102, 103)
BLOCK_S = 30.0


def vital_mw(run):
    vital = np.array([[load.is_vital_in(mode) for load in run.ship.loads] for mode in run.modes])
    return (run.demand_mw * vital).sum(1)


def exposed_s(run):
    """How long vital demand was more than would be left after the loss of the largest running set."""
    arrays = ShipArrays(run.ship)
    cap_mw = run.generator_online * arrays.generators.cap_mw
    backing_mw = (run.soc > arrays.stores.soc_min + 1e-3) @ arrays.stores.max_mw
    return float((vital_mw(run) > cap_mw.sum(1) - cap_mw.max(1) + backing_mw).sum() * arrays.period_s)


def hindsight_kg(run, monkeypatch):
    """The programme over the whole day's mean demand in each block, with no ramp, start time or margin."""
    monkeypatch.setattr(programme, "LEVELS", 161)
    monkeypatch.setattr(programme, "SCARCITY", 0.0)
    ship, arrays = run.ship, ShipArrays(run.ship)
    fleet, stores, cap_mw = Fleet(arrays), arrays.stores, arrays.generators.cap_mw
    fleet.start_kg = np.array([unit.start_kg for unit in ship.generators])
    blocks = np.array_split(np.arange(run.steps), round(run.steps * arrays.period_s / BLOCK_S))
    length_s = np.array([len(rows) for rows in blocks]) * arrays.period_s
    mean_mw, vital = (
        np.array([mw[rows].mean() for rows in blocks]) for mw in (run.demand_mw.sum(1), vital_mw(run))
    )
    first = tuple(unit.initial_online for unit in ship.generators)
    lineups = np.array([first, *product((False, True), repeat=len(first))])
    least = np.array([ship.control.min_running_in(run.modes[rows[0]]) for rows in blocks])
    firm_mw = lineups @ cap_mw - (lineups * cap_mw).max(1) + stores.max_mw.sum()
    barred = (lineups.sum(1) < least[:, None]) | (firm_mw < vital[:, None])
    stored_mj = stores.stored_mj(np.array([unit.initial_soc for unit in ship.storage])).sum()
    problem = programme.Problem(
        length_s,
        mean_mw,
        np.ones(len(blocks)),
        0.0 * barred,
        barred,
        lineups,
        arrays.generators.min_mw,
        cap_mw,
        stored_mj,
        stores.span_mj.sum(),
        stores.max_mw.sum(),
        stores.max_charge_mw.sum(),
        stores.efficiency[0],
    )
    work = programme.solve(fleet, problem)
    try:
        while True:
            next(work)
    except StopIteration as finished:
        return finished.value.cost_kg


def test_the_schedule_burns_less_than_the_table_and_little_more_than_hindsight(report, monkeypatch):
    always = [unit.model_copy(update={"start_s": None, "initial_online": True}) for unit in SHIP.generators]
    cases = {
        "true forecast": (SHIP, "lookahead", "mission"),
        "no forecast": (SHIP, "lookahead", "persistence"),
        "rules": (SHIP, "rules", "persistence"),
        "rules, every set running": (
            SHIP.model_copy(update={"generators": tuple(always)}),
            "rules",
            "persistence",
        ),
    }
    excess, exposure_s, operability = {name: [] for name in cases}, [], []
    for seed in SEEDS:
        runs = {
            name: simulate(ship, working_day(SHIP, seed), policy=policy, forecast=forecast)
            for name, (ship, policy, forecast) in cases.items()
        }
        with monkeypatch.context() as finer:
            least_kg = hindsight_kg(runs["rules"], finer)
        for name, run in runs.items():
            excess[name].append(100 * (run.summary()["fuel_at_equal_soc_kg"] / least_kg - 1))
        for name in ("true forecast", "no forecast"):
            exposure_s.append(exposed_s(runs[name]))
            operability.append(runs[name].operability)
    for name, percent in excess.items():
        report(
            f"{name}: {np.mean(percent):.2f}% above hindsight, from {min(percent):.2f} to {max(percent):.2f}"
        )
    report(
        f"operability at least {min(operability):.5f}; vital loads exposed for at most {max(exposure_s):g} s"
    )
    assert np.mean(excess["true forecast"]) <= 1 and np.mean(excess["no forecast"]) <= 2
    assert (np.maximum(excess["true forecast"], excess["no forecast"]) < excess["rules"]).all()
    assert min(operability) >= 0.9995 and max(exposure_s) <= 60


@pytest.mark.parametrize("like", [True, False], ids=["like", "unlike"])
@pytest.mark.parametrize("count", [4, 8, 30])
def test_a_schedule_is_made_between_steps(report, count, like):
    sizes = [0.45 * (1 if like else 0.5 + number / count) for number in range(count)]
    sets = [
        {"id": f"g{number}", "max_mw": mw, "start_s": 30.0, "initial_online": number < count / 2}
        | {"fuel": [[share, g_kwh * (0.45 / mw) ** 0.05] for share, g_kwh in SHIP.generators[0].fuel]}
        for number, mw in enumerate(sizes)
    ]
    store = {"id": "b", "kind": "battery", "max_mw": 0.1 * count, "capacity_mj": 270.0 * count}
    load = {"id": "l", "rated_mw": 0.3 * count, "weight": 1.0}
    ship = Ship.model_validate({"name": "sets", "generator": sets, "storage": [store], "load": [load]})
    plant = make_plant("ideal", ship, Mission(np.array([0.0, 250.0]), np.full((2, 1), 0.15 * count)))
    controller, step_ms, piece_ms, marks, schedules, worked = Controller(ship), [], [], [], 0, False
    while not plant.finished:
        for message in plant.telemetry():
            controller.observe(message)
        started_s = time.thread_time()
        command = controller.decide()
        marks[:] = [time.thread_time()]
        controller.idle(lambda: marks.append(time.thread_time()))
        step_ms.append(1000 * (marks[0] - started_s))
        piece_ms.extend(1000 * np.diff(marks[1:] and [*marks[1:], time.thread_time()]))
        schedules, worked = schedules + (len(marks) > 1 and not worked), len(marks) > 1
        plant.step(command)
    schedule_ms = sum(piece_ms) / schedules
    report(
        f"{count} {'like' if like else 'unlike'} sets: a step takes {np.median(step_ms):.2f} ms; a schedule "
        f"{schedule_ms:.1f} ms, in pieces of at most {np.percentile(piece_ms, 99):.2f} ms (p99)"
    )
    assert np.percentile(piece_ms, 99) < 0.02 * 1000 * ship.control.period_s
