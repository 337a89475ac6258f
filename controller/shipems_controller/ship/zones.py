"""Groups of buses, and what their lines can bring in. Spare power counts only where it can reach."""

from functools import lru_cache
from itertools import combinations

import numpy as np

from shipems_controller.ship import network
from shipems_controller.ship.ship_arrays import OWN_FEEDS, Lines, ShipArrays
from shipems_controller.ship.topology import TOPOLOGIES_KEPT, Topology
from shipems_protocol.arrays import Flags, Floats

# Up to this many buses in an island, every connected group of them is a zone.
FEW_BUSES = 6

Group = frozenset[int]
# For each bus, its closed lines and the buses at their far ends.
Links = list[list[tuple[int, int]]]


def _pieces(links: Links, buses: Group, without: int | None = None) -> list[Group]:
    """These buses, in the groups that their own lines join."""
    left, pieces = set(buses), []
    while left:
        piece = [min(left)]
        left.remove(piece[0])
        for bus in piece:
            for line, other in links[bus]:
                if other in left and line != without:
                    left.remove(other)
                    piece.append(other)
        pieces.append(frozenset(piece))
    return pieces


def _parts(links: Links, island: Group) -> list[Group]:
    """In a large island, only each bus and each side of a line that is the one way between the two."""
    members = sorted(island)
    if len(members) <= FEW_BUSES:
        groups = (
            frozenset(group) for size in range(1, len(members)) for group in combinations(members, size)
        )
        return [group for group in groups if len(_pieces(links, group)) == 1]
    lines = sorted({line for bus in members for line, _ in links[bus]})
    sides = [side for line in lines for side in _pieces(links, island, line) if side != island]
    return list(dict.fromkeys([*(frozenset([bus]) for bus in members), *sides]))


def _flags(groups: list[Group], bus_count: int) -> Flags:
    inside = np.zeros((len(groups), bus_count), bool)
    for row, group in zip(inside, groups, strict=True):
        row[list(group)] = True
    return inside


class Zones:
    """The islands, in their order, and then parts of them.

    Without loops, a load can be served if no zone asks for more than its sources and its lines give.
    """

    def __init__(self, arrays: ShipArrays, line_online: Flags, alternate: Flags = OWN_FEEDS) -> None:
        lines, links = arrays.lines, Links([] for _ in range(arrays.bus_count))
        for line in np.flatnonzero(line_online).tolist():
            start, end = int(lines.from_bus[line]), int(lines.to_bus[line])
            links[start].append((line, end))
            links[end].append((line, start))
        islands = _pieces(links, frozenset(range(arrays.bus_count)))
        parts = [(part, island) for island in islands for part in _parts(links, island)]
        inside = _flags([*islands, *(part for part, _ in parts)], arrays.bus_count)
        self.import_mw = np.zeros(len(inside))
        if parts:
            feeds = [
                (zone, outside)
                for zone, (part, island) in enumerate(parts, len(islands))
                for outside in _pieces(links, island - part)
            ]
            fed, outside = (
                [zone for zone, _ in feeds],
                _flags([group for _, group in feeds], arrays.bus_count),
            )
            factors = network.flow_factors(lines, inside[: len(islands)].argmax(0), line_online)
            np.add.at(self.import_mw, fed, _transfer_mw(lines, factors, outside, inside[fed]))
        # Zones by buses, and by each kind of device: 1 where it is inside.
        self.buses = inside.astype(float)
        self.generators, self.stores = self.buses[:, arrays.generators.bus], self.buses[:, arrays.stores.bus]
        self.sources, self.loads = self.buses[:, arrays.source_bus], inside[:, arrays.loads.bus_on(alternate)]
        self.has_loops = int(line_online.sum()) > arrays.bus_count - len(islands)
        self.has_parts, self.inner_first = bool(parts), np.argsort(inside.sum(1), kind="stable")


def _transfer_mw(lines: Lines, factors: Floats, source: Flags, sink: Flags) -> Floats:
    """The most that each group can send to its neighbour. Lines share by reactance, and the first fills."""
    crossing = (
        source[:, lines.from_bus] & sink[:, lines.to_bus] | source[:, lines.to_bus] & sink[:, lines.from_bus]
    )
    sent = source / source.sum(1, keepdims=True) - sink / sink.sum(1, keepdims=True)
    return np.asarray(1 / (np.abs(sent @ factors.T) * crossing / lines.max_mw).max(1))


@lru_cache(maxsize=TOPOLOGIES_KEPT)
def zones_of(arrays: ShipArrays, line_online: bytes, alternate: bytes = b"") -> Zones:
    return Zones(arrays, np.frombuffer(line_online, bool), np.frombuffer(alternate, bool))


def zones_for(arrays: ShipArrays, topology: Topology) -> Zones:
    return zones_of(arrays, topology.line_online.tobytes(), topology.alternate.tobytes())
