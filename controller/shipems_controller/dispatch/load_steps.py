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
    bus_mw = np.bincount(topology.load_bus, snapshot.demand_mw * snapshot.ceiling, arrays.bus_count)
    wanted_mw = zones.buses.dot(bus_mw + snapshot.fixed_mw)
    # By zone, what its lines cannot bring in, and carry away.
    short_mw = wanted_mw - zones.sources.dot(gentle_mw) - zones.import_mw
    over_mw = zones.sources.dot(low_mw) - wanted_mw - zones.import_mw
    if max(short_mw.tolist() + over_mw.tolist()) > 0:
        rise = _share(arrays, zones, short_mw, free_mw - gentle_mw)
        fall = _share(arrays, zones, over_mw, low_mw - least_mw)
        # Where load must go anyway, a whole breaker may be too much. Across a line, others must give way.
        fall = np.maximum(fall, (rise >= 1) | (zones.has_parts and rise.min() < rise.max()))
        low_mw = np.maximum(low_mw - fall * (low_mw - least_mw), least_mw)
        high_mw = np.minimum(high_mw + rise * (most_mw - high_mw), most_mw)
    return snapshot._replace(low_mw=low_mw, high_mw=high_mw)


def _share(arrays: ShipArrays, zones: Zones, needed_mw: Floats, step_mw: Floats) -> Floats:
    """The share of its step that each source must give for its neediest zone."""
    needed_mw = np.where(needed_mw > 0, needed_mw + arrays.tolerance_mw, 0)
    share = np.minimum(needed_mw / np.maximum(zones.sources @ step_mw, arrays.tolerance_mw), 1)
    return np.asarray((share[:, None] * zones.sources).max(0))
