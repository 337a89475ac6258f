"""What vital loads would lack after a single loss. Scheduling, the reserve, the status and `check` ask here.

A loss leaves zones, each with its sources and its lines. Loads on a lost bus go with it, unless they have a
second feed. Nothing is started or closed, and all that is not vital is shed.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.topology import TOPOLOGIES_KEPT, Topology
from shipems_controller.ship.zones import Zones
from shipems_protocol.arrays import Flags, Floats

# The networks that single losses leave are kept apart from those that the ship has really had.
NETWORKS_KEPT = 256


class Loss(NamedTuple):
    """`at` is its place among the sources, the lines or the buses."""

    kind: Literal["generator", "storage", "line", "bus", "set", "nothing"]
    at: int = 0

    def name(self, arrays: ShipArrays) -> str:
        if self.kind == "bus":
            return arrays.ship.buses[self.at]
        return (arrays.lines.ids if self.kind == "line" else arrays.source_ids)[self.at]


# Whichever set is the largest in a zone, so that one row serves every lineup.
LARGEST_SET, NOTHING = Loss("set"), Loss("nothing")


class Network(NamedTuple):
    """The breakers, as bytes so that what follows from them can be kept."""

    line_online: bytes
    alternate: bytes

    @classmethod
    def of(cls, topology: Topology) -> "Network":
        return cls(topology.line_online.tobytes(), topology.alternate.tobytes())


class Outages:
    """A row for each zone that each loss leaves. `live` are the sources that keep a bus from going dead."""

    def __init__(self, arrays: ShipArrays, cases: Sequence[tuple[Network, Loss]], live: Flags) -> None:
        self.losses = [loss for _, loss in cases]
        parts = [_rows(arrays, network, loss, live) for network, loss in cases]
        # Rows by buses, by sources, and by loads with a second feed: 1 for one that moves in, -1 out.
        self.buses, self.sources, self.moved, self.import_mw = map(np.concatenate, zip(*parts, strict=True))
        self.case = np.repeat(np.arange(len(cases)), [len(part[0]) for part in parts])
        self.generators = self.sources[:, arrays.generator_part]
        self.stores = self.sources[:, arrays.storage_part]
        # The rows that are zones of the networks as they are. `to_survive` has them first.
        self.intact = np.array([loss == LARGEST_SET for loss in self.losses])[self.case]
        # Those that are of the first network, and those that are whole islands with any feed of a load.
        self.present = np.array([network == cases[0][0] for network, _ in cases])[self.case]
        feeds = np.append(arrays.loads.bus, arrays.loads.alternate_bus)
        self.islands = self.intact & (self.import_mw == 0) & self.buses[:, np.unique(feeds)].any(1)
        self._losable, self._sets = self.generators * self.intact[:, None], arrays.generator_part
        self.inner_first = np.argsort(self.buses.sum(1), kind="stable")

    def demand_mw(self, bus_mw: Floats, two_fed_mw: Floats) -> Floats:
        """In each row, from demand by bus and that of each load with a second feed."""
        row_mw = bus_mw.dot(self.buses.T)
        return np.asarray(row_mw + two_fed_mw @ self.moved.T if self.moved.size else row_mw)

    def supply_mw(self, source_mw: Floats) -> Floats:
        return np.asarray(source_mw.dot(self.sources.T) + self.import_mw)

    def lack_mw(self, demand_mw: Floats, source_mw: Floats) -> Floats:
        """What each row lacks, given what each source is good for; negative where some is to spare."""
        lost_mw = (source_mw[..., None, self._sets] * self._losable).max(-1, initial=0)
        return np.asarray(demand_mw - self.supply_mw(source_mw) + lost_mw)


def total_lack_mw(buses: Floats, lack_mw: Floats) -> float:
    """The lack of one network's zones as a whole: the most that zones with no bus in common lack together."""
    short = np.flatnonzero(lack_mw > 0)
    if len(short) < 2:
        return float(lack_mw[short].sum())
    short = short[np.argsort(-lack_mw[short], kind="stable")]
    overlaps, totals_mw = buses[short] @ buses[short].T > 0, np.zeros(len(short))
    # Each zone in turn is taken first, and then the worst that is still free, until none is.
    free, taken = np.ones_like(overlaps), np.arange(len(short))
    while (going := free.any(1)).any():
        totals_mw += lack_mw[short[taken]] * going
        free &= ~overlaps[taken]
        taken = free.argmax(1)
    return float(totals_mw.max())


@lru_cache(maxsize=NETWORKS_KEPT)
def _zones(arrays: ShipArrays, line_online: bytes) -> Zones:
    return Zones(arrays, np.frombuffer(line_online, bool))


def _rows(arrays: ShipArrays, network: Network, loss: Loss, live: Flags) -> tuple[Floats, ...]:
    lines, loads = arrays.lines, arrays.loads
    closed, left = np.frombuffer(network.line_online, bool).copy(), np.ones(len(live), bool)
    if loss.kind == "bus":
        closed &= (lines.from_bus != loss.at) & (lines.to_bus != loss.at)
        left = arrays.source_bus != loss.at
    elif loss.kind == "line":
        closed[loss.at] = False
    elif loss.kind in ("generator", "storage"):
        left[loss.at] = False
    zones = _zones(arrays, closed.tobytes())
    islands = zones.import_mw == 0
    lit = (zones.sources[islands] @ (live & left) > 0) @ zones.buses[islands] > 0
    here, there = loads.feeds(np.frombuffer(network.alternate, bool))
    moved = (zones.buses[:, there] - zones.buses[:, here]) * (~lit[here] & lit[there])
    kept = np.ones(len(moved), bool)
    if loss.kind == "bus":
        kept = zones.buses[:, loss.at] == 0
    if moved.any():
        # A bus's recent peak would otherwise stand for loads that have all left it.
        vital = np.asarray(loads.vital.any(0))
        count = np.bincount(loads.bus_on(np.frombuffer(network.alternate, bool)), vital, arrays.bus_count)
        kept &= (zones.buses @ count + moved @ vital[loads.two_fed] > 0) | (moved >= 0).all(1)
    rows = kept[:, None]
    return zones.buses * rows, zones.sources * left * rows, moved * rows, zones.import_mw


def _beyond_sets(arrays: ShipArrays, network: Network) -> list[Loss]:
    """What `survive = "bus"` adds to the loss of a set."""
    closed = np.flatnonzero(np.frombuffer(network.line_online, bool)).tolist()
    return [
        *(Loss("bus", at) for at in range(arrays.bus_count)),
        *(Loss("line", at) for at in closed),
        *(Loss("storage", at) for at in range(arrays.storage_part.start, arrays.storage_part.stop)),
    ]


@lru_cache(maxsize=TOPOLOGIES_KEPT)
def to_survive(arrays: ShipArrays, network: Network, to_open: tuple[int, ...], bus: bool) -> Outages:
    """The losses that a lineup must ride through, both now and once the lines `to_open` have opened."""
    networks = [network]
    if to_open:
        closed = np.frombuffer(network.line_online, bool).copy()
        closed[list(to_open)] = False
        networks.append(network._replace(line_online=closed.tobytes()))
    cases = [(each, LARGEST_SET) for each in networks]
    cases += [(each, loss) for each in networks if bus for loss in _beyond_sets(arrays, each)]
    return Outages(arrays, cases, np.ones(len(arrays.source_ids), bool))
