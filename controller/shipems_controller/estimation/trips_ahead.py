"""Works out, while idle, the islands, zones and reserves that each single trip would leave."""

from collections.abc import Callable

import numpy as np

from shipems_controller.estimation.estimator import Estimator
from shipems_controller.ship.limits import Limits
from shipems_controller.ship.reserves import reserves_for
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_controller.ship.topology import MOST_TRIPS_AHEAD, Topology


class TripsAhead:
    """It only fills caches, so how far it got changes no command."""

    def __init__(self, arrays: ShipArrays, estimator: Estimator) -> None:
        self._arrays, self._estimator = arrays, estimator
        sizes_mw = np.concatenate([arrays.generators.max_mw, arrays.stores.max_mw, arrays.lines.max_mw])
        self._largest_first = np.argsort(-sizes_mw, kind="stable")
        self._begun_for: tuple[Topology, Limits] | None = None
        self._waiting: list[int] = []

    def work(self, topology: Topology, snapshot: Snapshot, interrupted: Callable[[], bool]) -> None:
        if (topology, snapshot.limits) != self._begun_for:
            self._begun_for, order = (topology, snapshot.limits), self._largest_first
            self._waiting = order[snapshot.online[order]][:MOST_TRIPS_AHEAD].tolist()
        while self._waiting and not interrupted():
            online = snapshot.online.copy()
            online[self._waiting.pop(0)] = False
            after = self._estimator.topologies.of(online, snapshot.held & online[self._arrays.generator_part])
            reserves_for(self._arrays, after, self._estimator.sources.limits(online))
