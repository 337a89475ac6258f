"""The last check before a command leaves. It trusts nothing that a policy says."""

import numpy as np

from controller.fleet import Fleet
from controller.lineup import Lineup
from controller.snapshot import Plan, Snapshot


def find_fault(fleet: Fleet, lineup: Lineup, snapshot: Snapshot, plan: Plan) -> str | None:
    """The first limit that the plan breaks, in words. Each test is written so that NaN fails it."""
    tolerance_mw, source_mw, served = fleet.tolerance_mw, plan.source_mw, plan.served
    if source_mw.shape != snapshot.source_mw.shape or served.shape != snapshot.ceiling.shape:
        return "it does not cover the ship's devices"
    within = (source_mw >= snapshot.low_mw - tolerance_mw) & (source_mw <= snapshot.high_mw + tolerance_mw)
    if not within.all():
        return f"{fleet.source_ids[within.argmin()]} is outside its power, ramp or SoC limits"
    levels = served * fleet.loads.steps
    within = (served >= 0) & (served <= snapshot.ceiling) & (np.abs(levels - np.rint(levels)) < 1e-9)
    if not within.all():
        return f"{fleet.loads.ids[within.argmin()]} is off its steps, or raised within its off-time"

    load_mw = snapshot.demand_mw * served
    injections_mw = fleet.injections_mw(source_mw, load_mw)
    surplus_mw = lineup.total(lineup.bus_island, injections_mw)
    imbalance_mw = np.abs(surplus_mw).sum()
    if not imbalance_mw <= plan.imbalance_mw + tolerance_mw:
        return "supply and load do not add up"
    if fleet.lines.ids and plan.imbalance_mw <= tolerance_mw:
        within = np.abs(lineup.flow_factors @ injections_mw) <= fleet.lines.max_mw + tolerance_mw
        if not within.all():
            return f"{fleet.lines.ids[within.argmin()]} is overloaded"
    if imbalance_mw > tolerance_mw and not lineup.line_online.any():
        # With no line in the way, only the sources' own limits can force an imbalance.
        can_fall = lineup.total(lineup.source_island, source_mw - snapshot.low_mw) > 10 * tolerance_mw
        can_shed = lineup.total(lineup.load_island, load_mw) > 10 * tolerance_mw
        if ((surplus_mw > 10 * tolerance_mw) & can_fall | (surplus_mw < -10 * tolerance_mw) & can_shed).any():
            return "it leaves an imbalance that could be avoided"
    return None
