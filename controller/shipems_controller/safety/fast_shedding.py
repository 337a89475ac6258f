"""The loads to drop at once if a generator trips, so that the plant need not wait for a round trip."""

import numpy as np

from shipems_controller.ship.prices import Prices
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Plan, Snapshot
from shipems_controller.ship.topology import Topology

# Storage is counted on only for what it can keep up this long: until a few commands have followed the trip.
SUSTAIN_PERIODS = 4


def arm_fast_shedding(
    arrays: ShipArrays, topology: Topology, prices: Prices, snapshot: Snapshot, plan: Plan
) -> dict[str, dict[str, float]]:
    """For each online generator, the cheapest loads in its island that cover what the others cannot."""
    generators, stores = arrays.generator_part, arrays.storage_part
    most_mw = snapshot.high_mw.copy()
    sustained_mw = snapshot.stored_mj * arrays.stores.efficiency / (SUSTAIN_PERIODS * arrays.period_s)
    np.minimum(most_mw[stores], sustained_mw, out=most_mw[stores])
    spare_mw = topology.total(topology.source_island, most_mw - plan.source_mw)
    # With a generator go its output and its own share of the spare.
    short_mw = most_mw[generators] - spare_mw[topology.generator_island]
    armed: dict[str, dict[str, float]] = {name: {} for name in topology.online_generator_ids}
    exposed = np.flatnonzero((short_mw > arrays.tolerance_mw) & topology.generator_online).tolist()
    if not exposed:
        return armed
    loads, load_mw = arrays.loads, snapshot.demand_mw * plan.served
    order = np.argsort(prices.worth(snapshot.demand_mw, snapshot.mode), kind="stable")
    order = order[load_mw[order] > 0]
    for generator in exposed:
        here = order[topology.load_island[order] == topology.generator_island[generator]]
        running_mw = np.cumsum(load_mw[here])
        whole = int(np.searchsorted(running_mw, short_mw[generator]))
        drops = dict.fromkeys(map(loads.ids.__getitem__, here[:whole].tolist()), 0.0)
        if whole < len(here):
            last = here[whole]
            left, steps = (
                (running_mw[whole] - short_mw[generator]) / snapshot.demand_mw[last],
                loads.steps[last],
            )
            drops[loads.ids[last]] = float(int(left * steps) / steps if steps else left)
        armed[arrays.generators.ids[generator]] = drops
    return armed
