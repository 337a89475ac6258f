"""What the controller would shed on the loss of each generator, storage unit, line and bus."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from shipems.simulation import ClosedLoop, simulated_plant
from shipems.studies.operating_points import OperatingPoint
from shipems_controller.controller import Controller
from shipems_controller.ship.consequences import Consequence, Consequences
from shipems_protocol.ship.mission import Event, Mission
from shipems_protocol.ship.run import Run
from shipems_protocol.ship.ship import Generator, Ship, Storage

Source = TypeVar("Source", Generator, Storage)

# Less than this share of a load, or of all demand, is the solver's rounding.
NEGLIGIBLE = 1e-5


@dataclass(frozen=True)
class Shedding:
    """The controller's answer to one loss."""

    # Beyond what the intact ship sheds; the loads are in order of size.
    extra_mw: float
    loads: tuple[str, ...]
    # All that are short, whether or not the intact ship could carry them, but those that go with a bus.
    vital: tuple[str, ...]
    imbalance_mw: float


@dataclass(frozen=True)
class Contingency:
    """One loss, or the intact ship where `device` is None."""

    kind: str
    device: str | None
    at_once: Shedding
    storage_empty: Shedding
    # The controller's own analysis, as in its status.
    found: Consequence
    # The lines that the mode keeps open.
    opened: tuple[str, ...]

    @property
    def sheds_vital(self) -> bool:
        """By the analysis, now or once storage is empty; or in the step itself, for a ramp or a loop."""
        found = self.found
        return bool(
            found.lack_mw or found.endurance_s is not None or self.at_once.vital or self.storage_empty.vital
        )


def study_losses(ship: Ship, point: OperatingPoint) -> Iterator[Contingency]:
    """The ship as it stands first, and then each loss."""
    ship = _derated(_all_running(ship), dict(point.derated))
    steady = _loop(_unramped(ship, fill=0.5), point, None)
    situation, arrays = steady.look(), steady.controller.arrays
    assert situation is not None
    analysis, topology = (
        Consequences(arrays, situation.topology, situation.snapshot, every=True),
        situation.topology,
    )
    steady.act()
    ships = (_running_as(ship, steady.run()), _unramped(ship, fill=0.0))
    intact = [_step(variant, point, None) for variant in ships]
    lines = zip(ship.lines, topology.line_online, strict=True)
    opened = tuple(line.id for line, closed in lines if not closed and point.mode in line.open_in)
    for case, loss in enumerate(analysis.losses):
        found = analysis.of(case)
        if loss.kind == "nothing":
            at_once, empty = (_compare(run, None, []) for run in intact)
            yield Contingency("intact ship", None, at_once, empty, found, opened)
        elif (name := loss.name(arrays)) not in point.out:
            runs = (_step(variant, point, name) for variant in ships)
            at_once, empty = (_compare(*pair, found.lost) for pair in zip(runs, intact, strict=True))
            yield Contingency(loss.kind, name, at_once, empty, found, opened)


def _loop(ship: Ship, point: OperatingPoint, lost: str | None) -> ClosedLoop:
    # Planning one step asks what can be carried, not how storage is best rationed.
    myopic = ship.model_copy(update={"control": ship.control.model_copy(update={"horizon_steps": 1})})
    mission = Mission(np.zeros(1), point.demand_mw[np.newaxis], (point.mode,) if point.mode else None)
    events = [Event(0.0, "trip", name) for name in (*point.out, lost) if name]
    return ClosedLoop(
        Controller(myopic, "rho"), simulated_plant(myopic, mission, events, "persistence", "ideal", 0)
    )


def _step(ship: Ship, point: OperatingPoint, lost: str | None) -> Run:
    loop = _loop(ship, point, lost)
    loop.look()
    loop.act()
    return loop.run()


def _derated(ship: Ship, left: dict[str, float]) -> Ship:
    """With each source's ratings at the share that is left of them."""

    def lowered(unit: Source, *keys: str) -> Source:
        share = max(left.get(unit.id, 1.0), NEGLIGIBLE)
        return unit.model_copy(update={key: share * getattr(unit, key) for key in keys})

    generators = tuple(lowered(unit, "max_mw", "min_mw") for unit in ship.generators)
    storage = tuple(lowered(unit, "max_mw") for unit in ship.storage)
    return ship.model_copy(update={"generators": generators, "storage": storage})


def _all_running(ship: Ship) -> Ship:
    """The most that the ship can carry: every engine on the bus, heavy consumers let in, and no breaks."""
    running = {"start_s": None, "initial_online": True, "fuel": None}
    generators = tuple(
        unit.model_copy(update=running) if unit.burns_fuel else unit for unit in ship.generators
    )
    loads = tuple(load.model_copy(update={"heavy": False, "transfer_s": 0.0}) for load in ship.loads)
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


def _compare(run: Run, intact: Run | None, lost: list[int]) -> Shedding:
    loads, demand_mw = run.ship.loads, run.demand_mw[0]
    lowered_mw = demand_mw * ((1.0 if intact is None else intact.served[0]) - run.served[0])
    lowered = [i for i in np.argsort(-lowered_mw, kind="stable") if lowered_mw[i] > NEGLIGIBLE * demand_mw[i]]
    short = np.flatnonzero((demand_mw > 0) & (run.served[0] < 1 - NEGLIGIBLE))
    imbalance_mw = abs(float(run.imbalance_mw[0]))
    return Shedding(
        max(float(lowered_mw.sum()), 0.0),
        tuple(loads[i].id for i in lowered),
        tuple(loads[i].id for i in short if i not in lost and loads[i].is_vital_in(run.modes[0])),
        imbalance_mw if imbalance_mw > NEGLIGIBLE * demand_mw.sum() else 0.0,
    )
