"""What more each island could take up before the next command, and each drive's share of it."""

from typing import NamedTuple

import numpy as np

from shipems_controller.safety.fast_shedding import sustained_mw
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Plan, Snapshot
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Floats

# A drive that has been steady shares as one that rises by this much of its rating in a step.
LEAST_RISE = 0.02
# A vital drive's share counts this many times.
VITAL_SHARE = 3.0


class PowerLimits(NamedTuple):
    # By island, and by load.
    available_mw: Floats
    limit_mw: Floats


class PowerLimiter:
    def __init__(self, arrays: ShipArrays) -> None:
        self._arrays, ship, drives = arrays, arrays.ship, ~arrays.loads.stepped
        # On an AC ship, storage with no droop waits for its next setpoint unless it holds the bus.
        self._waiting = [
            at
            for at, unit in enumerate(ship.storage)
            if not (ship.control.frequency_hz is None or unit.droop)
        ]
        self._topped_mw = (arrays.generators.cap_mw + arrays.generators.max_mw) / 2
        self._least_rise_mw = LEAST_RISE * arrays.loads.rated_mw
        self._shares = drives * np.where(arrays.loads.vital, VITAL_SHARE, 1.0)

    def limits(
        self, topology: Topology, snapshot: Snapshot, plan: Plan, demand_mw: Floats, rise_mw: Floats
    ) -> PowerLimits:
        """Drives that are served in full share what is available, each by how fast it has lately risen."""
        island = topology.load_island
        injections_mw = snapshot.injections_mw(
            self._arrays, self._most_mw(topology, snapshot, plan), snapshot.demand_mw * plan.served
        )
        available_mw = np.maximum(topology.total(topology.bus_island, injections_mw), 0.0)
        shares = self._shares[snapshot.mode] * (rise_mw + self._least_rise_mw) * (plan.served >= 1.0)
        return PowerLimits(
            available_mw, demand_mw * plan.served + available_mw[island] * topology.shares(island, shares)
        )

    def _most_mw(self, topology: Topology, snapshot: Snapshot, plan: Plan) -> Floats:
        """A set may give half of its margin for a period. One that is held to less has no margin."""
        arrays, sets, stores = self._arrays, self._arrays.generator_part, self._arrays.storage_part
        most_mw, generators = sustained_mw(arrays, snapshot), arrays.generators
        reach_mw = snapshot.source_mw[sets] + topology.generator_reach_mw
        if snapshot.step_mw is not None:
            reach_mw += snapshot.step_mw[1, sets]
        topped_mw = np.minimum(reach_mw, self._topped_mw)
        np.copyto(most_mw[sets], topped_mw, where=most_mw[sets] == generators.cap_mw)
        for at in self._waiting:
            if not topology.storage_alone[at]:
                most_mw[stores.start + at] = plan.source_mw[stores.start + at]
        return np.asarray(np.maximum(most_mw, plan.source_mw))
