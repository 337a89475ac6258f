"""A source's `step_mw` is spent to avoid shedding or a surplus, never to save fuel or charge storage."""

import numpy as np

from shipems_controller.ship.reserves import reserves_for
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_controller.ship.topology import Topology
from shipems_controller.ship.zones import Zones, zones_for
from shipems_protocol.arrays import Floats


def within_ramps(arrays: ShipArrays, topology: Topology, snapshot: Snapshot) -> Snapshot:
    """The snapshot with each source kept to its ramp, and let beyond it only as far as its zones need."""
    if snapshot.step_mw is None:
        return snapshot
    least_mw, most_mw, zones = snapshot.low_mw, snapshot.high_mw, zones_for(arrays, topology)
    low_mw = np.minimum(np.maximum(snapshot.source_mw - arrays.reach_mw, least_mw), most_mw)
    high_mw = np.minimum(np.maximum(snapshot.source_mw + arrays.reach_mw, least_mw), most_mw)
    free_mw = (
        reserves_for(arrays, topology, snapshot.limits).free_mw(snapshot) if arrays.stores.ids else most_mw
    )
    gentle_mw = np.minimum(high_mw, free_mw)
    wanted_mw = zones.loads @ (snapshot.demand_mw * snapshot.ceiling) + zones.buses @ snapshot.fixed_mw
    rise = _share(arrays, zones, wanted_mw - zones.sources @ gentle_mw, free_mw - gentle_mw)
    fall = _share(arrays, zones, zones.sources @ low_mw - wanted_mw, low_mw - least_mw)
    if rise.any():
        # Where load must go anyway, a whole breaker may be too much. Across a line, others must give way.
        reshuffled = (rise >= 1) | (zones.has_parts and rise.min() < rise.max())
        fall = np.maximum(fall, reshuffled)
    return snapshot._replace(
        low_mw=np.maximum(low_mw - fall * (low_mw - least_mw), least_mw),
        high_mw=np.minimum(high_mw + rise * (most_mw - high_mw), most_mw),
    )


def _share(arrays: ShipArrays, zones: Zones, beyond_mw: Floats, step_mw: Floats) -> Floats:
    """The share of its step that each source must give, for what its neediest zone's lines cannot carry."""
    needed_mw = beyond_mw - zones.import_mw
    needed_mw = np.where(needed_mw > 0, needed_mw + arrays.tolerance_mw, 0)
    share = np.minimum(needed_mw / np.maximum(zones.sources @ step_mw, arrays.tolerance_mw), 1)
    return np.asarray((share[:, None] * zones.sources).max(0))
