"""Whether a lineup can carry the load, and its vital part after the loss of any one set, in every zone."""

from typing import NamedTuple

import numpy as np

from shipems_controller.scheduling.fleet import Fleet
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_controller.ship.topology import Topology
from shipems_controller.ship.zones import zones_for
from shipems_protocol.arrays import Flags, Floats


class Lack(NamedTuple):
    """The MW missing in each zone; negative where there is some to spare."""

    load_mw: Floats
    vital_mw: Floats


class Cover:
    """What the sources are good for at one instant."""

    def __init__(self, arrays: ShipArrays, fleet: Fleet, topology: Topology, snapshot: Snapshot) -> None:
        self.zones = zones = zones_for(arrays, topology)
        limits = snapshot.limits
        self.cap_mw = np.where(topology.generator_online, limits.generator_cap_mw, arrays.generators.cap_mw)
        # A set that takes no orders is good for what it gives now.
        np.copyto(self.cap_mw, snapshot.source_mw[arrays.generator_part], where=snapshot.held)
        lasting_mw = snapshot.stored_mj * arrays.stores.efficiency / fleet.bridge_s
        self.storage_mw = zones.stores @ np.minimum(limits.discharge_mw, lasting_mw)
        self._zone_cap_mw = zones.generators * self.cap_mw

    def supply_mw(self, lineup: Flags) -> Floats:
        return np.asarray(self._zone_cap_mw @ lineup + self.zones.import_mw + self.storage_mw)

    def lack(self, lineup: Flags, load_mw: Floats, vital_mw: Floats) -> Lack:
        """Demand is by zone."""
        supply_mw = self.supply_mw(lineup)
        return Lack(
            load_mw - supply_mw, vital_mw - supply_mw + (self._zone_cap_mw * lineup).max(1, initial=0)
        )
