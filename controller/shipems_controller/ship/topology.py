"""What follows from which devices are in service. It is worked out only when that changes."""

from functools import cached_property, lru_cache, partial
from typing import TYPE_CHECKING

import numpy as np

from shipems_controller.ship import network
from shipems_controller.ship.ship_arrays import OWN_FEEDS, ShipArrays
from shipems_protocol.arrays import Flags, Floats, Integers

if TYPE_CHECKING:
    from shipems_controller.ship.snapshot import Snapshot

TOPOLOGIES_KEPT = 32


class Topology:
    """`online` covers sources and then lines. An `uncontrolled` generator runs but may not be moved."""

    def __init__(
        self, arrays: ShipArrays, online: Flags, uncontrolled: Flags, alternate: Flags = OWN_FEEDS
    ) -> None:
        generators = arrays.generators
        self.generator_online = online[arrays.generator_part]
        self.storage_online = online[arrays.storage_part]
        self.line_online = online[arrays.line_part]
        self.movable = self.generator_online & ~uncontrolled
        self.online_generator_ids = [generators.ids[at] for at in np.flatnonzero(self.generator_online)]
        self.generator_reach_mw = generators.reach_mw * self.movable
        self.step_mw = arrays.step_mw * np.append(self.movable, self.storage_online)

        self.bus_island = network.islands(arrays.lines, arrays.bus_count, self.line_online)
        self.island_count = int(self.bus_island.max()) + 1
        self.source_island = self.bus_island[arrays.source_bus]
        self.generator_island = self.source_island[arrays.generator_part]
        self.storage_island = self.source_island[arrays.storage_part]
        self.alternate = alternate if len(alternate) else np.zeros(len(arrays.loads.two_fed), bool)
        self.load_bus = arrays.loads.bus_on(self.alternate)
        self.load_island = self.bus_island[self.load_bus]
        self.line_island = self.bus_island[arrays.lines.from_bus]
        self.dark = self.total(self.source_island, online[: len(arrays.source_ids)].astype(float)) == 0
        # Storage with no generator beside it, which must then hold the bus.
        self.storage_alone = (self.total(self.generator_island, self.generator_online.astype(float)) == 0)[
            self.storage_island
        ]
        self.flow_factors = (
            network.flow_factors(arrays.lines, self.bus_island, self.line_online)
            if arrays.lines.ids
            else np.zeros((0, arrays.bus_count))
        )

    @cached_property
    def island_reach_mw(self) -> Floats:
        """How far each island's generators move in a period."""
        return self.total(self.generator_island, self.generator_reach_mw)

    @cached_property
    def in_island(self) -> Floats:
        """Buses by islands: 1 where it is inside."""
        return np.eye(self.island_count)[self.bus_island]

    @cached_property
    def load_fed(self) -> Flags:
        return np.asarray(~self.dark[self.load_island])

    @cached_property
    def extreme_factors(self) -> Floats:
        """For each line, the least and the most of its flow factors over its island's buses."""
        factors = self.flow_factors * (self.bus_island == self.line_island[:, None])
        return np.array([factors.min(1), factors.max(1)])

    def total(self, island: Integers, values: Floats) -> Floats:
        """The sum over each island, given each value's island."""
        # With no values, the sums would be integers.
        return np.bincount(island, values, self.island_count) if len(island) else np.zeros(self.island_count)  # type: ignore[return-value]

    def largest(self, island: Integers, values: Floats) -> Floats:
        """The largest value in each island, or 0."""
        found = np.zeros(self.island_count)
        np.maximum.at(found, island, values)
        return found

    def shares(self, island: Integers, values: Floats) -> Floats:
        """Each value as a share of its island's total."""
        return values / np.maximum(self.total(island, values), 1e-300)[island]


class Topologies:
    """Hands out the same Topology for the same devices in service."""

    def __init__(self, arrays: ShipArrays) -> None:
        self._built = lru_cache(maxsize=TOPOLOGIES_KEPT)(partial(_from_bytes, arrays))

    def of(self, online: Flags, uncontrolled: Flags, alternate: Flags = OWN_FEEDS) -> Topology:
        return self._built(online.tobytes(), uncontrolled.tobytes(), alternate.tobytes())

    def at(self, snapshot: "Snapshot") -> Topology:
        return self._built(
            snapshot.online.tobytes(), snapshot.uncontrolled.tobytes(), snapshot.alternate.tobytes()
        )


def _from_bytes(arrays: ShipArrays, *flags: bytes) -> Topology:
    return Topology(arrays, *(np.frombuffer(each, bool) for each in flags))
