"""Islands and the DC power flow, for one state of the line breakers."""

import numpy as np

from shipems_protocol.arrays import Flags, Floats, Integers
from shipems_protocol.ship.ship import Ship


class Network:
    """Which buses are joined, and how power divides between the lines that join them."""

    def __init__(self, ship: Ship, line_online: Flags) -> None:
        places = {bus: place for place, bus in enumerate(ship.buses)}
        self.buses = len(places)
        self._from = np.array([places[line.from_bus] for line in ship.lines], dtype=np.intp)
        self._to = np.array([places[line.to_bus] for line in ship.lines], dtype=np.intp)
        self._susceptance = line_online / np.array([line.reactance for line in ship.lines], dtype=float)
        roots = _roots(self.buses, self._from[line_online], self._to[line_online])
        references, self.island_of_bus = np.unique(roots, return_inverse=True)
        self.islands = len(references)
        self._impedance = self._invert(references)

    def by_bus(self, bus: Integers, values: Floats) -> Floats:
        """Add up the values of devices on each bus."""
        return np.bincount(bus, values, self.buses).astype(float, copy=False)

    def by_island(self, bus: Integers, values: Floats) -> Floats:
        """Add up the values of devices in each island."""
        return np.bincount(self.island_of_bus[bus], values, self.islands).astype(float, copy=False)

    def spread(
        self, change_mw: Floats, bus: Integers, low_mw: Floats, from_mw: Floats, high_mw: Floats
    ) -> Floats:
        """Share each island's change among its devices by the room each has, as far as the room goes."""
        island = self.island_of_bus[bus]
        room_mw = np.where(change_mw[island] > 0, high_mw, low_mw) - from_mw
        used = share(np.abs(change_mw), np.abs(self.by_island(bus, room_mw)))
        to_mw: Floats = from_mw + room_mw * np.minimum(used, 1.0)[island]
        return to_mw

    def apportion(
        self, need_mw: Floats, bus: Integers, weight: Floats, room_mw: Floats, other: Floats | float = 0.0
    ) -> Floats:
        """Share each island's need by weight. What a device has no room for falls to the rest.

        `other` is the weight, in each island, of something else that takes its share.
        """
        full = np.zeros(len(bus), dtype=bool)
        while True:
            left_mw = need_mw - self.by_island(bus, room_mw * full)
            loading = share(left_mw, self.by_island(bus, weight * ~full) + other)
            part_mw: Floats = np.where(full, room_mw, loading[self.island_of_bus[bus]] * weight)
            if not (over := part_mw > room_mw).any():
                return part_mw
            full |= over

    def imbalance_mw(self, net_mw: Floats) -> float:
        """Supply less draw, from each bus's; with islands, the sum of its size in each."""
        if self.islands == 1:
            return float(net_mw.sum())
        return float(np.abs(np.bincount(self.island_of_bus, net_mw)).sum())

    def flows_mw(self, given_mw: Floats, taken_mw: Floats) -> Floats:
        """Each line's power, from what each bus gives and takes.

        Only power that is both given and taken can flow, so the larger side of an island is scaled down.
        """
        if not len(self._from):
            return np.zeros(0)
        every_bus = np.arange(self.buses)
        given, taken = (self.by_island(every_bus, side)[self.island_of_bus] for side in (given_mw, taken_mw))
        exchanged = np.minimum(given, taken)
        injected_mw = given_mw * share(exchanged, given) - taken_mw * share(exchanged, taken)
        angle: Floats = self._impedance @ injected_mw
        # Adding 0 turns an open line's -0.0 into 0.0.
        flow_mw: Floats = (angle[self._from] - angle[self._to]) * self._susceptance + 0.0
        return flow_mw

    def sensitivity(self, line: int) -> Floats:
        """Power moved from one bus to another changes the line's by the difference of their entries."""
        angle: Floats = self._impedance[self._from[line]] - self._impedance[self._to[line]]
        return angle * float(self._susceptance[line])

    def island_of_line(self, line: int) -> int:
        return int(self.island_of_bus[self._from[line]])

    def _invert(self, references: Integers) -> Floats:
        admittance = np.zeros((self.buses, self.buses))
        for here, there in ((self._from, self._to), (self._to, self._from)):
            np.add.at(admittance, (here, here), self._susceptance)
            np.add.at(admittance, (here, there), -self._susceptance)
        # Earthing one bus of each island fixes its angles; a balanced island sends nothing to earth.
        admittance[references, references] += self._susceptance.max(initial=0.0) or 1.0
        return np.linalg.inv(admittance).astype(float, copy=False)


def share(part: Floats, whole: Floats) -> Floats:
    """part / whole, and 0 where there is no whole."""
    quotient: Floats = np.divide(part, whole, out=np.zeros(len(whole)), where=whole > 1e-100)
    return quotient


def _roots(buses: int, starts: Integers, ends: Integers) -> list[int]:
    """For each bus, one bus that stands for its whole island."""
    parents = list(range(buses))

    def root(bus: int) -> int:
        while parents[bus] != bus:
            parents[bus] = parents[parents[bus]]
            bus = parents[bus]
        return bus

    for start, end in zip(starts.tolist(), ends.tolist(), strict=True):
        parents[root(start)] = root(end)
    return [root(bus) for bus in range(buses)]
