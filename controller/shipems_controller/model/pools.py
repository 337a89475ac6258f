"""Like units on one bus, planned as one in the steps that are not sent."""

from collections.abc import Hashable, Iterable

import numpy as np

from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.arrays import Floats, Integers

# Generators pool when the quickest, for its size, ramps at most this many times as fast as the slowest.
LIKE_RAMPS = 5.0


class Pools:
    """Groups units that have the same key."""

    def __init__(self, keys: Iterable[Hashable]) -> None:
        numbers: dict[Hashable, int] = {}
        self.of_unit: Integers = np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.intp)
        self.count = len(numbers)
        # One unit to stand for each pool.
        self.first: Integers = np.unique(self.of_unit, return_index=True)[1]
        self._members = None if self.count == len(self.of_unit) else np.eye(self.count)[self.of_unit]

    def total(self, values: Floats) -> Floats:
        """Sums over each pool, along the last axis."""
        return values if self._members is None else values.dot(self._members)


def generator_pools(arrays: ShipArrays) -> Pools:
    generators = arrays.generators
    agility = generators.reach_mw / generators.max_mw
    slowest: dict[int, float] = {}
    keys = {}
    for unit in np.argsort(agility):
        bus = generators.bus[unit]
        if agility[unit] > LIKE_RAMPS * slowest.get(bus, 0):
            slowest[bus] = agility[unit]
        keys[unit] = bus, slowest[bus]
    return Pools(keys[unit] for unit in range(len(agility)))


def storage_pools(arrays: ShipArrays) -> Pools:
    """Units pool when one is a scaled copy of the other."""
    stores = arrays.stores
    shape = np.log1p(np.array([stores.max_charge_mw, stores.span_mj, stores.reach_mw]) / stores.max_mw)
    traits = (stores.bus, stores.kind, stores.efficiency, stores.soc_min, stores.soc_max, *shape.round(6))
    return Pools(zip(*traits, strict=True))
