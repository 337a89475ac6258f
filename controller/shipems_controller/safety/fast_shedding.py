"""The loads to drop at once if a set or a line trips, so that the plant need not wait for a round trip."""

from functools import lru_cache
from itertools import compress

import numpy as np

from shipems_controller.ship.prices import Prices
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Plan, Snapshot
from shipems_controller.ship.topology import TOPOLOGIES_KEPT, Topology
from shipems_controller.ship.zones import zones_for
from shipems_protocol.arrays import Flags, Floats, Integers

# Storage is counted on only for what it can keep up this long: until a few commands have followed the trip.
SUSTAIN_PERIODS = 4
# The most that a running set is made to take at once: the share of its rating that class rules ask.
MOST_BLOCK = 0.5


def sustained_mw(arrays: ShipArrays, snapshot: Snapshot) -> Floats:
    """The most that each source can be counted on for."""
    stores, most_mw = arrays.storage_part, snapshot.high_mw.copy()
    lasting_mw = snapshot.stored_mj * arrays.stores.efficiency / (SUSTAIN_PERIODS * arrays.period_s)
    np.minimum(most_mw[stores], lasting_mw, out=most_mw[stores])
    return most_mw


def governors_mw(arrays: ShipArrays, topology: Topology, snapshot: Snapshot) -> Floats:
    """What each set's governor can be made to take beyond its highest setpoint, for a breaker's sake."""
    block_mw = MOST_BLOCK * arrays.generators.max_mw - arrays.generators.step_mw
    spare_mw = snapshot.limits.generator_cap_mw - snapshot.high_mw[arrays.generator_part]
    return np.asarray(np.maximum(np.minimum(block_mw, spare_mw), 0) * topology.movable)


def arm_fast_shedding(
    arrays: ShipArrays, topology: Topology, prices: Prices, snapshot: Snapshot, plan: Plan
) -> dict[str, dict[str, float]]:
    """For each online generator, the cheapest loads that cover what other sources cannot bring to them."""
    generators, most_mw = arrays.generator_part, sustained_mw(arrays, snapshot)
    zones, load_mw = zones_for(arrays, topology), snapshot.demand_mw * plan.served
    spare_mw = zones.sources.dot(most_mw - plan.source_mw)
    if zones.has_parts:
        exported_mw = zones.buses.dot(snapshot.injections_mw(arrays, plan.source_mw, load_mw))
        spare_mw += np.maximum(zones.import_mw + exported_mw, 0) * (zones.import_mw > 0)
    # Zones by generators. With a generator go its output and its own share of the spare.
    short_mw = (most_mw[generators] - spare_mw[:, None]) * zones.generators
    armed: dict[str, dict[str, float]] = {name: {} for name in topology.online_generator_ids}
    exposed = (short_mw > arrays.tolerance_mw) & topology.generator_online
    if not np.count_nonzero(exposed):
        return armed
    order = prices.worth(snapshot.demand_mw, snapshot.mode).argsort(kind="stable")
    for generator in sorted(set(exposed.nonzero()[1].tolist())):
        needed_mw = short_mw[:, generator] * exposed[:, generator]
        drops = _drops(arrays, topology, snapshot, order, load_mw, needed_mw, generator)
        if len(arrays.loads.two_fed) and _is_last_source(topology, snapshot, generator):
            # These will be moved, and an off-time would only keep them dark for longer.
            drops = {
                name: share
                for name, share in drops.items()
                if arrays.loads.place[name] not in arrays.loads.two_fed
            }
        armed[arrays.generators.ids[generator]] = drops
    return armed


