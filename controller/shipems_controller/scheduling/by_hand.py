"""A set that is run by hand takes no setpoint, but its governor still follows the load."""

import numpy as np

from shipems_controller.estimation.estimator import Estimator
from shipems_controller.ship.reserves import reserves_for
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Floats

# It may be held at one power instead. So no more is left to it than this share of what the others are rated.
MOST_LEFT = 0.04
# Until it is seen to follow, only this share is, and then this many times what it has just moved.
FIRST_LEFT, TRUST = 0.004, 6.0


def lean_on_manual_sets(
    arrays: ShipArrays, estimator: Estimator, topology: Topology, snapshot: Snapshot
) -> Snapshot:
    """The snapshot with each such set moved toward what the sources under orders cannot do."""
    sets, island = arrays.generator_part, topology.generator_island
    if not any(snapshot.uncontrolled.tolist()):
        return snapshot
    manual = (estimator.sources.manual & ~estimator.sources.immovable)[sets]
    ordered = np.append(topology.movable, topology.storage_online)
    if estimator.silent is not None:
        # A silent set is leant on only where nothing else holds the bus.
        alone = topology.total(topology.source_island, ordered.astype(float)) == 0
        manual = np.where(estimator.silent[sets], snapshot.uncontrolled & alone[island], manual)
    if not manual.any():
        return snapshot
    most_mw = estimator.sources.standby_mw()
    now_mw = snapshot.source_mw[sets]

    def others(source_mw: Floats) -> Floats:
        return topology.total(topology.source_island, source_mw * ordered)

    left_mw = topology.total(topology.load_island, snapshot.demand_mw * snapshot.ceiling)
    left_mw += topology.total(topology.bus_island, snapshot.fixed_mw)
    left_mw -= topology.total(island, now_mw * snapshot.uncontrolled)
    # With no set under orders, nothing would charge storage again, so it is not run down.
    lasting_mw = others(reserves_for(arrays, topology, snapshot.limits).free_mw(snapshot))
    lasting_mw *= topology.total(island, topology.movable.astype(float)) > 0
    beyond_mw = np.maximum(left_mw - lasting_mw, 0) + np.minimum(left_mw - others(snapshot.low_mw), 0)
    rose_mw = topology.total(island, (now_mw - estimator.sources.monitor.tracking.read_mw[0, sets]) * manual)
    shown_mw, rated_mw = np.maximum(rose_mw * np.sign(beyond_mw), 0), others(arrays.rating_mw)
    risked_mw = np.minimum(FIRST_LEFT * rated_mw + TRUST * shown_mw, MOST_LEFT * rated_mw)
    beyond_mw = np.where(risked_mw > 0, beyond_mw.clip(-risked_mw, risked_mw), beyond_mw)
    reach_mw = (arrays.generators.reach_mw + arrays.generators.step_mw) * manual
    moved_mw = (beyond_mw[island] * topology.shares(island, most_mw * manual)).clip(-reach_mw, reach_mw)
    if not moved_mw.any():
        return snapshot
    source_mw, low_mw, high_mw = snapshot.source_mw.copy(), snapshot.low_mw.copy(), snapshot.high_mw.copy()
    at = np.flatnonzero(manual)
    source_mw[at] = low_mw[at] = high_mw[at] = (now_mw + moved_mw).clip(0, np.maximum(most_mw, now_mw))[at]
    return snapshot._replace(source_mw=source_mw, low_mw=low_mw, high_mw=high_mw)
