"""Takes the load off a source that is to leave the bus, no faster than the others can take it on."""

from dataclasses import replace

import numpy as np

from shipems_controller.scheduling.fleet import Fleet
from shipems_controller.ship.reserves import reserves_for
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_controller.ship.topology import Topology
from shipems_controller.ship.zones import zones_for
from shipems_protocol.arrays import Floats

# From full load, where its ramp allows.
UNLOAD_S = 20.0


def _spare_mw(
    arrays: ShipArrays, topology: Topology, snapshot: Snapshot, generator: int, most_mw: Floats
) -> float:
    """What is to spare in this step, if the others give up to `most_mw` and this set nothing."""
    zones = zones_for(arrays, topology)
    free_mw = np.minimum(reserves_for(arrays, topology, snapshot.limits).free_mw(snapshot), most_mw)
    free_mw[generator] = 0
    surplus_mw = zones.buses @ snapshot.injections_mw(arrays, free_mw, snapshot.demand_mw * snapshot.ceiling)
    inside = zones.generators[:, generator] > 0
    return float((surplus_mw + zones.import_mw)[inside].min()) - arrays.tolerance_mw


def others_can_take(arrays: ShipArrays, topology: Topology, snapshot: Snapshot, generator: int) -> bool:
    """Whether the other sources can take up all of a set's load at once."""
    return _spare_mw(arrays, topology, snapshot, generator, snapshot.high_mw) >= 0


def shares_by_itself(topology: Topology, snapshot: Snapshot, generator: int) -> bool:
    """Whether it shares load with another isochronous set, so that no setpoint can unload it."""
    if snapshot.isochronous is None or not snapshot.isochronous[generator]:
        return False
    island = topology.generator_island
    return bool(snapshot.isochronous[island == island[generator]].sum() > 1)


def unloaded(arrays: ShipArrays, topology: Topology, snapshot: Snapshot, generator: int) -> Snapshot:
    """The snapshot with the set's window lowered by a step. No source goes beyond its ramp for this."""
    step_mw = min(
        arrays.generators.max_mw[generator] * arrays.period_s / UNLOAD_S, arrays.reach_mw[generator]
    )
    needed_mw = -_spare_mw(arrays, topology, snapshot, generator, snapshot.source_mw + arrays.reach_mw)
    high_mw = snapshot.high_mw.copy()
    wished_mw = max(snapshot.source_mw[generator] - step_mw, needed_mw)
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


def withdrawn(snapshot: Snapshot, generator: int) -> Snapshot:
    """The snapshot in which nothing counts on more from a set than its window now allows."""
    snapshot = capped(snapshot, generator, snapshot.high_mw[generator])
    return snapshot._replace(withdrawn=(*snapshot.withdrawn, generator))


def capped(snapshot: Snapshot, generator: int, most_mw: float) -> Snapshot:
    """The snapshot with a lower limit for a generator. It binds at once, and reserves count on no more."""
    limits = snapshot.limits

    def lowered(mw: Floats) -> Floats:
        return np.where(np.arange(len(mw)) == generator, np.minimum(mw, most_mw), mw)

    return snapshot._replace(
        limits=replace(
            limits,
            generator_min_mw=lowered(limits.generator_min_mw),
            generator_cap_mw=lowered(limits.generator_cap_mw),
        ),
        source_mw=lowered(snapshot.source_mw),
        low_mw=lowered(snapshot.low_mw),
        high_mw=lowered(snapshot.high_mw),
    )
