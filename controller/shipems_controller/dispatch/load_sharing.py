"""Isochronous sets share by themselves. Only their sum is ours, so a plan must expect their own shares."""

import numpy as np

from shipems_controller.ship.merit_order import share_out
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Plan, Snapshot
from shipems_controller.ship.topology import Topology


def as_they_share(arrays: ShipArrays, topology: Topology, snapshot: Snapshot, plan: Plan) -> Plan:
    """The plan, with each island's isochronous sets equally loaded."""
    if snapshot.isochronous is None or plan.source_mw.shape != snapshot.source_mw.shape:
        return plan
    source_mw = plan.source_mw.copy()
    for island in set(topology.generator_island[snapshot.isochronous].tolist()):
        at = np.flatnonzero(snapshot.isochronous & topology.movable & (topology.generator_island == island))
        source_mw[at] = share_out(
            source_mw[at].sum(), arrays.rating_mw[at], snapshot.low_mw[at], snapshot.high_mw[at]
        )
    return plan._replace(source_mw=source_mw)
