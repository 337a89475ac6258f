"""The 43-load pulse mission, larger ships made from it, and how a closed loop is timed."""

from itertools import groupby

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


def in_dp(ship):
    """The longest stretch of the ship's working day that it spends on station."""
    day = example_mission(ship)
    spells = groupby(zip(day.modes, day.time_s, strict=True), lambda row: row[0])
    times_s = max(([time_s for _, time_s in rows] for mode, rows in spells if mode == "dp"), key=len)
    return day.part(times_s[0], times_s[-1])


def zoned(count):
    """A ring of buses, each with a set and ten loads, and a battery on every other. It is short at times."""
    random, buses = np.random.default_rng(0), [f"zone{at}" for at in range(count)]
    tables = {"format": 1, "name": "Zoned", "generator": [], "storage": [], "load": [], "line": []}
    for at, bus in enumerate(buses):
        size_mw = random.uniform(1.8, 2.2)
        engine = {"max_mw": size_mw, "ramp_mw_s": size_mw / 10, "initial_mw": 0.8 * size_mw}
        tables["generator"].append({"id": f"dg{at}", "bus": bus} | engine)
        tables["line"].append({"id": f"tie{at}", "from": bus, "to": buses[at - 1], "max_mw": 2.0})
        if not at % 2:
            pack = {"kind": "battery", "max_mw": 1.0, "capacity_mj": 100.0}
            tables["storage"].append({"id": f"pack{at}", "bus": bus} | pack)
        for number in range(10):
            load = {"id": f"load{at}_{number}", "bus": bus, "weight": random.uniform(0.1, 1)}
            breaker = {"rated_mw": 0.15, "steps": 1, "vital": number == 1}
            tables["load"].append(load | (breaker if number else {"rated_mw": 1.4}))
    ship, time_s = Ship.model_validate(tables), np.arange(0.0, 301.0)
    swell = np.sin(2 * np.pi * (time_s[:, None] / 120 + random.uniform(-0.1, 0.1, len(ship.loads))))
    share = 0.65 + swell * [0.05 if load.steps else 0.3 for load in ship.loads]
    return ship, Mission(time_s, share * [load.rated_mw for load in ship.loads])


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
