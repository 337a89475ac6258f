"""How near to balance any admissible command could bring an island. It shares nothing with the policies."""

import numpy as np

from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Plan, Snapshot
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Floats

# Bounds the search for sums of whole steps. Past it, nothing is taken as proved.
MOST_SPANS = 50_000


def least_imbalance_mw(
    arrays: ShipArrays, topology: Topology, snapshot: Snapshot, plan: Plan, island: int, surplus: bool
) -> float:
    """Exact where no line is in the way, and otherwise a lower bound.

    A plan with a surplus is not asked to shed a vital load for it, nor to run a shortfall instead.
    """
    loads, here = arrays.loads, topology.load_island == island
    kept = plan.served * loads.vital[snapshot.mode] * surplus
    free_mw = (snapshot.demand_mw * (snapshot.ceiling - kept))[here]
    base_mw = (snapshot.demand_mw * kept)[here].sum() + snapshot.fixed_mw[topology.bus_island == island].sum()
    sources = topology.source_island == island
    low_mw, high_mw = snapshot.low_mw[sources].sum() - base_mw, snapshot.high_mw[sources].sum() - base_mw
    if high_mw < 0 or free_mw.sum() <= high_mw:
        return float(max(-high_mw, low_mw - free_mw.sum(), 0))

    # Continuous loads widen the window in which the stepped ones must land.
    step_mw = (snapshot.demand_mw * loads.step_fraction)[here]
    low_mw -= free_mw[step_mw == 0].sum()
    stepped = (step_mw > 0) & (free_mw > 0)
    counts = np.rint(free_mw[stepped] / step_mw[stepped])
    starts_mw, ends_mw = _reachable_mw(step_mw[stepped], counts, high_mw - low_mw, 2 * high_mw)
    if not len(starts_mw):
        return 0.0
    # How far each span of sums lies above the window, or below it.
    short_mw, spare_mw = starts_mw - high_mw, low_mw - ends_mw
    if surplus:
        return float(max(spare_mw[short_mw <= 0].min(), 0))
    return float(max(np.maximum(short_mw, spare_mw).min(), 0))


def _reachable_mw(step_mw: Floats, counts: Floats, width_mw: float, most_mw: float) -> tuple[Floats, Floats]:
    """Sums of whole steps up to `most_mw`, as spans with no gap over `width_mw`. Empty if too many."""
    starts_mw, ends_mw = np.zeros(1), np.zeros(1)
    for load in np.argsort(step_mw):
        if len(starts_mw) * (counts[load] + 1) > MOST_SPANS:
            return np.zeros(0), np.zeros(0)
        added_mw = step_mw[load] * np.arange(counts[load] + 1)[:, None]
        starts_mw, ends_mw = (starts_mw + added_mw).ravel(), (ends_mw + added_mw).ravel()
        order = np.argsort(starts_mw)
        order = order[starts_mw[order] <= most_mw]
        starts_mw, ends_mw = starts_mw[order], np.maximum.accumulate(ends_mw[order])
        gap = starts_mw[1:] - ends_mw[:-1] > width_mw
        starts_mw, ends_mw = starts_mw[np.append(True, gap)], ends_mw[np.append(gap, True)]
    return starts_mw, ends_mw
