"""While a set is starting, the sources that bridge to it are given no load that may surprise them."""

import numpy as np

from shipems_controller.scheduling.life import Phase
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_controller.ship.topology import Topology


def with_no_surprises(
    arrays: ShipArrays, topology: Topology, snapshot: Snapshot, phases: list[Phase]
) -> Snapshot:
    """An open breaker waits for the set, unless its load's whole rating would fit.

    Storage has no inertia to ride through an overload, so where it is alone an idle load waits too.
    """
    if Phase.STARTING not in phases:
        return snapshot
    starting = topology.total(topology.generator_island, np.equal(phases, Phase.STARTING) * 1.0) > 0
    loads, island, limits = arrays.loads, topology.load_island, snapshot.limits
    sets_mw = topology.total(topology.generator_island, limits.generator_cap_mw * topology.generator_online)
    level = np.where(loads.stepped, np.minimum(snapshot.allowed, snapshot.ceiling), snapshot.ceiling)
    level *= (snapshot.demand_mw > arrays.tolerance_mw) | (sets_mw > 0)[island]
    spare_mw = sets_mw + topology.total(topology.storage_island, limits.discharge_mw)
    spare_mw -= topology.total(island, snapshot.demand_mw * level)
    spare_mw -= topology.total(topology.bus_island, snapshot.fixed_mw)
    waits = loads.stepped & ~loads.vital[snapshot.mode] & starting[island]
    waits &= loads.rated_mw * (snapshot.ceiling - level) > spare_mw[island]
    return snapshot._replace(ceiling=np.where(waits, level, snapshot.ceiling)) if waits.any() else snapshot
