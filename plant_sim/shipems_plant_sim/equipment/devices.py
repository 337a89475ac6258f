"""A ship's ratings as arrays, and the limits that each device keeps by itself."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from shipems_protocol.arrays import Flags, Floats, Integers
from shipems_protocol.ship.ship import Generator, Load, Ship, Storage

# A fraction this close under one of a load's steps is that step, rounded on its way here.
STEP_TOLERANCE = 1e-4
# For a generator with no `max_mva`.
RATED_POWER_FACTOR = 0.8


@dataclass
class Operation:
    """The power of each source and the fraction allowed of each load, as asked for or as run."""

    generator_mw: Floats
    storage_mw: Floats
    served: Floats


def _floats(values: Iterable[float | None]) -> Floats:
    """None, which the ship file uses for unlimited, becomes infinity."""
    return np.array([math.inf if value is None else value for value in values], dtype=float)


class Ramp:
    """A rate, and an allowance beyond it in each direction, which refills at that rate."""

    def __init__(self, units: tuple[Generator, ...] | tuple[Storage, ...]) -> None:
        self.mw_s = _floats(unit.ramp_mw_s for unit in units)
        self._step_mw = _floats(unit.step_mw for unit in units)
        self._any_step = bool(self._step_mw.any())
        self._up_mw, self._down_mw = self._step_mw, self._step_mw

    def within(self, wanted_mw: Floats, present_mw: Floats, span_s: float) -> Floats:
        reach_mw = self.mw_s * span_s
        return wanted_mw.clip(present_mw - reach_mw - self._down_mw, present_mw + reach_mw + self._up_mw)

    def spend(self, change_mw: Floats | float, span_s: float) -> None:
        if self._any_step:
            reach_mw = self.mw_s * span_s
            self._up_mw = (self._up_mw + reach_mw - change_mw).clip(0.0, self._step_mw)
            self._down_mw = (self._down_mw + reach_mw + change_mw).clip(0.0, self._step_mw)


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
        self.max_mva = _floats(unit.max_mva or unit.max_mw / RATED_POWER_FACTOR for unit in ship.generators)
        self.ramp = Ramp(ship.generators)
        self.droop = _floats(unit.droop or ship.dynamics.generator_droop for unit in ship.generators)
        self.is_engine = np.array([unit.burns_fuel for unit in ship.generators], dtype=bool)
        self.plugged_by_mode = np.array([unit.connected is not None for unit in ship.generators], dtype=bool)
        self.any_plugged_by_mode = bool(self.plugged_by_mode.any())
        self.connected = {
            mode: np.array([unit.is_connected_in(mode) for unit in ship.generators], dtype=bool)
            for mode in ship.modes
        }
        self.usable_mw = np.maximum(self.max_mw * ship.control.generator_load_limit, self.min_mw)
        self.start_s = _floats(unit.start_s for unit in ship.generators)
        self.startable = np.isfinite(self.start_s)
        self.any_startable = bool(self.startable.any())

    def follow(self, wanted_mw: Floats, present_mw: Floats, online: Flags, span_s: float) -> Floats:
        """The power nearest the wanted one. The ramp comes last, so a unit under its minimum climbs."""
        rated_mw = wanted_mw.clip(self.min_mw, self.max_mw)
        return np.where(
            online, self.ramp.within(rated_mw, self.unburdened(present_mw, rated_mw), span_s), 0.0
        )

    def unburdened(self, present_mw: Floats, wanted_mw: Floats) -> Floats:
        """Where a ramp starts: an overload is thrown off at once."""
        return np.minimum(present_mw, np.maximum(self.usable_mw, wanted_mw))


class StorageUnits(_Devices):
    def __init__(self, ship: Ship) -> None:
        super().__init__(ship, ship.storage)
        self.max_mw = _floats(unit.max_mw for unit in ship.storage)
        self.charge_mw = _floats(unit.charge_limit_mw for unit in ship.storage)
        self.ramp = Ramp(ship.storage)
        # On an AC ship, a converter with no droop only follows its setpoint.
        otherwise = None if ship.control.frequency_hz else ship.dynamics.storage_droop
        self.droop = _floats(unit.droop or otherwise for unit in ship.storage)
        self.capacity_mj = _floats(unit.capacity_mj for unit in ship.storage)
        self.efficiency = _floats(unit.efficiency for unit in ship.storage)
        self.soc_min = _floats(unit.soc_min for unit in ship.storage)
        self.soc_cutoff = _floats(unit.lowest_soc for unit in ship.storage)
        self.soc_max = _floats(unit.soc_max for unit in ship.storage)

    def energy_bounds_mj(self, soc: Floats) -> tuple[Floats, Floats]:
        """The least and most energy that each unit can still give to the bus."""
        room_mj = np.maximum(self.soc_max - soc, 0.0) * self.capacity_mj / self.efficiency
        return -room_mj, np.maximum(soc - self.soc_cutoff, 0.0) * self.capacity_mj * self.efficiency

    def bounds_mw(self, soc: Floats, online: Flags, span_s: Floats | float) -> tuple[Floats, Floats]:
        """The least and most power that each unit can keep up for `span_s`."""
        lowest_mj, highest_mj = self.energy_bounds_mj(soc)
        lowest_mw = 0.0 - np.minimum(self.charge_mw, -lowest_mj / span_s) * online
        return lowest_mw, np.minimum(self.max_mw, highest_mj / span_s) * online

    def follow(
        self, wanted_mw: Floats, present_mw: Floats, bounds_mw: tuple[Floats, Floats], span_s: float
    ) -> Floats:
        """The power nearest the wanted one. The bounds come last: an empty unit stops whatever its ramp."""
        return self.ramp.within(wanted_mw, present_mw, span_s).clip(*bounds_mw)

    def soc_after(self, soc: Floats, power_mw: Floats, span_s: Floats | float) -> Floats:
        cell_mw = np.where(power_mw > 0, power_mw / self.efficiency, power_mw * self.efficiency)
        return (soc - cell_mw * span_s / self.capacity_mj).clip(0.0, 1.0)


class Loads(_Devices):
    def __init__(self, ship: Ship) -> None:
        super().__init__(ship, ship.loads)
        self.places = {name: place for place, name in enumerate(self.ids)}
        self.any_feeds_back = any(load.feeds_back for load in ship.loads)
        buses = {bus: place for place, bus in enumerate(ship.buses)}
        # `bus` is the one that feeds it now.
        self.own_bus = self.bus
        self._other_bus = np.array(
            [buses[load.alternate_bus or load.bus] for load in ship.loads], dtype=np.intp
        )
        self.has_second_feed: Flags = self._other_bus != self.own_bus
        self.any_second_feed = bool(self.has_second_feed.any())
        self.on_alternate = np.zeros(len(self.ids), dtype=bool)
        self.transfer_s = _floats(load.transfer_s for load in ship.loads)
        self._stepped = np.array([load.steps is not None for load in ship.loads], dtype=bool)
        self._steps = _floats(load.steps or 1 for load in ship.loads)

    def follow(self, wanted: Floats) -> Floats:
        """The largest fraction that each load can take without passing the wanted one."""
        allowed = wanted.clip(0.0, 1.0)
        stepped = np.floor(allowed * self._steps + STEP_TOLERANCE) / self._steps
        return np.where(self._stepped, stepped, allowed)

    def limited(self, served: Floats, demand_mw: Floats, limit_mw: Floats) -> Floats:
        """Fractions that keep each load with no steps within its limit."""
        over = ~self._stepped & (demand_mw * served > limit_mw)
        return np.divide(limit_mw, demand_mw, out=served.copy(), where=over)

    def move(self, moving: Flags) -> None:
        """Put these on their other feed."""
        self.on_alternate = self.on_alternate ^ moving
        self.bus = np.where(self.on_alternate, self._other_bus, self.own_bus)


class Lines:
    def __init__(self, ship: Ship) -> None:
        buses = {bus: place for place, bus in enumerate(ship.buses)}
        self.ids = [line.id for line in ship.lines]
        ends = [(buses[line.from_bus], buses[line.to_bus]) for line in ship.lines]
        self.ends: Integers = np.array(ends, dtype=np.intp).reshape(-1, 2)
        self.close_s = _floats(line.close_s for line in ship.lines)
        self.operated = np.isfinite(self.close_s)
        self.any_operated = bool(self.operated.any())


class Equipment:
    """Everything on board that gives, carries or takes power."""

    def __init__(self, ship: Ship) -> None:
        self.generators = Generators(ship)
        self.storage = StorageUnits(ship)
        self.lines = Lines(ship)
        self.loads = Loads(ship)
