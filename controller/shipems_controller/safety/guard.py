"""The last check before a command leaves. It trusts nothing that a policy says."""

import numpy as np

from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Plan, Snapshot
from shipems_controller.ship.topology import Topology


def first_violation(arrays: ShipArrays, topology: Topology, snapshot: Snapshot, plan: Plan) -> str | None:
    """The first limit that the plan breaks, in words. Each test is written so that NaN fails it."""
    tolerance_mw, source_mw, served = arrays.tolerance_mw, plan.source_mw, plan.served
    if source_mw.shape != snapshot.source_mw.shape or served.shape != snapshot.ceiling.shape:
        return "it does not cover the ship's devices"
    within = (source_mw >= snapshot.low_mw - tolerance_mw) & (source_mw <= snapshot.high_mw + tolerance_mw)
    if not within.all():
        return f"{arrays.source_ids[within.argmin()]} is outside its power, ramp or SoC limits"
    levels = served * arrays.loads.steps
    within = (served >= 0) & (served <= snapshot.ceiling) & (np.abs(levels - np.rint(levels)) < 1e-9)
    if not within.all():
        return f"{arrays.loads.ids[within.argmin()]} is off its steps, or raised within its off-time"

    load_mw = snapshot.demand_mw * served
    injections_mw = arrays.injections_mw(source_mw, load_mw)
    surplus_mw = topology.total(topology.bus_island, injections_mw)
    imbalance_mw = np.abs(surplus_mw).sum()
    if not imbalance_mw <= plan.imbalance_mw + tolerance_mw:
        return "supply and load do not add up"
    if arrays.lines.ids and plan.imbalance_mw <= tolerance_mw:
        within = np.abs(topology.flow_factors @ injections_mw) <= arrays.lines.max_mw + tolerance_mw
        if not within.all():
            return f"{arrays.lines.ids[within.argmin()]} is overloaded"
    if imbalance_mw > tolerance_mw and not topology.line_online.any():
        # With no line in the way, only the sources' own limits can force an imbalance.
        slack_mw, island = 10 * tolerance_mw, topology.load_island
        fall_mw = topology.total(topology.source_island, source_mw - snapshot.low_mw)
        # Shedding a whole step may leave a surplus that is larger than the shortfall was.
        left_mw = snapshot.demand_mw * arrays.loads.step_fraction + (surplus_mw - fall_mw)[island]
        helps = (load_mw > slack_mw) & (np.maximum(left_mw, 0) < -surplus_mw[island] - slack_mw)
        if ((surplus_mw > slack_mw) & (fall_mw > slack_mw)).any() or helps.any():
            return "it leaves an imbalance that could be avoided"
    return None
