"""Tells a board that protection has cleared from one that has only gone dark, where no line says so."""

from typing import ClassVar

import numpy as np

from shipems_controller.intake.readings import Readings
from shipems_controller.memory import Remembering, Remembers
from shipems_controller.scheduling.fleet import LAG_PERIODS
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.topology import Topology
from shipems_controller.switchboards.breakers import count_down
from shipems_protocol.arrays import Flags


class FailedBoards(Remembering):
    """A bus has failed if it went dark by losing a line and a source together.

    That holds until it is live again, or until one of its devices is reset and says that it is available.
    """

    REMEMBERS: ClassVar[Remembers] = {
        "failed": ("failed", "buses"),
        "lately_s": ("_lately_s", "buses"),
        "online": ("_online", "sources"),
        "available": ("_available", "switched"),
    }

    def __init__(self, arrays: ShipArrays, readings: Readings) -> None:
        self._arrays, self._readings = arrays, readings
        self.failed = np.zeros(arrays.bus_count, bool)
        # For a line and for a source, how long its loss at each bus still counts as just now.
        self._lately_s = np.zeros((2, arrays.bus_count))
        self._online = np.zeros(len(arrays.source_ids), bool)
        self._available = np.ones(readings.first_load, bool)

    def observe(self, topology: Topology, tripped_lines: Flags, passed_s: float) -> None:
        arrays, readings = self._arrays, self._readings
        online = np.concatenate([topology.generator_online, topology.storage_online])
        available = np.array(readings.available + readings.line_available, bool)
        lost, reset = self._online > online, available > self._available
        # An open line is lost by being locked out.
        tripped_lines = tripped_lines | (available < self._available)[arrays.line_part]
        self._online, self._available = online, available
        if not (lost.any() or tripped_lines.any() or self._lately_s.any() or self.failed.any()):
            return
        lately_s = count_down(self._lately_s, passed_s)
        lately_s[0, self._ends(tripped_lines)] = LAG_PERIODS * arrays.period_s
        lately_s[1, arrays.source_bus[lost]] = LAG_PERIODS * arrays.period_s
        self.failed = (self.failed | lately_s.all(0)) & topology.dark[topology.bus_island]
        mended = [*self._ends(reset[arrays.line_part]), *arrays.source_bus[reset[: len(online)]].tolist()]
        self.failed[mended], lately_s[:, mended] = False, 0
        self._lately_s = lately_s * ~self.failed

    def quiet_s(self) -> float:
        return 0.0 if self._lately_s.any() else np.inf

    def _ends(self, lines: Flags) -> list[int]:
        return [*self._arrays.lines.from_bus[lines].tolist(), *self._arrays.lines.to_bus[lines].tolist()]