def arm_for_lines(
    arrays: ShipArrays, topology: Topology, prices: Prices, snapshot: Snapshot, plan: Plan
) -> dict[str, dict[str, float]]:
    """For each closed line, the same for the zones that it feeds. One that would be dark needs no drops."""
    lines, zones, load_mw = arrays.lines, zones_for(arrays, topology), snapshot.demand_mw * plan.served
    armed: dict[str, dict[str, float]] = {name: {} for name in compress(lines.ids, topology.line_online)}
    feeds, others_mw = _feeds(arrays, topology)
    lack_mw = -zones.buses.dot(snapshot.injections_mw(arrays, sustained_mw(arrays, snapshot), load_mw))
    short_mw = (lack_mw[:, None] - others_mw) * feeds
    if np.count_nonzero(exposed := short_mw > arrays.tolerance_mw):
        order = np.argsort(prices.worth(snapshot.demand_mw, snapshot.mode), kind="stable")
        for line in sorted(set(exposed.nonzero()[1].tolist())):
            armed[lines.ids[line]] = _drops(
                arrays, topology, snapshot, order, load_mw, short_mw[:, line], None
            )
    return armed


@lru_cache(maxsize=TOPOLOGIES_KEPT)
def _feeds(arrays: ShipArrays, topology: Topology) -> tuple[Flags, Floats]:
    """Zones by lines: whether it feeds one that would stay lit without it, and what its other lines carry."""
    lines, zones = arrays.lines, zones_for(arrays, topology)
    feeds = (zones.buses[:, lines.from_bus] != zones.buses[:, lines.to_bus]) & topology.line_online
    online = np.append(topology.generator_online, topology.storage_online)
    lit = (zones.sources @ online > 0) | (feeds.sum(1) > 1)
    return feeds & lit[:, None], (feeds @ lines.max_mw)[:, None] - lines.max_mw


def _is_last_source(topology: Topology, snapshot: Snapshot, generator: int) -> bool:
    beside = topology.source_island == topology.generator_island[generator]
    return bool(np.count_nonzero(beside & snapshot.online[: len(beside)]) == 1)


def _drops(
    arrays: ShipArrays,
    topology: Topology,
    snapshot: Snapshot,
    order: Integers,
    load_mw: Floats,
    short_mw: Floats,
    generator: int | None,
) -> dict[str, float]:
    """Covers what each zone is short of, after the loss of this generator or of a line."""
    zones, left_mw, drops = zones_for(arrays, topology), load_mw.copy(), dict[int, float]()
    vital_breakers = arrays.loads.vital[snapshot.mode] & arrays.loads.stepped
    # What is dropped behind a line also relieves the zones around it.
    for zone in zones.inner_first[short_mw[zones.inner_first] > arrays.tolerance_mw].tolist():
        inside = zones.loads[zone]
        needed_mw = short_mw[zone] - ((load_mw - left_mw) @ inside if drops else 0)
        if needed_mw > arrays.tolerance_mw:
            here = order[(inside & (left_mw > 0))[order]]
            if len(kept := vital_breakers[here].nonzero()[0]) and needed_mw > (
                sooner_mw := left_mw[here[: kept[0]]].sum()
            ):
                # Rather than open a vital breaker, the governors that are left take a block.
                block_mw = governors_mw(arrays, topology, snapshot) * zones.generators[zone]
                gone_mw = 0.0 if generator is None else block_mw[generator]
                needed_mw = max(needed_mw - block_mw.sum() + gone_mw, sooner_mw)
            drops |= _drop(arrays, snapshot, here, left_mw, needed_mw)
    return dict(zip(map(arrays.loads.ids.__getitem__, drops), drops.values(), strict=True))


def _drop(
    arrays: ShipArrays, snapshot: Snapshot, order: Integers, left_mw: Floats, needed_mw: float
) -> dict[int, float]:
    """The fractions that free this much from the first loads in `order`. Lowers `left_mw` to match."""
    running_mw = left_mw[order].cumsum()
    whole = int(running_mw.searchsorted(needed_mw + arrays.tolerance_mw))
    drops = dict.fromkeys(order[:whole].tolist(), 0.0)
    left_mw[order[:whole]] = 0
    if whole < len(order) and running_mw[whole] - left_mw[order[whole]] < needed_mw - arrays.tolerance_mw:
        last = int(order[whole])
        left, steps = (running_mw[whole] - needed_mw) / snapshot.demand_mw[last], arrays.loads.steps[last]
        drops[last] = float(int(left * steps) / steps if steps else left)
        left_mw[last] = drops[last] * snapshot.demand_mw[last]
    return drops
