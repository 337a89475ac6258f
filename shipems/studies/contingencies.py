"""What the controller would shed on the loss of each generator, storage unit and line."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from shipems.simulation import simulate
from shipems_protocol.arrays import Floats
from shipems_protocol.ship.mission import Event, Mission
from shipems_protocol.ship.run import Run
from shipems_protocol.ship.ship import Ship

# Less than this share of a load, or of all demand, is the solver's rounding.
NEGLIGIBLE = 1e-5


@dataclass(frozen=True)
class OperatingPoint:
    """The demand at which losses are studied. `time_s` is None for rated demand."""

    demand_mw: Floats
    mode: str
    time_s: float | None


@dataclass(frozen=True)
class Shedding:
    """The controller's answer to one loss."""

    # Beyond what the intact ship sheds; the loads are in order of size.
    extra_mw: float
    loads: tuple[str, ...]
    # All that are short, whether or not the intact ship could carry them.
    vital: tuple[str, ...]
    imbalance_mw: float


@dataclass(frozen=True)
class Contingency:
    """One loss, or the intact ship where `device` is None."""

    kind: str
    device: str | None
    at_once: Shedding
    storage_empty: Shedding


def operating_points(ship: Ship, mission: Mission | None) -> list[OperatingPoint]:
    """The mission's peak in each of its modes, or else rated demand for each set of vital loads."""
    if mission is None:
        first_modes: dict[tuple[bool, ...], str] = {}
        for mode in ship.modes:
            first_modes.setdefault(tuple(load.is_vital_in(mode) for load in ship.loads), mode)
        rated_mw = np.array([load.rated_mw for load in ship.loads])
        return [OperatingPoint(rated_mw, mode, None) for mode in first_modes.values()]
    total_mw, points = mission.demand_mw.sum(axis=1), []
    modes = mission.modes or ship.modes[:1]
    for mode in dict.fromkeys(modes):
        row = int(np.where([each == mode for each in modes], total_mw, -1).argmax())
        points.append(OperatingPoint(mission.demand_mw[row], mode, float(mission.time_s[row])))
    return points


def study_losses(ship: Ship, point: OperatingPoint) -> Iterator[Contingency]:
    """The intact ship first, and then each loss."""
    ship = _all_running(ship)
    settled = _step(_unramped(ship, fill=0.5), point, None)
    ships = (_running_as(ship, settled), _unramped(ship, fill=0.0))
    intact = [_step(variant, point, None) for variant in ships]
    yield Contingency("intact ship", None, *(_compare(run, None) for run in intact))
    for kind, devices in (("generator", ship.generators), ("storage", ship.storage), ("line", ship.lines)):
        for device in devices:
            runs = (_step(variant, point, device.id) for variant in ships)
            yield Contingency(kind, device.id, *map(_compare, runs, intact))


def _step(ship: Ship, point: OperatingPoint, lost: str | None) -> Run:
    # Planning one step asks what can be carried, not how storage is best rationed.
    myopic = ship.model_copy(update={"control": ship.control.model_copy(update={"horizon_steps": 1})})
    mission = Mission(np.zeros(1), point.demand_mw[np.newaxis], (point.mode,) if point.mode else None)
    events = () if lost is None else (Event(0.0, "trip", lost),)
    return simulate(myopic, mission, events, policy="rho", forecast="persistence")


def _all_running(ship: Ship) -> Ship:
    """The most that the ship can carry: every engine on the bus for good, and heavy consumers let in."""
    running = {"start_s": None, "initial_online": True, "fuel": None}
    generators = tuple(
        unit.model_copy(update=running) if unit.burns_fuel else unit for unit in ship.generators
    )
    loads = tuple(load.model_copy(update={"heavy": False}) for load in ship.loads)
    return ship.model_copy(update={"generators": generators, "loads": loads})


def _unramped(ship: Ship, fill: float) -> Ship:
    """With no ramp limits, one step reaches the steady state. `fill` is the share of usable energy held."""
    generators = tuple(unit.model_copy(update={"ramp_mw_s": None}) for unit in ship.generators)
    storage = tuple(
        unit.model_copy(
            update={"ramp_mw_s": None, "initial_soc": unit.soc_min + fill * (unit.soc_max - unit.soc_min)}
        )
        for unit in ship.storage
    )
    return ship.model_copy(update={"generators": generators, "storage": storage})


def _running_as(ship: Ship, settled: Run) -> Ship:
    """The ship with its real ramps, starting from a steady state."""
    generators = tuple(
        unit.model_copy(update={"initial_mw": power_mw})
        for unit, power_mw in zip(ship.generators, settled.generator_mw[0].tolist(), strict=True)
    )
    storage = tuple(
        unit.model_copy(update={"initial_mw": power_mw, "initial_soc": before.initial_soc})
        for unit, before, power_mw in zip(
            ship.storage, settled.ship.storage, settled.storage_mw[0].tolist(), strict=True
        )
    )
    return ship.model_copy(update={"generators": generators, "storage": storage})


def _compare(run: Run, intact: Run | None) -> Shedding:
    loads, demand_mw = run.ship.loads, run.demand_mw[0]
    lowered_mw = demand_mw * ((1.0 if intact is None else intact.served[0]) - run.served[0])
    lowered = [i for i in np.argsort(-lowered_mw, kind="stable") if lowered_mw[i] > NEGLIGIBLE * demand_mw[i]]
    short = np.flatnonzero((demand_mw > 0) & (run.served[0] < 1 - NEGLIGIBLE))
    imbalance_mw = abs(float(run.imbalance_mw[0]))
    return Shedding(
        max(float(lowered_mw.sum()), 0.0),
        tuple(loads[i].id for i in lowered),
        tuple(loads[i].id for i in short if loads[i].is_vital_in(run.modes[0])),
        imbalance_mw if imbalance_mw > NEGLIGIBLE * demand_mw.sum() else 0.0,
    )
