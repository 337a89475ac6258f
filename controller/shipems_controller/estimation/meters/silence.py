"""What a device that has fallen silent is doing, as far as the meters that are still heard show it."""

from collections.abc import Callable

import numpy as np

from shipems_controller.estimation.meters.measurements import Measurements
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Flags, Floats, Integers

# An island's loads must draw this share more than its meters supply before anything unheard is counted on.
UNSUPPLIED = 0.1


def presume_closed(
    arrays: ShipArrays, topology_with: Callable[[Flags], Topology], now: Measurements, unexplained_mw: Floats
) -> None:
    """Closes in `now` the breakers that were never heard, where the loads could not otherwise draw."""
    if now.age_s is None or not (unheard := np.isinf(now.age_s[: len(now.online)])).any():
        return
    stores, lines = arrays.storage_part, arrays.lines
    for part in (arrays.line_part, arrays.generator_part, stores):
        while True:
            topology = topology_with(now.online)
            drawn_mw = topology.total(topology.load_island, now.drawn_mw * ~now.silent_loads)
            short = _lack_mw(topology, now, unexplained_mw) > UNSUPPLIED * drawn_mw + arrays.tolerance_mw
            silent_mw = topology.total(topology.source_island, arrays.rating_mw * _silent_on_bus(now))
            short &= (drawn_mw > 0) & (_lack_mw(topology, now, unexplained_mw) > silent_mw)
            ends = topology.bus_island[[lines.from_bus, lines.to_bus]]
            needed = np.append(short[topology.source_island], short[ends].any(0) & (ends[0] != ends[1]))
            if not (closing := (unheard & needed & ~now.online)[part]).any():
                break
            now.online[part][closing.argmax()] = True
    np.copyto(
        now.soc,
        [unit.initial_soc for unit in arrays.ship.storage],
        where=unheard[stores] & now.online[stores],
    )


def fill(
    arrays: ShipArrays,
    topology: Topology,
    now: Measurements,
    demand_mw: Floats,
    allowed: Floats,
    unexplained_mw: Floats,
    *,
    tripped: bool,
) -> None:
    """Changes `now` and `demand_mw` in place. What is missing as something `tripped` is no silent set's."""
    if now.silent_sources.any():
        _fill_sources(arrays, topology, now, unexplained_mw, tripped=tripped)
    elif (left_mw := now.source_mw.sum() - now.drawn_mw.sum() - unexplained_mw.sum()) > 0:
        spare_mw = np.maximum(arrays.loads.rated_mw - demand_mw, 0) * now.silent_loads
        added_mw = spare_mw * min(left_mw / max(spare_mw @ allowed, arrays.tolerance_mw), 1)
        demand_mw += added_mw
        now.drawn_mw += added_mw * allowed


def _fill_sources(
    arrays: ShipArrays, topology: Topology, now: Measurements, unexplained_mw: Floats, *, tripped: bool
) -> None:
    """Silent sets give what their island lacks. Silent storage is dropped, unless it holds the bus alone."""
    island, stores, online = topology.source_island, arrays.storage_part, now.online[: len(now.source_mw)]
    silent = _silent_on_bus(now)
    holding = online & ~silent
    holding[arrays.generator_part] = online[arrays.generator_part]
    online[stores] &= ~(silent & _any(topology, island, holding)[island])[stores]
    silent &= online
    share = topology.shares(island, arrays.rating_mw * silent)
    power_mw = np.clip(_lack_mw(topology, now, unexplained_mw)[island] * share, 0, arrays.rating_mw)
    np.copyto(now.source_mw, np.minimum(power_mw, now.source_mw) if tripped else power_mw, where=silent)
    now.source_mw *= online


def _lack_mw(topology: Topology, now: Measurements, unexplained_mw: Floats) -> Floats:
    """Each island's load, less what the sources that are heard give it."""
    heard_mw = topology.total(topology.source_island, now.source_mw * ~now.silent_sources)
    load_mw = topology.total(topology.load_island, now.drawn_mw)
    return load_mw + topology.total(topology.bus_island, unexplained_mw) - heard_mw


def _silent_on_bus(now: Measurements) -> Flags:
    return now.silent_sources & now.online[: len(now.source_mw)]


def _any(topology: Topology, island: Integers, flags: Flags) -> Flags:
    return topology.total(island, flags.astype(float)) > 0
