"""What would have to be shed for good with the breakers in some position. It needs no solver."""

import numpy as np

from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_controller.ship.topology import Topology
from shipems_controller.ship.zones import zones_of
from shipems_protocol.arrays import Flags, Floats, Integers

# A breaker is not moved on the strength of storage that would be empty sooner.
LASTS_S = 300.0
# A vital load is worth its weight, and this many times the highest weight besides.
VITAL_WORTH = 10.0


class Shortfall:
    """For the sets that are `staying` on the bus, at one step's demand."""

    def __init__(self, arrays: ShipArrays, topology: Topology, snapshot: Snapshot, staying: Flags) -> None:
        self._arrays, self._fixed_mw = arrays, snapshot.fixed_mw
        limits, stores, weight = snapshot.limits, arrays.stores, arrays.loads.weight[snapshot.mode]
        self.staying = staying & topology.generator_online
        cap_mw = np.where(
            snapshot.uncontrolled, snapshot.source_mw[arrays.generator_part], limits.generator_cap_mw
        )
        lasting_mw = np.maximum(snapshot.stored_mj - stores.vital_only_mj, 0) * stores.efficiency / LASTS_S
        self._supply_mw = np.append(cap_mw * self.staying, np.minimum(limits.discharge_mw, lasting_mw))
        self.demand_mw, self.vital = snapshot.demand_mw, arrays.loads.vital[snapshot.mode]
        # For each MW that a load goes without. One of no weight is still better served than not.
        top = weight.max() or 1.0
        self.worth = np.maximum(weight, 1e-3 * top) + VITAL_WORTH * top * self.vital
        self._order = np.argsort(self.worth, kind="stable")

    def short_zones(self, closed: Flags, load_bus: Integers, margin: float = 1.0) -> tuple[Flags, Floats]:
        """The buses of each, and what it lacks. The smallest come first."""
        arrays, zones = self._arrays, zones_of(self._arrays, closed.tobytes())
        bus_mw = margin * np.bincount(load_bus, self.demand_mw, arrays.bus_count) + self._fixed_mw
        lack_mw = zones.buses @ bus_mw - zones.sources @ self._supply_mw - zones.import_mw
        short = zones.inner_first[lack_mw[zones.inner_first] > arrays.tolerance_mw]
        return zones.buses[short] > 0, lack_mw[short]

    def shed_mw(self, closed: Flags, load_bus: Integers, margin: float = 1.0) -> Floats:
        """By load: the cheapest in each zone that is short."""
        wanted_mw, shed_mw = margin * self.demand_mw, np.zeros_like(self.demand_mw)
        for buses, lack_mw in zip(*self.short_zones(closed, load_bus, margin), strict=True):
            here = self._order[buses[load_bus[self._order]]]
            left_mw, needed_mw = (wanted_mw - shed_mw)[here], lack_mw - shed_mw[here].sum()
            shed_mw[here] += np.clip(needed_mw - (np.cumsum(left_mw) - left_mw), 0, left_mw)
        return shed_mw
