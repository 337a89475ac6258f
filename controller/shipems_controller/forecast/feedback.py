"""The energy that loads which feed back, such as a winch that lowers, may leave for storage to take."""

import math
from typing import ClassVar

import numpy as np

from shipems_controller.memory import Remembering, Remembers
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Floats

# Whatever has been seen, the largest such load may feed back its rating for this long.
UNSEEN_S = 15.0
# The largest surplus that was seen is expected again, with this margin, and fades over that long.
MARGIN, FADE_S = 1.25, 1800.0


class Feedback(Remembering):
    """Each bus holds its island's figures, so that they outlast a split."""

    REMEMBERS: ClassVar[Remembers] = {"left_mj": ("_left_mj", "buses"), "most_mj": ("_most_mj", "buses")}

    def __init__(self, arrays: ShipArrays) -> None:
        self._period_s = arrays.period_s
        self._rated_mw = arrays.loads.rated_mw * [load.feeds_back for load in arrays.ship.loads]
        # What the spell that is going on has left so far, and the most that any has.
        self._left_mj, self._most_mj = np.zeros((2, arrays.bus_count))

    def note(self, topology: Topology, snapshot: Snapshot, steps: int) -> None:
        span_s, fed_mw = steps * self._period_s, -topology.total(topology.bus_island, snapshot.fixed_mw)
        surplus_mw = (fed_mw - self._absorbed_mw(topology, snapshot))[topology.bus_island]
        self._left_mj = np.maximum(self._left_mj + surplus_mw * span_s, 0) * (fed_mw > 0)[topology.bus_island]
        self._most_mj = np.maximum(self._most_mj * math.exp(-span_s / FADE_S), self._left_mj)

    def expected_mj(self, topology: Topology, snapshot: Snapshot) -> Floats:
        """By bus, for its whole island."""
        unseen_mw = topology.largest(topology.load_island, self._rated_mw) - self._absorbed_mw(
            topology, snapshot
        )
        return np.maximum(MARGIN * self._most_mj, UNSEEN_S * unseen_mw[topology.bus_island])

    def _absorbed_mw(self, topology: Topology, snapshot: Snapshot) -> Floats:
        """What the other loads take, beyond the least that the sets must give."""
        others_mw = topology.total(topology.load_island, snapshot.demand_mw * (self._rated_mw == 0))
        return others_mw - topology.total(topology.generator_island, snapshot.limits.generator_min_mw)
