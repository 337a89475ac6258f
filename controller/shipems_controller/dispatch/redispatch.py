"""Answers a trip with no solve: the loads that are on keep their order of worth, on what is left.

It has to be good for one period only, since the next step is planned from the state that it leaves. So it
does nothing that would last: it raises no load, and sheds only what the sources cannot reach.
"""

import numpy as np

from shipems_controller.policies.rules import Rules
from shipems_controller.safety.fast_shedding import sustained_mw
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Plan, Snapshot
from shipems_controller.ship.topology import Topology


def redispatch(arrays: ShipArrays, rules: Rules, topology: Topology, snapshot: Snapshot) -> Plan | None:
    """None unless a device has just tripped. An imbalance, or a vital load's share, is for the solver."""
    if not snapshot.tripped:
        return None
    # Only a plan may spend the last of the stored energy.
    high_mw = np.maximum(sustained_mw(arrays, snapshot), np.minimum(snapshot.source_mw, snapshot.high_mw))
    in_force = snapshot._replace(
        high_mw=np.maximum(high_mw, snapshot.low_mw),
        ceiling=np.minimum(snapshot.ceiling, snapshot.allowed),
        energy_price=None,
    )
    plan = rules.plan(in_force, line_margin=False)
    injections_mw = snapshot.injections_mw(arrays, plan.source_mw, snapshot.demand_mw * plan.served)
    balanced = np.abs(topology.total(topology.bus_island, injections_mw)).sum() <= arrays.tolerance_mw
    vital_short = (arrays.loads.vital[snapshot.mode] & (plan.served < snapshot.ceiling)).any()
    return plan if balanced and not vital_short else None
