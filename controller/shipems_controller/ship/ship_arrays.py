"""The ship as arrays. Sources are the generators followed by the storage units."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shipems_protocol.arrays import Flags, Floats, Integers
from shipems_protocol.ship.ship import Generator, Line, Load, Ship, Storage

# A drive of at least this share of the generation is kept steady, and even with its twins.
LARGE_LOAD = 0.05
# Twins do like work while each asks for within this share of their mean.
LIKE_WORK = 0.3
# For a ship with no second feeds, or with every load on its own bus.
OWN_FEEDS: Flags = np.zeros(0, bool)


def each_of(*columns: NDArray[Any]) -> Iterator[tuple[Any, ...]]:
    """Each device's or island's values, as plain numbers. For so few, a loop costs less than arrays do."""
    return zip(*map(np.ndarray.tolist, columns), strict=True)


def _floats(values: Iterable[float]) -> Floats:
    return np.array(list(values), float)


def _reach_mw(unit: Generator | Storage, span_mw: float, period_s: float) -> float:
    """How far a unit moves in one period. No limit is the same as crossing its whole span."""
    return span_mw if unit.ramp_mw_s is None else min(span_mw, unit.ramp_mw_s * period_s)


class Generators:
    def __init__(self, ship: Ship, bus: Integers) -> None:
        units, control = ship.generators, ship.control
        self.ids = [unit.id for unit in units]
        self.bus = bus
        self.max_mw = _floats(unit.max_mw for unit in units)
        self.cap_mw = self.max_mw * control.generator_load_limit
        self.min_mw = np.minimum(_floats(unit.min_mw for unit in units), self.cap_mw)
        self.reach_mw = _floats(_reach_mw(unit, 3 * unit.max_mw, control.period_s) for unit in units)
        self.ramped = self.reach_mw < self.cap_mw
        self.step_mw = _floats(unit.step_mw for unit in units) * self.ramped


class Stores:
    def __init__(self, ship: Ship, bus: Integers) -> None:
        units, control = ship.storage, ship.control
        self.ids = [unit.id for unit in units]
        self.bus = bus
        self.kinds = sorted({unit.kind for unit in units})
        self.kind = np.array([self.kinds.index(unit.kind) for unit in units], np.intp)
        self.alpha = _floats(getattr(control.alpha, unit.kind) for unit in units)
        self.max_mw = _floats(unit.max_mw for unit in units)
        self.max_charge_mw = _floats(unit.charge_limit_mw for unit in units)
        self.capacity_mj = _floats(unit.capacity_mj for unit in units)
        self.efficiency = _floats(unit.efficiency for unit in units)
        # The floor is `soc_cutoff` where there are vital loads to use it, and this much above it is theirs.
        has_vital = any(load.vital for load in ship.loads)
        self.soc_min = _floats(unit.lowest_soc if has_vital else unit.soc_min for unit in units)
        self.vital_only_mj = (_floats(unit.soc_min for unit in units) - self.soc_min) * self.capacity_mj
        self.soc_max = _floats(unit.soc_max for unit in units)
        self.span_mj = (self.soc_max - self.soc_min) * self.capacity_mj
        span_mw = self.max_mw + self.max_charge_mw
        self.reach_mw = _floats(
            _reach_mw(u, s, control.period_s) for u, s in zip(units, span_mw, strict=True)
        )
        self.ramped = self.reach_mw < span_mw
        self.step_mw = _floats(unit.step_mw for unit in units) * self.ramped

    def stored_mj(self, soc: Floats) -> Floats:
        """Energy above the floor."""
        return np.maximum((soc - self.soc_min) * self.capacity_mj, 0.0)

    def soc_after(self, soc: Floats, power_mw: Floats, duration_s: float) -> Floats:
        """Either way, losses leave it with less."""
        drawn_mw = np.maximum(power_mw / self.efficiency, power_mw * self.efficiency)
        return np.asarray(soc - drawn_mw * duration_s / self.capacity_mj)


class Loads:
    def __init__(self, ship: Ship, bus: Integers, alternate_bus: Integers) -> None:
        loads: tuple[Load, ...] = ship.loads
        self.ids = [load.id for load in loads]
        self.place = {name: at for at, name in enumerate(self.ids)}
        # Each one's own bus. `Topology.load_bus` is where it is fed from now.
        self.bus = bus
        # The loads that have a second feed, and its bus. Flags named `alternate` are in this order.
        self.two_fed = np.flatnonzero([load.alternate_bus is not None for load in loads])
        self.alternate_bus = alternate_bus
        self.rated_mw = _floats(load.rated_mw for load in loads)
        # 0 for a continuous load.
        self.steps = _floats(load.steps or 0 for load in loads)
        self.stepped = self.steps > 0
        self.min_off_s = _floats(ship.min_off_s(load) for load in loads) * self.stepped
        # Modes by loads.
        self.weight = np.array([[load.weight_in(mode) for load in loads] for mode in ship.modes], float)
        self.vital = np.array([[load.is_vital_in(mode) for load in loads] for mode in ship.modes], bool)
        self._divisor = np.maximum(self.steps, 1)
        self.step_fraction = self.stepped / self._divisor
        # Each load has a number that it shares only with its twins, such as the other shaft.
        least_mw = LARGE_LOAD * sum(unit.max_mw for unit in ship.generators)
        self.large_drive = (self.rated_mw >= least_mw) & ~self.stepped
        alone = np.where(self.large_drive, -1, np.arange(len(loads)))
        likeness = np.column_stack([alone, self.rated_mw, self.weight.T, self.vital.T])
        self.twin: Integers = np.unique(likeness, axis=0, return_inverse=True)[1].ravel()
        self._twin_count = np.bincount(self.twin).astype(float)
        self.has_twin = self._twin_count[self.twin] > 1

    def feeds(self, alternate: Flags) -> tuple[Integers, Integers]:
        """For each load with a second feed, the bus that it is on, and the other."""
        own = self.bus[self.two_fed]
        return np.where(alternate, self.alternate_bus, own), np.where(alternate, own, self.alternate_bus)

    def bus_on(self, alternate: Flags) -> Integers:
        """Each load's bus, with these on their second feeds."""
        if not len(alternate):
            return self.bus
        bus = self.bus.copy()
        bus[self.two_fed[alternate]] = self.alternate_bus[alternate]
        return bus

    def mean_of_twins(self, demand_mw: Floats) -> Floats:
        """Each twin's demand as their mean, unless they are doing different work."""
        return np.where(*self._at_like_work(demand_mw), demand_mw)

    def _at_like_work(self, demand_mw: Floats) -> tuple[Flags, Floats]:
        mean_mw = (np.bincount(self.twin, demand_mw) / self._twin_count)[self.twin]
        return np.abs(demand_mw - mean_mw) <= LIKE_WORK * mean_mw, mean_mw

    def evened(self, load_mw: Floats, wanted_mw: Floats, island: Integers) -> Floats:
        """The same power, with the twins in each island cut by the same share."""
        if not np.count_nonzero((load_mw < wanted_mw) & self.has_twin):
            return load_mw
        alike = self.has_twin & self._at_like_work(wanted_mw)[0]
        group = (self.twin + len(self.twin) * island + 1) * alike
        share = np.bincount(group, load_mw) / np.maximum(np.bincount(group, wanted_mw), 1e-300)
        return np.where(alike, wanted_mw * np.minimum(share[group], 1), load_mw)

    def nearest_level(self, fraction: Floats) -> Floats:
        """Fractions moved to the nearest that each load allows."""
        return np.where(self.stepped, np.rint(fraction * self.steps) / self._divisor, fraction)


