"""Whether a lineup can carry the load, and its vital part after each loss that it must survive."""

from typing import NamedTuple

import numpy as np

from shipems_controller.policies.relief import Relief
from shipems_controller.scheduling.fleet import Fleet
from shipems_controller.ship.losses import Network, Outages, to_survive
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_controller.ship.topology import Topology
from shipems_controller.ship.zones import zones_for
from shipems_protocol.arrays import Flags, Floats

# A set is stopped only if the others could carry this many times what would start it again.
STOP_MARGIN = 1.02
# Storage keeps this many times what security counts on, so that the schedule starts a set first.
FLOOR_MARGIN = 1.3


class Lack(NamedTuple):
    """The MW missing in each row of the outages; negative where there is some to spare."""

    load_mw: Floats
    vital_mw: Floats


def lack_of(
    outages: Outages, load_mw: Floats, vital_mw: Floats, source_mw: Floats, vital_source_mw: Floats
) -> Lack:
    """All demand must be met while nothing is lost, and vital demand after each loss. Both are by row."""
    return Lack(
        load_mw * outages.intact - outages.supply_mw(source_mw), outages.lack_mw(vital_mw, vital_source_mw)
    )


class ContingencyCheck:
    """What the sources are good for at one instant. The lines `to_open` are about to."""

    def __init__(
        self,
        arrays: ShipArrays,
        fleet: Fleet,
        topology: Topology,
        snapshot: Snapshot,
        standby_mw: Floats,
        to_open: tuple[int, ...] = (),
    ) -> None:
        self._arrays, self._topology, self._snapshot = arrays, topology, snapshot
        self.zones, self.to_open = zones_for(arrays, topology), to_open
        self.outages = to_survive(arrays, Network.of(topology), to_open, arrays.survives_bus[snapshot.mode])
        limits, stores = snapshot.limits, arrays.stores
        self.cap_mw = np.where(topology.generator_online, limits.generator_cap_mw, standby_mw)
        # A set that takes no orders is good for what it gives now.
        np.copyto(self.cap_mw, snapshot.source_mw[arrays.generator_part], where=snapshot.uncontrolled)
        # Storage counts for what it can keep up: for any load, and for vital ones.
        ordinary_mj = np.maximum(snapshot.stored_mj - stores.vital_only_mj, 0.0)
        self._backing_mw = np.minimum(limits.discharge_mw, ordinary_mj * stores.efficiency / fleet.bridge_s)
        lasting_mw = snapshot.stored_mj * stores.efficiency / fleet.vital_s[snapshot.mode]
        self._vital_backing_mw = np.minimum(limits.discharge_mw, lasting_mw)
        # By row of the outages.
        self.storage_mw = self.outages.stores.dot(self._backing_mw)

    def supply_mw(self, lineup: Flags) -> Floats:
        """By zone."""
        source_mw = np.concatenate([self.cap_mw * lineup, self._backing_mw])
        return self.outages.supply_mw(source_mw)[: len(self.zones.buses)]

    def lack(self, lineup: Flags, load_mw: Floats, vital_mw: Floats) -> Lack:
        """Demand is by row of the outages."""
        cap_mw = self.cap_mw * lineup
        return lack_of(
            self.outages,
            load_mw,
            vital_mw,
            np.concatenate([cap_mw, self._backing_mw]),
            np.concatenate([cap_mw, self._vital_backing_mw]),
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
