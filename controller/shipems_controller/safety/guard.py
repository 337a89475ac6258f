"""The last check before a command leaves. It believes only the setpoints, and works out the rest."""

from typing import NamedTuple

import numpy as np

from shipems_controller.safety.least_imbalance import least_imbalance_mw
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Plan, Snapshot
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Floats


class Verdict(NamedTuple):
    # The first limit that is broken, in words; empty if the plan passes.
    violation: str
    # Summed over lines and over islands. Infinite if a device's own limits are broken.
    overload_mw: float = np.inf
    imbalance_mw: float = np.inf

    def no_worse_than(self, other: "Verdict", tolerance_mw: float) -> bool:
        """Lines come first: governors take up an imbalance, but an overloaded line trips."""
        if abs(self.overload_mw - other.overload_mw) <= tolerance_mw:
            return self.imbalance_mw <= other.imbalance_mw + tolerance_mw
        return self.overload_mw < other.overload_mw


PASSED = Verdict("", 0.0, 0.0)


def check(arrays: ShipArrays, topology: Topology, snapshot: Snapshot, plan: Plan) -> Verdict:
    """An imbalance passes only if it is shown that no admissible command has less."""
    if violation := _device_violation(arrays, snapshot, plan):
        return Verdict(violation)
    tolerance_mw = arrays.tolerance_mw
    injections_mw = snapshot.injections_mw(arrays, plan.source_mw, snapshot.demand_mw * plan.served)
    surplus_mw = topology.total(topology.bus_island, injections_mw)
    imbalance_mw = float(sum(map(abs, surplus_mw.tolist())))
    if arrays.lines.ids:
        over_mw = _flows_mw(topology, injections_mw, surplus_mw) - snapshot.limits.line_mw
        if np.count_nonzero(over_mw > tolerance_mw):
            violation = f"{arrays.lines.ids[over_mw.argmax()]} is overloaded"
            return Verdict(violation, float(np.maximum(over_mw, 0).sum()), imbalance_mw)
    if imbalance_mw <= tolerance_mw:
        return PASSED
    for island in np.flatnonzero(~(np.abs(surplus_mw) <= 10 * tolerance_mw)).tolist():
        least_mw = least_imbalance_mw(arrays, topology, snapshot, plan, island, surplus_mw[island] > 0)
        if not abs(surplus_mw[island]) <= least_mw + 10 * tolerance_mw:
            return Verdict("supply and load do not add up", 0.0, imbalance_mw)
    return Verdict("", 0.0, imbalance_mw)


def _device_violation(arrays: ShipArrays, snapshot: Snapshot, plan: Plan) -> str:
    """Each test is written so that NaN fails it."""
    tolerance_mw, source_mw, served = arrays.tolerance_mw, plan.source_mw, plan.served
    if source_mw.shape != snapshot.source_mw.shape or served.shape != snapshot.ceiling.shape:
        return "it does not cover the ship's devices"
    within = (source_mw >= snapshot.low_mw - tolerance_mw) & (source_mw <= snapshot.high_mw + tolerance_mw)
    if not all(within.tolist()):
        return f"{arrays.source_ids[within.argmin()]} is outside its power, ramp or SoC limits"
    within = (served >= 0.0) & (served <= snapshot.ceiling)
    if all(within.tolist()):
        levels = served * arrays.loads.steps
        within = np.abs(levels - np.rint(levels)) < 1e-9
    if not all(within.tolist()):
        return f"{arrays.loads.ids[within.argmin()]} is off its steps, or raised within its off-time"
    return ""


def _flows_mw(topology: Topology, injections_mw: Floats, surplus_mw: Floats) -> Floats:
    """The least that each line carries, at whichever of its island's buses an imbalance is taken up."""
    flow_mw = topology.flow_factors.dot(injections_mw)
    taken_mw = flow_mw - topology.extreme_factors * surplus_mw[topology.line_island]
    least_mw, most_mw = np.minimum(taken_mw[0], taken_mw[1]), np.maximum(taken_mw[0], taken_mw[1])
    return np.asarray(np.maximum(np.maximum(least_mw, -most_mw), 0.0))
