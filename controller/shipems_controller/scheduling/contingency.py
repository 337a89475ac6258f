"""Whether a lineup can carry the load, and its vital part after the loss of any one set, in every zone."""

from typing import NamedTuple

import numpy as np

from shipems_controller.policies.relief import Relief
from shipems_controller.scheduling.fleet import Fleet
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_controller.ship.topology import Topology
from shipems_controller.ship.zones import zones_for
from shipems_protocol.arrays import Flags, Floats

# A set is stopped only if the others could carry this many times what would start it again.
STOP_MARGIN = 1.02


class Lack(NamedTuple):
    """The MW missing in each zone; negative where there is some to spare."""

    load_mw: Floats
    vital_mw: Floats


class ContingencyCheck:
    """What the sources are good for at one instant."""

    def __init__(
        self, arrays: ShipArrays, fleet: Fleet, topology: Topology, snapshot: Snapshot, standby_mw: Floats
    ) -> None:
        self._arrays, self._topology, self._snapshot = arrays, topology, snapshot
        self.zones = zones = zones_for(arrays, topology)
        limits = snapshot.limits
        self.cap_mw = np.where(topology.generator_online, limits.generator_cap_mw, standby_mw)
        # A set that takes no orders is good for what it gives now.
        np.copyto(self.cap_mw, snapshot.source_mw[arrays.generator_part], where=snapshot.uncontrolled)
        lasting_mw = snapshot.stored_mj * arrays.stores.efficiency / fleet.bridge_s
        self._backing_mw = np.minimum(limits.discharge_mw, lasting_mw)
        self.storage_mw = zones.stores @ self._backing_mw
        self._zone_cap_mw = zones.generators * self.cap_mw

    def supply_mw(self, lineup: Flags) -> Floats:
        return np.asarray(self._zone_cap_mw @ lineup + self.zones.import_mw + self.storage_mw)

    def lack(self, lineup: Flags, load_mw: Floats, vital_mw: Floats) -> Lack:
        """Demand is by zone."""
        supply_mw = self.supply_mw(lineup)
        return Lack(
            load_mw - supply_mw, vital_mw - supply_mw + (self._zone_cap_mw * lineup).max(1, initial=0)
        )

    def stranded_mw(self, lineup: Flags, scale: float) -> float:
        """The load that the DC power flow leaves unserved, as `rules` would relieve the lines.

        Zones say only roughly what a loop can carry. This says more, but takes far longer.
        """
        topology, snapshot = self._topology, self._snapshot
        most_mw, load_mw = np.append(self.cap_mw * lineup, self._backing_mw), scale * snapshot.demand_mw
        island_mw = topology.total(topology.load_island, load_mw)
        island_mw += topology.total(topology.bus_island, snapshot.fixed_mw)
        source_mw = island_mw[topology.source_island] * topology.shares(topology.source_island, most_mw)
        whole, kept_mw = np.ones_like(load_mw), load_mw.copy()
        settled = snapshot._replace(low_mw=0 * most_mw, high_mw=most_mw, demand_mw=load_mw, ceiling=whole)
        Relief(self._arrays, topology, settled, whole, source_mw, kept_mw, most_mw).relieve_lines()
        return float((load_mw - kept_mw).sum())
