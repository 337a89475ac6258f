"""Takes the load off a set that is to stop, no faster than the other sources can take it on."""

import numpy as np

from shipems_controller.scheduling.fleet import Fleet
from shipems_controller.ship.reserves import reserves_for
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_controller.ship.topology import Topology
from shipems_controller.ship.zones import zones_for

# From full load, where its ramp allows.
UNLOAD_S = 20.0


def spare_mw(arrays: ShipArrays, topology: Topology, snapshot: Snapshot, generator: int) -> float:
    """How much of a set's `high_mw` the load can do without in this step."""
    zones, free_mw = (
        zones_for(arrays, topology),
        reserves_for(arrays, topology, snapshot.limits).free_mw(snapshot),
    )
    surplus_mw = zones.buses @ snapshot.injections_mw(arrays, free_mw, snapshot.demand_mw * snapshot.ceiling)
    return (
        float((surplus_mw + zones.import_mw)[zones.generators[:, generator] > 0].min()) - arrays.tolerance_mw
    )


def unloaded(arrays: ShipArrays, snapshot: Snapshot, generator: int, most_cut_mw: float) -> Snapshot:
    """The snapshot with the set's window lowered by a step."""
    step_mw = arrays.generators.max_mw[generator] * arrays.period_s / UNLOAD_S
    high_mw = snapshot.high_mw.copy()
    wished_mw = max(snapshot.source_mw[generator] - step_mw, high_mw[generator] - most_cut_mw)
    high_mw[generator] = np.clip(wished_mw, snapshot.low_mw[generator], high_mw[generator])
    return snapshot._replace(high_mw=high_mw)


def is_unloaded(
    arrays: ShipArrays, fleet: Fleet, snapshot: Snapshot, generator: int, measured_mw: float
) -> bool:
    """Its meter has to agree, within what meters err."""
    most_mw = fleet.unloaded_mw[generator] + arrays.tolerance_mw
    error_mw = 0.03 * arrays.generators.max_mw[generator]
    return bool(snapshot.source_mw[generator] <= most_mw and measured_mw <= most_mw + error_mw)


def opened(snapshot: Snapshot, generator: int) -> Snapshot:
    """The snapshot with nothing from a set whose breaker opens in this step."""
    source_mw, low_mw, high_mw = snapshot.source_mw.copy(), snapshot.low_mw.copy(), snapshot.high_mw.copy()
    source_mw[generator] = low_mw[generator] = high_mw[generator] = 0
    return snapshot._replace(source_mw=source_mw, low_mw=low_mw, high_mw=high_mw)
