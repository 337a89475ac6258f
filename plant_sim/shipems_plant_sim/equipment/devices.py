"""A ship's ratings as arrays, and the limits that each device keeps by itself."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from shipems_protocol.arrays import Flags, Floats, Integers
from shipems_protocol.ship.ship import Generator, Load, Ship, Storage

# A fraction this close under one of a load's steps is that step, rounded on its way here.
STEP_TOLERANCE = 1e-4


@dataclass
class Operation:
    """The power of each source and the fraction allowed of each load, as asked for or as run."""

    generator_mw: Floats
    storage_mw: Floats
    served: Floats


def _floats(values: Iterable[float | None]) -> Floats:
    """None, which the ship file uses for unlimited, becomes infinity."""
    return np.array([math.inf if value is None else value for value in values], dtype=float)


class _Devices:
    def __init__(self, ship: Ship, devices: tuple[Generator | Storage | Load, ...]) -> None:
        buses = {bus: place for place, bus in enumerate(ship.buses)}
        self.ids = [device.id for device in devices]
        self.bus: Integers = np.array([buses[device.bus] for device in devices], dtype=np.intp)


class Generators(_Devices):
    def __init__(self, ship: Ship) -> None:
        super().__init__(ship, ship.generators)
        self.max_mw = _floats(unit.max_mw for unit in ship.generators)
        self.min_mw = _floats(unit.min_mw for unit in ship.generators)
        self.ramp_mw_s = _floats(unit.ramp_mw_s for unit in ship.generators)
        self.usable_mw = np.maximum(self.max_mw * ship.control.generator_load_limit, self.min_mw)
        self.start_s = _floats(unit.start_s for unit in ship.generators)
        self.startable = np.isfinite(self.start_s)
        self.any_startable = bool(self.startable.any())

    def follow(self, wanted_mw: Floats, present_mw: Floats, online: Flags, span_s: float) -> Floats:
        """The power nearest the wanted one. The ramp comes last, so a unit under its minimum climbs."""
        reach_mw = self.ramp_mw_s * span_s
        rated_mw = wanted_mw.clip(self.min_mw, self.max_mw)
        return np.where(online, rated_mw.clip(present_mw - reach_mw, present_mw + reach_mw), 0.0)


class StorageUnits(_Devices):
    def __init__(self, ship: Ship) -> None:
        super().__init__(ship, ship.storage)
        self.max_mw = _floats(unit.max_mw for unit in ship.storage)
        self.charge_mw = _floats(unit.charge_limit_mw for unit in ship.storage)
        self.ramp_mw_s = _floats(unit.ramp_mw_s for unit in ship.storage)
        self.capacity_mj = _floats(unit.capacity_mj for unit in ship.storage)
        self.efficiency = _floats(unit.efficiency for unit in ship.storage)
        self.soc_min = _floats(unit.soc_min for unit in ship.storage)
        self.soc_max = _floats(unit.soc_max for unit in ship.storage)

    def energy_bounds_mj(self, soc: Floats) -> tuple[Floats, Floats]:
        """The least and most energy that each unit can still give to the bus."""
        room_mj = np.maximum(self.soc_max - soc, 0.0) * self.capacity_mj / self.efficiency
        return -room_mj, np.maximum(soc - self.soc_min, 0.0) * self.capacity_mj * self.efficiency

    def bounds_mw(self, soc: Floats, online: Flags, span_s: Floats | float) -> tuple[Floats, Floats]:
        """The least and most power that each unit can keep up for `span_s`."""
        lowest_mj, highest_mj = self.energy_bounds_mj(soc)
        lowest_mw = 0.0 - np.minimum(self.charge_mw, -lowest_mj / span_s) * online
        return lowest_mw, np.minimum(self.max_mw, highest_mj / span_s) * online

    def follow(
        self, wanted_mw: Floats, present_mw: Floats, bounds_mw: tuple[Floats, Floats], span_s: float
    ) -> Floats:
        """The power nearest the wanted one. The bounds come last: an empty unit stops whatever its ramp."""
        reach_mw = self.ramp_mw_s * span_s
        return wanted_mw.clip(present_mw - reach_mw, present_mw + reach_mw).clip(*bounds_mw)

    def soc_after(self, soc: Floats, power_mw: Floats, span_s: Floats | float) -> Floats:
        cell_mw = np.where(power_mw > 0, power_mw / self.efficiency, power_mw * self.efficiency)
        return (soc - cell_mw * span_s / self.capacity_mj).clip(0.0, 1.0)


class Loads(_Devices):
    def __init__(self, ship: Ship) -> None:
        super().__init__(ship, ship.loads)
        self.places = {name: place for place, name in enumerate(self.ids)}
        self.any_feeds_back = any(load.feeds_back for load in ship.loads)
        self._stepped = np.array([load.steps is not None for load in ship.loads], dtype=bool)
        self._steps = _floats(load.steps or 1 for load in ship.loads)

    def follow(self, wanted: Floats) -> Floats:
        """The largest fraction that each load can take without passing the wanted one."""
        allowed = wanted.clip(0.0, 1.0)
        stepped = np.floor(allowed * self._steps + STEP_TOLERANCE) / self._steps
        return np.where(self._stepped, stepped, allowed)


class Equipment:
    """Everything on board that gives or takes power."""

    def __init__(self, ship: Ship) -> None:
        self.generators = Generators(ship)
        self.storage = StorageUnits(ship)
        self.loads = Loads(ship)
