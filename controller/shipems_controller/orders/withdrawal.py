"""Takes the load off a source that is ordered out. Lesser loads give way to the order; vital ones do not."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from shipems_controller.scheduling.unloading import UNLOAD_S
from shipems_controller.ship.reserves import reserves_for
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_controller.ship.topology import Topology
from shipems_controller.ship.zones import zones_for
from shipems_protocol.arrays import Flags, Floats


class Need(NamedTuple):
    """What a source must still give in this step: if the others keep to their ramps, and if they need not."""

    ramped_mw: float
    at_once_mw: float
    # Nothing could take its place, so it carries on.
    is_blocked: bool


def need_for(
    arrays: ShipArrays, topology: Topology, snapshot: Snapshot, at: int, out: Flags, lasting_mw: Floats
) -> Need:
    """`out` are all the sources that are ordered out, and `lasting_mw` is what the others are good for."""
    zones = zones_for(arrays, topology)
    inside, others = zones.sources[:, at] > 0, np.arange(len(out)) != at
    vital = arrays.loads.vital[snapshot.mode]
    # It is not kept for a lesser breaker that is open, which nothing would close while it is going.
    served = np.where(arrays.loads.stepped & ~vital, snapshot.allowed, 1).clip(max=snapshot.ceiling)
    load_mw = snapshot.demand_mw * served
    vital_mw = load_mw * vital

    def lack_mw(source_mw: Floats, demand_mw: Floats) -> float:
        surplus_mw = zones.buses @ snapshot.injections_mw(arrays, source_mw * others, demand_mw)
        return -float((surplus_mw + zones.import_mw)[inside].min())

    is_alone = lasting_mw[topology.source_island == topology.source_island[at]].sum() <= arrays.tolerance_mw
    is_indispensable = bool(is_alone or lack_mw(lasting_mw, vital_mw) > arrays.tolerance_mw)
    # Only what will have to be shed in the end is given up now.
    given_up_mw = 0.0 if is_indispensable else max(lack_mw(lasting_mw, load_mw), 0.0)
    # Shore power that is about to be unplugged takes no set's place.
    free_mw = reserves_for(arrays, topology, snapshot.limits).free_mw(snapshot) * (out | (lasting_mw > 0))
    reached_mw = np.minimum(free_mw, snapshot.source_mw + arrays.reach_mw * ~out)
    ramped_mw, at_once_mw = (
        max(lack_mw(most_mw, load_mw) - given_up_mw, lack_mw(most_mw, vital_mw))
        for most_mw in (reached_mw, free_mw * ~out)
    )
    return Need(ramped_mw, at_once_mw, is_indispensable and at_once_mw > arrays.tolerance_mw)


def room_to_fall_mw(topology: Topology, snapshot: Snapshot, island: int, out: Flags) -> float:
    """How much load an island's other sources can throw off in this step."""
    return float((snapshot.source_mw - snapshot.low_mw)[(topology.source_island == island) & ~out].sum())


def narrowed(arrays: ShipArrays, snapshot: Snapshot, at: int, needed_mw: float, room_mw: float) -> Snapshot:
    """The snapshot with a source's window a step nearer to 0, from either side."""
    step_mw = min(arrays.rating_mw[at] * arrays.period_s / UNLOAD_S, arrays.reach_mw[at])
    now_mw, low_mw, high_mw = snapshot.source_mw[at], snapshot.low_mw.copy(), snapshot.high_mw.copy()
    high_mw[at] = np.clip(max(now_mw - step_mw, needed_mw, 0), low_mw[at], high_mw[at])
    low_mw[at] = np.clip(min(now_mw + min(step_mw, max(room_mw, 0)), 0), low_mw[at], high_mw[at])
    return snapshot._replace(low_mw=low_mw, high_mw=high_mw)


def without_storage(arrays: ShipArrays, snapshot: Snapshot, at: int) -> Snapshot:
    """The snapshot in which a storage unit can neither give nor take. `at` is its place as a source."""
    sources, limits = np.arange(len(arrays.source_ids)) != at, snapshot.limits
    stores = sources[arrays.storage_part]
    return snapshot._replace(
        limits=replace(
            limits, discharge_mw=limits.discharge_mw * stores, charge_mw=limits.charge_mw * stores
        ),
        source_mw=np.where(sources, snapshot.source_mw, 0.0),
        low_mw=np.where(sources, snapshot.low_mw, 0.0),
        high_mw=np.where(sources, snapshot.high_mw, 0.0),
        stored_mj=snapshot.stored_mj * stores,
    )
