"""The faults that are in force, and what the devices that have them do instead of obeying."""

from collections import defaultdict

import numpy as np

from shipems_plant_sim.equipment.devices import Equipment, Operation
from shipems_protocol.arrays import Flags, Floats
from shipems_protocol.ship.mission import Event, EventKind

# As shares of its rating: what an engine gives at its fuel stop, and what it takes to turn with no fuel.
FULL_FUEL, MOTORING = 1.1, -0.12
# These leave every power and reading as it is expected to be.
PLAIN_TO_SEE = ("trip", "restore", "fail_start", "slow_start", "power_factor")


class Faults:
    """Each fault lasts until its device is restored."""

    def __init__(self, equipment: Equipment, isochronous: bool) -> None:
        generators, storage, loads = equipment.generators, equipment.storage, equipment.loads
        self._equipment = equipment
        ids = generators.ids + storage.ids + equipment.lines.ids + loads.ids
        self._places = {name: place for place, name in enumerate(ids)}
        self._edges = np.cumsum([len(generators.ids), len(storage.ids), len(equipment.lines.ids)])
        self._always_isochronous = generators.is_engine & isochronous
        # By kind and then by device: its value, and when it began.
        self.values: dict[EventKind, dict[str, float]] = defaultdict(dict)
        self._since_s: dict[EventKind, dict[str, float]] = defaultdict(dict)
        self._held = np.zeros(len(ids))
        self._time_s = 0.0
        # Whether any device has yet disobeyed, or any meter lied.
        self.has_misbehaved = False
        self._take_stock()

    def apply(self, event: Event, setpoints: Operation, time_s: float) -> None:
        """A device that sticks keeps its part of `setpoints`."""
        kind, name = event.event, event.target
        self.has_misbehaved |= kind not in PLAIN_TO_SEE
        if kind == "trip" or (place := self._places.get(name)) is None:
            return
        if kind == "stick" and name not in self.values[kind]:
            self._held[place] = self._joined(setpoints)[place]
        if kind == "restore":
            for values in self.values.values():
                values.pop(name, None)
        else:
            self.values[kind][name] = 1.0 if event.value is None else event.value
            self._since_s[kind][name] = time_s
        self._time_s = time_s
        self._take_stock()

    def grow(self, time_s: float) -> None:
        """Let the faults that come on slowly get worse."""
        if self.values["clog"] or self.values["full_fuel"]:
            self._time_s = time_s
            self._bound_engines()

    def heeded(self, setpoints: Operation) -> Operation:
        """The setpoints that the devices act on."""
        if not self.disobeying:
            return setpoints
        generator_mw, storage_mw, _, served = np.split(
            np.where(self._stuck, self._held, self._joined(setpoints)), self._edges
        )
        return Operation(generator_mw, storage_mw, served)

    def derated(self, storage_mw: Floats) -> Floats:
        """Storage power within what is left of each unit's ratings."""
        return storage_mw.clip(-self.charge_max_mw, self.storage_max_mw) if self.disobeying else storage_mw

    def confessions(self) -> dict[str, dict[str, float | bool]]:
        """What each source would add to its telemetry if it reported its limits."""
        generators, storage = self._equipment.generators, self._equipment.storage
        said: dict[str, dict[str, float | bool]] = defaultdict(dict)
        for name in self.values["stick"]:
            if self._places[name] < self._edges[1]:
                said[name]["manual"] = True
        for name, left in self.values["derate"].items():
            if left < 1 and (unit := self._places[name] - len(generators.ids)) < 0:
                said[name]["max_mw"] = left * float(generators.max_mw[unit])
            elif left < 1:
                said[name]["max_mw"] = left * float(storage.max_mw[unit])
                said[name]["max_charge_mw"] = left * float(storage.charge_mw[unit])
        return dict(said)

    def _each(self, kind: EventKind, otherwise: float = 0.0) -> Floats:
        """The value for each device: generators, storage, lines, loads."""
        values = np.full(len(self._places), otherwise)
        for name, value in self.values[kind].items():
            values[self._places[name]] = value
        return values

    def _progress(self, kind: EventKind) -> Floats:
        """For each generator, how much of the fault's time has passed; NaN for one that is free of it."""
        passed = np.full(self._edges[0], np.nan)
        for name, lasts_s in self.values[kind].items():
            age_s = self._time_s - self._since_s[kind][name]
            passed[self._places[name]] = min(age_s / lasts_s, 1.0) if lasts_s else 1.0
        return passed

    def _take_stock(self) -> None:
        storage, generators = self._equipment.storage, slice(self._edges[0])
        self._stuck = self._each("stick") > 0
        self.generator_stuck, self.storage_stuck, self.line_stuck, self.load_stuck = np.split(
            self._stuck, self._edges
        )
        self._generator_left, storage_left, *_ = np.split(self._each("derate", 1.0), self._edges)
        self.storage_max_mw: Floats = storage.max_mw * storage_left
        self.charge_max_mw: Floats = storage.charge_mw * storage_left
        self.fails_to_start: Flags = self._each("fail_start")[generators] > 0
        self.start_late_s, self.stop_late_s = (self._each(kind)[generators] for kind in _LATE)
        self.isochronous: Flags = self._always_isochronous | (self._each("isochronous")[generators] > 0)
        self.reads_closed: Flags = self._each("breaker_reads")[: self._edges[2]] > 0
        self.power_factor = self._each("power_factor", np.nan)[self._edges[2] :]
        self.disobeying = any(self.values[kind] for kind in _DISOBEDIENT)
        self._bound_engines()

    def _bound_engines(self) -> None:
        rating_mw = self._equipment.generators.max_mw
        fuel_left = np.fmin(self._generator_left, 1.0 - self._progress("clog"))
        opened = MOTORING + (FULL_FUEL - MOTORING) * self._progress("full_fuel")
        # What each generator gives whatever its governor asks; minus infinity for a sound one.
        self.generator_forced_mw: Floats = np.fmax(opened * fuel_left, -np.inf) * rating_mw
        self.generator_max_mw: Floats = np.maximum(rating_mw * fuel_left, self.generator_forced_mw)

    def _joined(self, operation: Operation) -> Floats:
        lines = np.zeros(len(self._equipment.lines.ids))
        return np.concatenate([operation.generator_mw, operation.storage_mw, lines, operation.served])


_LATE: tuple[EventKind, ...] = ("slow_start", "slow_stop")
_DISOBEDIENT: tuple[EventKind, ...] = ("stick", "derate", "clog", "full_fuel")
