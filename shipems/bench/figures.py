"""Runs each measurement, and sums them up as the JSON of `shipems bench`."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from shipems.bench.hardware import StolenTime, describe_hardware
from shipems.bench.over_bus import time_over_bus, trippable
from shipems.processes.stopping import stop_requests
from shipems.simulation import simulate, told
from shipems.studies.cases import Case
from shipems_plant_sim.plant import make_plant
from shipems_protocol.ship.mission import Mission

FORMAT = 1


def first_part(mission: Mission, seconds: float) -> Mission:
    return mission.part(0.0, seconds)


def spread(times_ms: Sequence[float]) -> dict[str, float]:
    p50, p99, worst = np.percentile(times_ms, [50, 99, 100]).tolist()
    return {"count": len(times_ms), "p50": p50, "p99": p99, "max": worst}


def spread_of_steps(times_ms: Sequence[float]) -> dict[str, float]:
    """The first step stands apart, since it has no earlier one to start from."""
    return spread(times_ms[1:]) | {"first": times_ms[0]}


def measure(case: Case, policy: str, speed: float, announce: Callable[[str], None]) -> dict[str, Any]:
    """The mission needs at least two steps. Raises KeyboardInterrupt if asked to stop."""
    announce("in process")
    ship, mission, stolen = case.ship, case.mission, StolenTime()
    run = simulate(ship, mission, policy=policy, forecast=case.forecast, plant=case.plant, every_step=True)
    in_process = spread_of_steps(run.step_ms.tolist())
    passes = []
    with stop_requests() as stopped:
        # Trips have a pass of their own, so that they disturb no step that is timed.
        for name, trips in (("over the bus", ()), ("trips over the bus", trippable(ship))):
            announce(name)
            plant = make_plant(case.plant, ship, mission, forecast=told(case.forecast))
            passes.append(time_over_bus(plant, policy, speed, stopped, trips=trips, echo=not trips))
            if stopped():
                raise KeyboardInterrupt
    steady, tripping = passes
    deadline_ms = 1000 * ship.control.period_s
    missed = sum(times.missed for times in passes) + sum(ms > deadline_ms for ms in tripping.trip_ms)
    controller_mb = max(times.controller_mb for times in passes)
    solver_mb = max(times.solver_mb for times in passes)
    return {
        "format": FORMAT,
        "ship": ship.name,
        "mission": mission.origin,
        "mission_invented": mission.invented,
        "loads": len(ship.loads),
        "policy": run.notes["policy"],
        "forecast": run.notes["forecast"],
        "plant": case.plant,
        "speed": speed if np.isfinite(speed) else "max",
        "deadline_ms": deadline_ms,
        "in_process_ms": in_process,
        "over_bus_ms": spread_of_steps(steady.step_ms),
        "echo_ms": spread(steady.echo_ms),
        "prepared_share": run.notes["prepared_steps"] / run.steps,
        "trip_ms": spread(tripping.trip_ms),
        "memory_mb": {"controller": controller_mb, "solver": solver_mb, "total": controller_mb + solver_mb},
        "missed_deadlines": missed,
        "holds_period": not missed and max(in_process["max"], *steady.step_ms) <= deadline_ms,
        "stolen_share": stolen.share(),
        "hardware": describe_hardware(),
    }
