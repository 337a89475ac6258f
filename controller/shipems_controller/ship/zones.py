"""Groups of buses, and what their lines can bring in. Spare power counts only where it can reach."""

from functools import lru_cache
from itertools import combinations

import numpy as np

from shipems_controller.ship import network
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Flags, Floats

# Up to this many buses in an island, every connected group of them is a zone.
FEW_BUSES = 6


class Zones:
    """The islands, in their order, and then parts of them.

    Without loops, a load can be served if no zone asks for more than its sources and its lines give.
    """

    def __init__(self, arrays: ShipArrays, line_online: Flags) -> None:
        self._lines, self._line_online, self._bus_count = arrays.lines, line_online, arrays.bus_count
        bus_island = network.islands(arrays.lines, arrays.bus_count, line_online)
        islands = [bus_island == island for island in range(bus_island.max() + 1)]
        parts = {part.tobytes(): part for island in islands for part in self._parts(island)}
        self._factors = network.flow_factors(arrays.lines, bus_island, line_online) if parts else None
        inside = np.array([*islands, *parts.values()])
        self.island = bus_island[inside.argmax(1)]
        self.import_mw = np.array(
            [
                self._import_mw(zone, islands[island])
                for zone, island in zip(inside, self.island.tolist(), strict=True)
            ]
        )
        # Zones by buses, by generators and by storage units: 1 where it is inside.
        self.buses = inside.astype(float)
        self.generators = self.buses[:, arrays.generators.bus]
        self.stores = self.buses[:, arrays.stores.bus]
        self.sources, self.loads = self.buses[:, arrays.source_bus], inside[:, arrays.loads.bus]
        self.has_loops = int(line_online.sum()) > arrays.bus_count - len(islands)
        self.has_parts, self.inner_first = bool(parts), np.argsort(inside.sum(1), kind="stable")

    def _pieces(self, buses: Flags, without: int | None = None) -> list[Flags]:
        """These buses, in the groups that their own lines join."""
        joining = self._line_online & buses[self._lines.from_bus] & buses[self._lines.to_bus]
        if without is not None:
            joining[without] = False
        label = network.islands(self._lines, self._bus_count, joining)
        return [label == each for each in np.unique(label[buses])]

    def _parts(self, island: Flags) -> list[Flags]:
        members, every = np.flatnonzero(island).tolist(), np.arange(self._bus_count)
        if len(members) <= FEW_BUSES:
            groups = (
                np.isin(every, group)
                for size in range(1, len(members))
                for group in combinations(members, size)
            )
            return [group for group in groups if len(self._pieces(group)) == 1]
        lines = np.flatnonzero(self._line_online & island[self._lines.from_bus]).tolist()
        sides = [side for line in lines for side in self._pieces(island, line) if (side != island).any()]
        return [*(every == bus for bus in members), *sides]

    def _import_mw(self, zone: Flags, island: Flags) -> float:
        """Lines in parallel share by reactance, so the first to fill sets the limit."""
        lines, total_mw = self._lines, 0.0
        for outside in self._pieces(island & ~zone):
            assert self._factors is not None
            crossing = (
                zone[lines.from_bus] & outside[lines.to_bus] | zone[lines.to_bus] & outside[lines.from_bus]
            )
            crossing &= self._line_online
            share: Floats = np.abs(self._factors @ (outside / outside.sum() - zone / zone.sum()))[crossing]
            total_mw += float((lines.max_mw[crossing] / np.maximum(share, 1e-9)).min())
        return total_mw


@lru_cache(maxsize=8)
def zones_of(arrays: ShipArrays, line_online: bytes) -> Zones:
    return Zones(arrays, np.frombuffer(line_online, bool))


def zones_for(arrays: ShipArrays, topology: Topology) -> Zones:
    return zones_of(arrays, topology.line_online.tobytes())
