"""The 43-load pulse mission, larger ships made from it, and how a closed loop is timed."""

import numpy as np

from shipems.bench.figures import spread_of_steps
from shipems.examples import example_mission, example_ship
from shipems.simulation import answer
from shipems_controller.controller import Controller
from shipems_plant_sim.plant import make_plant
from shipems_protocol.ship.mission import Mission
from shipems_protocol.ship.ship import Ship

SHIP = example_ship()
MISSION = example_mission(SHIP)


def _tables():
    return SHIP.model_dump(by_alias=True, exclude_none=True)


def _parts(device, count, random):
    """Unlike parts, so that they cannot be pooled for being the same."""
    for number, share in enumerate(random.dirichlet(np.full(count, 20.0)).tolist()):
        sizes = {key: share * value for key, value in device.items() if key.endswith(("_mw", "_mw_s", "_mj"))}
        yield device | sizes | {"id": f"{device['id']}_{number}"}


def more_loads(times):
    tables, random = _tables(), np.random.default_rng(0)
    tables["load"] = [part for load in tables["load"] for part in _parts(load, times, random)]
    for load in tables["load"]:
        load["weight"] = {mode: weight * random.uniform(0.9, 1.1) for mode, weight in load["weight"].items()}
    shares = np.repeat(MISSION.demand_mw / [load.rated_mw for load in SHIP.loads], times, 1)
    demand_mw = shares * [load["rated_mw"] for load in tables["load"]]
    return Ship.model_validate(tables), Mission(MISSION.time_s, demand_mw, MISSION.modes)


def more_sources(times):
    tables, random = _tables(), np.random.default_rng(0)
    for kind in ("generator", "storage"):
        tables[kind] = [part for unit in tables[kind] for part in _parts(unit, times, random)]
        for unit in tables[kind]:
            unit["ramp_mw_s"] *= random.uniform(0.8, 1.2)
    return Ship.model_validate(tables), MISSION


def longer_horizon(times):
    tables = _tables()
    tables["control"]["horizon_steps"] *= times
    return Ship.model_validate(tables), MISSION


def time_steps(benchmark, ship, mission, policy="lookahead"):
    """All of the controller's work for each step, preparing included, in ms. The plant's is left out."""
    controller, plant, telemetry = Controller(ship, policy), make_plant("ideal", ship, mission), []
    controller.policy.warm_up()

    def run_plant():
        if telemetry:
            assert controller.outbox.command.basis == "optimal"
            plant.step(controller.outbox.command)
        telemetry[:] = plant.telemetry()

    benchmark.pedantic(lambda: answer(controller, telemetry), setup=run_plant, rounds=plant.steps)
    return spread_of_steps([1000 * seconds for seconds in benchmark.stats.stats.data])


def in_words(times_ms):
    return "p50 {p50:.2f} ms, p99 {p99:.2f}, worst {max:.2f}".format(**times_ms)
