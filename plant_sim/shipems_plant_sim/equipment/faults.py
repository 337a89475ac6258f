"""Devices that disobey, and what they do instead."""

import numpy as np

from shipems_plant_sim.equipment.devices import Equipment, Operation
from shipems_protocol.arrays import Floats
from shipems_protocol.ship.mission import Event


class Faults:
    """Which devices are derated, stuck or unable to start."""

    def __init__(self, equipment: Equipment) -> None:
        generators, storage, loads = equipment.generators, equipment.storage, equipment.loads
        self._equipment = equipment
        self._places = {name: place for place, name in enumerate(generators.ids + storage.ids + loads.ids)}
        self._edges = [len(generators.ids), len(generators.ids) + len(storage.ids)]
        # The share of its rating that each device has left.
        self._left = np.ones(len(self._places))
        self._stuck = np.zeros(len(self._places), dtype=bool)
        self._held = np.zeros(len(self._places))
        self.generator_stuck, self.storage_stuck, self.load_stuck = np.split(self._stuck, self._edges)
        # Whether any device has yet disobeyed, or any meter lied.
        self.has_misbehaved = False
        self.fails_to_start = np.zeros(len(generators.ids), dtype=bool)
        self._take_stock()

    def apply(self, event: Event, setpoints: Operation) -> None:
        """A device that sticks keeps its part of `setpoints`."""
        self.has_misbehaved |= event.event in ("derate", "stick", "meter_gain", "meter_freeze")
        if (place := self._places.get(event.target)) is None:
            return
        if event.event == "derate":
            self._left[place] = event.value
        elif event.event == "stick" and not self._stuck[place]:
            self._stuck[place], self._held[place] = True, _joined(setpoints)[place]
        elif event.event == "restore":
            self._left[place], self._stuck[place] = 1.0, False
        if event.event in ("fail_start", "restore") and place < len(self.fails_to_start):
            self.fails_to_start[place] = event.event == "fail_start"
        self._take_stock()

    def heeded(self, setpoints: Operation) -> Operation:
        """The setpoints that the devices act on."""
        if not self.disobeying:
            return setpoints
        return Operation(*np.split(np.where(self._stuck, self._held, _joined(setpoints)), self._edges))

    def derated(self, storage_mw: Floats) -> Floats:
        """Storage power within what is left of each unit's ratings."""
        return storage_mw.clip(-self.charge_max_mw, self.storage_max_mw) if self.disobeying else storage_mw

    def confessions(self) -> dict[str, dict[str, float | bool]]:
        """What each source would add to its telemetry if it reported its limits."""
        limits_mw = np.concatenate([self.generator_max_mw, self.storage_max_mw])
        first_unit, said = self._edges[0], {}
        for place, name in enumerate(self._equipment.generators.ids + self._equipment.storage.ids):
            fields: dict[str, float | bool] = {"manual": True} if self._stuck[place] else {}
            if self._left[place] < 1:
                fields["max_mw"] = float(limits_mw[place])
                if place >= first_unit:
                    fields["max_charge_mw"] = float(self.charge_max_mw[place - first_unit])
            if fields:
                said[name] = fields
        return said

    def _take_stock(self) -> None:
        generators, storage = self._equipment.generators, self._equipment.storage
        generator_left, storage_left, _ = np.split(self._left, self._edges)
        self.generator_max_mw: Floats = generators.max_mw * generator_left
        self.storage_max_mw: Floats = storage.max_mw * storage_left
        self.charge_max_mw: Floats = storage.charge_mw * storage_left
        self.disobeying = bool(self._stuck.any() or (self._left < 1).any())


def _joined(operation: Operation) -> Floats:
    return np.concatenate([operation.generator_mw, operation.storage_mw, operation.served])
