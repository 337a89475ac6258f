"""Each island's frequency, from the readings of it that can be believed. A sag is 1 − frequency / nominal."""

import math
from functools import lru_cache
from typing import ClassVar, NamedTuple

from shipems_controller.memory import Remembering, Remembers
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.topology import TOPOLOGIES_KEPT, Topology
from shipems_protocol.arrays import Flags, Floats

# Protection would have acted long before a bus stood this far off.
ABSURD = 0.15
# Two readings of one frequency may differ by this much.
AGREEMENT = 0.002
# A frequency that has not moved for this long is frozen, unless it stands this near to nominal.
FROZEN_S, STEADY = 2.5, 0.005
# A set that gives less than this share of its rating may be off the bus.
IDLE = 0.02


class Vote(NamedTuple):
    # NaN with no new reading.
    sag: float
    # How many distinct readings agree with it, and the sources whose readings do not.
    witnesses: int
    dissenters: list[int]


class Frequency(Remembering):
    """Only a reading that has just changed is evidence, so one that is frozen or repeated decides nothing."""

    REMEMBERS: ClassVar[Remembers] = {
        "read": ("_read", "sources"),
        "sag": ("sag", "buses"),
        "rate": ("rate", "buses"),
        "age_s": ("age_s", "buses"),
    }

    def __init__(self, arrays: ShipArrays) -> None:
        self._nominal_hz, count = arrays.control.frequency_hz, len(arrays.source_ids)
        self._idle_mw = (IDLE * arrays.generators.max_mw).tolist() + [-1.0] * len(arrays.stores.ids)
        self._read = [math.nan] * count
        self._on_bus: list[bool] = [False] * count
        self.new, self._loaded = self._on_bus, self._on_bus
        # At each bus: the last sag that was believed, its growth in a second, and the time since.
        self.sag, self.rate = [0.0] * arrays.bus_count, [0.0] * arrays.bus_count
        self.age_s = [math.inf] * arrays.bus_count

    def update(
        self, topology: Topology, hz: list[float], online: Flags, source_mw: Floats, elapsed_s: float
    ) -> None:
        if self._nominal_hz is None:
            return
        before, self._read = self._read, [1 - each / self._nominal_hz for each in hz]
        self._on_bus = [
            on and abs(read) < ABSURD for on, read in zip(online.tolist(), self._read, strict=False)
        ]
        self.new = [on and now != was for on, now, was in zip(self._on_bus, self._read, before, strict=True)]
        self._loaded = [abs(mw) > idle for mw, idle in zip(source_mw.tolist(), self._idle_mw, strict=True)]
        sags = [self._median(members) for members in _members(topology)]
        for bus, island in enumerate(topology.bus_island.tolist()):
            self.age_s[bus] = age_s = self.age_s[bus] + elapsed_s
            if not math.isnan(sag := sags[island]):
                self.rate[bus] = (sag - self.sag[bus]) / age_s if 0 < age_s <= FROZEN_S else 0.0
                self.sag[bus], self.age_s[bus] = sag, 0.0

    def _median(self, sources: list[int]) -> float:
        """Of the new readings. Of two in the middle, the one nearer to nominal."""
        if not (new := [at for at in sources if self.new[at]]):
            return math.nan
        sags = sorted([self._read[at] for at in new if self._loaded[at]] or [self._read[at] for at in new])
        return min(sags[len(sags) // 2], sags[~(len(sags) // 2)], key=abs)

    def vote(self, sources: list[int]) -> Vote:
        new, sag = [at for at in sources if self.new[at]], self._median(sources)
        dissenters = [at for at in new if abs(self._read[at] - sag) > AGREEMENT]
        return Vote(sag, len({self._read[at] for at in new if at not in dissenters}), dissenters)

    def is_known(self, bus: int) -> bool:
        return self.age_s[bus] < FROZEN_S

    def dissents(self, topology: Topology, source: int) -> bool:
        """Whether it reads another frequency than the rest of its island."""
        return source in self.vote(_members(topology)[topology.source_island[source]]).dissenters

    def hz(self, topology: Topology) -> list[float | None]:
        """For each island; None if it is not known."""
        sags: list[float | None] = [
            next(
                (self._read[at] for at in members if self._on_bus[at] and abs(self._read[at]) < STEADY), None
            )
            for members in _members(topology)
        ]
        for bus, island in enumerate(topology.bus_island.tolist()):
            if self.age_s[bus] < FROZEN_S and not topology.dark[island]:
                sags[island] = self.sag[bus]
        return [None if sag is None else (self._nominal_hz or 0.0) * (1 - sag) for sag in sags]


@lru_cache(maxsize=TOPOLOGIES_KEPT)
def _members(topology: Topology) -> list[list[int]]:
    members: list[list[int]] = [[] for _ in range(topology.island_count)]
    for at, island in enumerate(topology.source_island.tolist()):
        members[island].append(at)
    return members
