"""Storage is charged so that it still has room: for the sets to back off, and for power fed back."""

import numpy as np

from shipems_controller.ship.reserves import reserves_for
from shipems_controller.ship.setpoint_limits import stoppable_mw
from shipems_controller.ship.ship_arrays import ShipArrays, each_of
from shipems_controller.ship.snapshot import Snapshot
from shipems_controller.ship.topology import Topology

# The share of their ramp that the sets keep for a fall in demand that no forecast has told of.
SPARE_RAMP = 0.5
# Room for power that is fed back is made again over this long.
MAKE_ROOM_S = 20.0


def with_room_left(arrays: ShipArrays, topology: Topology, snapshot: Snapshot) -> Snapshot:
    """The snapshot with storage's lowest power raised, as far as that leaves no surplus now."""
    if not (arrays.stores.ids and (snapshot.doubt or snapshot.fed_back_mj is not None)):
        return snapshot
    sets, stores, island = arrays.generator_part, arrays.storage_part, topology.storage_island
    empty_mj = (arrays.stores.span_mj - snapshot.stored_mj) * topology.storage_online
    low_mw = least_mw = snapshot.low_mw[stores]
    if snapshot.fed_back_mj is not None:
        empty_mj -= reserves_for(arrays, topology, snapshot.limits).feedback_room_mj(snapshot)
        low_mw = np.where(empty_mj < 0, np.maximum(low_mw, -empty_mj / MAKE_ROOM_S), low_mw)
    back_off = 1 - SPARE_RAMP * snapshot.doubt
    most_mw = np.array(
        [
            stoppable_mw(room_mj, reach_mw * back_off + arrays.tolerance_mw, arrays.period_s)
            for room_mj, reach_mw in each_of(
                topology.total(island, np.maximum(empty_mj, 0.0)), topology.island_reach_mw
            )
        ]
    )
    if snapshot.step_mw is not None:
        most_mw += topology.total(topology.generator_island, snapshot.step_mw[0, sets])
    charge_mw = topology.total(island, np.maximum(-low_mw, 0.0))
    if np.count_nonzero(charge_mw > most_mw):
        low_mw = np.maximum(low_mw, low_mw * (most_mw / np.maximum(charge_mw, most_mw + 1e-300))[island])
    if low_mw is least_mw:
        return snapshot
    raised_mw = np.minimum(low_mw, snapshot.high_mw[stores]) - least_mw
    load_mw = snapshot.demand_mw * np.where(
        arrays.loads.stepped, np.minimum(snapshot.allowed, snapshot.ceiling), snapshot.ceiling
    )
    slack_mw = -topology.total(topology.bus_island, snapshot.injections_mw(arrays, snapshot.low_mw, load_mw))
    share = (slack_mw - arrays.tolerance_mw) / np.maximum(
        topology.total(island, raised_mw), arrays.tolerance_mw
    )
    low_mw = snapshot.low_mw.copy()
    low_mw[stores] += raised_mw * np.minimum(np.maximum(share, 0.0), 1.0)[island]
    return snapshot._replace(low_mw=low_mw)
