"""What each source has left of its `step_mw`. Outrunning the ramp spends it, and the ramp refills it."""

from typing import ClassVar

import numpy as np

from shipems_controller.memory import Remembering, Remembers
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Floats

_DOWN_AND_UP = np.array([[-1.0], [1.0]])


class StepAllowance(Remembering):
    """Allowances have two rows, for falling and for rising."""

    REMEMBERS: ClassVar[Remembers] = {
        "spent_mw": ("_spent_mw", "sources"),
        "from_mw": ("_from_mw", "sources"),
    }

    def __init__(self, arrays: ShipArrays) -> None:
        self._arrays, self._any = arrays, bool(arrays.step_mw.any())
        # As of the last snapshot that was answered. The power is NaN for a source that was off the bus.
        self._spent_mw = np.zeros((2, len(arrays.source_ids)))
        self._from_mw = np.full(len(arrays.source_ids), np.nan)

    def left_mw(self, topology: Topology, source_mw: Floats) -> Floats | None:
        """Once the sources have moved to these powers; None on a ship that has no `step_mw`."""
        return np.maximum(topology.step_mw - self._spent_at_mw(source_mw), 0.0) if self._any else None

    def rest(self, source_mw: Floats, periods: int) -> None:
        """The sources have moved to these powers in one period, and stood there for the rest."""
        self._spent_mw = np.maximum(self._spent_at_mw(source_mw) - (periods - 1) * self._arrays.reach_mw, 0)
        self._from_mw = source_mw + 0 * self._from_mw

    def _spent_at_mw(self, source_mw: Floats) -> Floats:
        moved_mw = _DOWN_AND_UP * (source_mw - self._from_mw)
        return np.asarray(np.fmax(self._spent_mw + moved_mw - self._arrays.reach_mw, 0.0))

    def note(self, topology: Topology, snapshot: Snapshot) -> None:
        if snapshot.step_mw is not None:
            self._spent_mw = topology.step_mw - snapshot.step_mw
            self._from_mw = np.where(topology.step_mw > 0.0, snapshot.source_mw, np.nan)
