"""A breaker is closed again only if its load would also fit at the top of the swing."""

import numpy as np

from shipems_controller.forecast.swing import Swing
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
    coming_mw = snapshot.doubt * swing.coming_mw(topology, snapshot)
    if not len(swinging := (coming_mw > 0).nonzero()[0]):
        return snapshot
    supply_mw = reserves_for(arrays, topology, snapshot.limits).free_mw(snapshot).copy()
    supply_mw[arrays.generator_part] = snapshot.limits.generator_cap_mw
    budget_mw = topology.total(topology.source_island, supply_mw) - coming_mw
    budget_mw -= topology.total(topology.bus_island, snapshot.fixed_mw)
    order, ceiling = (-prices.worth_now(snapshot)).argsort(kind="stable"), snapshot.ceiling.copy()
    wanted_mw, step_mw = snapshot.demand_mw * snapshot.ceiling, snapshot.demand_mw * loads.step_fraction
    for island in swinging.tolist():
        here = order[topology.load_island[order] == island]
        given_mw = wanted_mw.copy()
        given_mw[here] = fill_in_order(max(budget_mw[island], 0), here, wanted_mw, step_mw)
        short = waiting & (given_mw < wanted_mw)
        ceiling[short] = np.maximum(given_mw[short] / snapshot.demand_mw[short], snapshot.allowed[short])
    return snapshot._replace(ceiling=loads.nearest_level(ceiling))
