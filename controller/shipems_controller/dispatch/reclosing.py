"""A breaker is closed again only if it can stay so: at the top of the swing, and until a set has started."""

import numpy as np

from shipems_controller.forecast.swing import Swing
from shipems_controller.scheduling.life import Phase
from shipems_controller.ship.merit_order import fill_in_order
from shipems_controller.ship.prices import Prices
from shipems_controller.ship.reserves import reserves_for
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_controller.ship.topology import Topology


def with_lasting_room(
    arrays: ShipArrays, prices: Prices, swing: Swing, topology: Topology, snapshot: Snapshot
) -> Snapshot:
    """Lowers the ceiling of each load that would only be cut again. A vital one never waits."""
    loads = arrays.loads
    waiting = (snapshot.allowed < snapshot.ceiling) & loads.stepped & ~loads.vital[snapshot.mode]
    if not (snapshot.doubt and np.count_nonzero(waiting)):
        return snapshot
    # A forecast that is believed tells the policy of the swing.
    coming_mw = snapshot.doubt * (swing.coming_mw(topology, snapshot) + swing.growth_mw(topology))
    if not len(swinging := (coming_mw > 0.0).nonzero()[0]):
        return snapshot
    supply_mw = reserves_for(arrays, topology, snapshot.limits).free_mw(snapshot).copy()
    supply_mw[arrays.generator_part] = snapshot.limits.generator_cap_mw
    budget_mw = topology.total(topology.source_island, supply_mw) - coming_mw
    budget_mw -= topology.total(topology.bus_island, snapshot.fixed_mw)
    order, ceiling = (-prices.worth_now(snapshot)).argsort(kind="stable"), snapshot.ceiling.copy()
    # A closed breaker that would not fit leaves nothing over for a lesser load, which would go before it.
    wanted_mw = snapshot.demand_mw * snapshot.ceiling
    step_mw = snapshot.demand_mw * loads.step_fraction * waiting
    for island in swinging.tolist():
        here = order[topology.load_island[order] == island]
        given_mw = wanted_mw.copy()
        given_mw[here] = fill_in_order(max(budget_mw[island], 0), here, wanted_mw, step_mw)
        short = waiting & (given_mw < wanted_mw)
        ceiling[short] = np.maximum(given_mw[short] / snapshot.demand_mw[short], snapshot.allowed[short])
    return snapshot._replace(ceiling=loads.nearest_level(ceiling))


def with_no_surprises(
    arrays: ShipArrays, topology: Topology, snapshot: Snapshot, phases: list[Phase]
) -> Snapshot:
    """An open breaker waits for the set, unless its load's whole rating would fit.

    Storage has no inertia to ride through an overload, so where it is alone an idle load waits too.
    """
    if Phase.STARTING not in phases:
        return snapshot
    starting = topology.total(topology.generator_island, np.equal(phases, Phase.STARTING) * 1.0) > 0
    loads, island, limits = arrays.loads, topology.load_island, snapshot.limits
    sets_mw = topology.total(topology.generator_island, limits.generator_cap_mw * topology.generator_online)
    level = np.where(loads.stepped, np.minimum(snapshot.allowed, snapshot.ceiling), snapshot.ceiling)
    level *= (snapshot.demand_mw > arrays.tolerance_mw) | (sets_mw > 0)[island]
    spare_mw = sets_mw + topology.total(topology.storage_island, limits.discharge_mw)
    spare_mw -= topology.total(island, snapshot.demand_mw * level)
    spare_mw -= topology.total(topology.bus_island, snapshot.fixed_mw)
    waits = loads.stepped & ~loads.vital[snapshot.mode] & starting[island]
    waits &= loads.rated_mw * (snapshot.ceiling - level) > spare_mw[island]
    return snapshot._replace(ceiling=np.where(waits, level, snapshot.ceiling)) if waits.any() else snapshot
