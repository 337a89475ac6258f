"""Loads of like worth on one bus, planned as one in the steps that are not sent."""

import numpy as np

from shipems_controller.ship.prices import Prices
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.arrays import Flags, Floats, Integers

# Each tier is a column in every step, and columns are most of a solve's time.
TIERS_ON_ONE_BUS, TIERS_ON_EACH_OF_MANY = 7, 4
# Weights closer than this in their logarithm start out in one tier.
GRAIN = 0.05
# Bounds the scratch memory for a long forecast.
VALUES_AT_ONCE = 2**13


def _boundaries(weight: Floats, rated_mw: Floats, tiers: int) -> Floats:
    """The worths that part the tiers. Neighbours merge where that blurs the fewest MW least (Ward's rule)."""
    grains, group = np.unique(np.rint(np.log(weight) / GRAIN), return_inverse=True)
    size_mw, centre = np.bincount(group, rated_mw, len(grains)), grains * GRAIN
    between = (centre[1:] + centre[:-1]) / 2
    while len(centre) > tiers:
        both_mw = size_mw[1:] + size_mw[:-1]
        at = int((size_mw[1:] * size_mw[:-1] / both_mw * np.diff(centre) ** 2).argmin())
        centre[at], size_mw[at] = centre[at : at + 2] @ size_mw[at : at + 2] / both_mw[at], both_mw[at]
        centre, size_mw, between = (
            np.delete(centre, at + 1),
            np.delete(size_mw, at + 1),
            np.delete(between, at),
        )
    # Spare tiers go to loads that ask for a small part of their rating.
    spare = (centre[-1] if len(centre) else 0) + 0.3 * np.arange(1, tiers - len(between))
    return np.asarray(np.exp(np.concatenate([between, spare])))


class Tiers:
    """Vital loads have one more tier. A bus with no more loads than tiers keeps a column for each.

    A load with a second feed has a place on both buses.
    """

    def __init__(self, arrays: ShipArrays, prices: Prices) -> None:
        self._prices, loads = prices, arrays.loads
        self._two_fed = loads.two_fed
        fed, fed_bus = (
            np.append(np.arange(len(loads.ids)), loads.two_fed),
            np.append(loads.bus, loads.alternate_bus),
        )
        count = np.bincount(fed_bus, minlength=arrays.bus_count)
        tiers = TIERS_ON_ONE_BUS if np.count_nonzero(count) == 1 else TIERS_ON_EACH_OF_MANY
        has_vital = np.bincount(fed_bus, loads.vital[:, fed].any(0), arrays.bus_count) > 0
        width = np.minimum(count, tiers + has_vital)
        self.bus: Integers = np.repeat(np.arange(arrays.bus_count), width)
        self._first = (np.cumsum(width) - width)[fed_bus]
        # For each boundary, mode and load. A load's tier is the number of boundaries that its worth passes.
        self._boundaries = np.full((tiers, len(loads.weight), len(fed)), np.inf)
        for bus in np.flatnonzero(count):
            here = np.flatnonzero(fed_bus == bus)
            if count[bus] == width[bus]:
                self._first[here] += np.arange(len(here))
                continue
            for mode, vital in enumerate(loads.vital):
                plain = fed[here][~vital[fed[here]]]
                found = _boundaries(prices.weight[mode, plain], loads.rated_mw[plain], tiers)
                self._boundaries[:, mode, here] = np.append(found, prices.vital)[:, None]
        self._by_feed = self._first, self._boundaries
        self.feed(np.zeros(len(loads.two_fed), bool))

    def feed(self, alternate: Flags) -> None:
        """Pool these loads on their second feeds from now on, and the rest on their own buses."""
        first, boundaries = self._by_feed
        place = np.arange(len(first) - len(alternate))
        place[self._two_fed[alternate]] = len(place) + np.flatnonzero(alternate)
        self.alternate, self._first, self._boundaries = alternate, first[place], boundaries.take(place, 2)

    def columns(self, worth: Floats, mode: int | Integers) -> Integers:
        """The column of each load, for each row of worth."""
        passed = worth >= self._boundaries[:, slice(mode, mode + 1) if isinstance(mode, int) else mode]
        return np.asarray(self._first + passed.sum(0, np.int8))

    def pool(self, demand_mw: Floats, mode: int | Integers, share: Floats | None = None) -> Floats:
        """For each row of demand: the MW in each column, and then its worth. Only `share` of it counts."""
        pooled = np.empty((len(demand_mw), 2, len(self.bus)))
        chunk = max(1, VALUES_AT_ONCE // demand_mw.shape[1])
        for start in range(0, len(demand_mw), chunk):
            rows = slice(start, start + chunk)
            part_mw, modes = demand_mw[rows], mode if isinstance(mode, int) else mode[rows]
            worth, width = self._prices.worth(part_mw, modes), len(self.bus)
            part_mw, size = part_mw if share is None else part_mw * share[rows], len(part_mw) * width
            cells = (self.columns(worth, modes) + np.arange(0, size, width)[:, None]).ravel()
            pooled[rows, 0] = np.bincount(cells, part_mw.ravel(), size).reshape(-1, width)
            pooled[rows, 1] = np.bincount(cells, (part_mw * worth).ravel(), size).reshape(-1, width)
        return pooled