class Lines:
    def __init__(self, ship: Ship, from_bus: Integers, to_bus: Integers) -> None:
        lines: tuple[Line, ...] = ship.lines
        self.ids = [line.id for line in lines]
        self.from_bus, self.to_bus = from_bus, to_bus
        self.max_mw = _floats(line.max_mw for line in lines)
        reactance = _floats(line.reactance for line in lines)
        self.reactance = reactance / np.median(reactance) if lines else reactance


class ShipArrays:
    """Everything about a ship that never changes while it runs."""

    def __init__(self, ship: Ship) -> None:
        number = {bus: index for index, bus in enumerate(ship.buses)}

        def numbered(buses: Iterable[str]) -> Integers:
            return np.array([number[bus] for bus in buses], np.intp)

        self.ship, self.control, self.period_s = ship, ship.control, ship.control.period_s
        self.bus_count = len(number)
        self.survives_bus = [ship.control.survive_in(mode) == "bus" for mode in ship.modes]
        self.generators = Generators(ship, numbered(unit.bus for unit in ship.generators))
        self.stores = Stores(ship, numbered(unit.bus for unit in ship.storage))
        self.loads = Loads(
            ship,
            numbered(load.bus for load in ship.loads),
            numbered(load.alternate_bus for load in ship.loads if load.alternate_bus is not None),
        )
        self.lines = Lines(
            ship, numbered(line.from_bus for line in ship.lines), numbered(line.to_bus for line in ship.lines)
        )
        # A ship file from before drops were armed for lines means what it always did.
        self.arms_lines = bool(ship.lines) and (
            ship.control.frequency_hz is not None
            or any(self.survives_bus)
            or len(self.loads.two_fed) > 0
            or any(line.close_s is not None for line in ship.lines)
        )
        self.source_ids = self.generators.ids + self.stores.ids
        self.source_bus = np.concatenate([self.generators.bus, self.stores.bus])
        # The most that each source is rated for, either way.
        self.rating_mw = np.append(self.generators.max_mw, self.stores.max_mw.clip(self.stores.max_charge_mw))
        self.reach_mw = np.append(self.generators.reach_mw, self.stores.reach_mw)
        self.step_mw = np.append(self.generators.step_mw, self.stores.step_mw)
        # Where each kind of device stands in an array of sources, or of sources and then lines.
        self.generator_part = slice(0, len(ship.generators))
        self.storage_part = slice(len(ship.generators), len(self.source_ids))
        self.line_part = slice(len(self.source_ids), None)
        self.total_mw = float(self.generators.max_mw.sum() + self.stores.max_mw.sum())
        # Powers closer than this are the same.
        self.tolerance_mw = 1e-6 * self.total_mw

    def by_bus(self, source_mw: Floats, load_mw: Floats, load_bus: Integers) -> Floats:
        """The sources' values less the loads', at each bus."""
        supply_mw = np.bincount(self.source_bus, source_mw, self.bus_count)
        return np.asarray(supply_mw - np.bincount(load_bus, load_mw, self.bus_count), float)
