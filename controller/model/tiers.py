"""Loads of like worth on one bus, planned as one in the steps that are not sent."""

import numpy as np

from controller.fleet import Fleet
from controller.prices import Prices
from protocol.arrays import Floats, Integers

TIERS = 10
# Loads seldom ask for their whole rating, so their worth per MW lies somewhat above their weight.
TOP_MARGIN = 1.25
# Bounds the scratch memory for a long forecast.
VALUES_AT_ONCE = 2**16


class Tiers:
    """Even steps in the logarithm of worth, and one more tier for vital loads.

    A bus with no more loads than tiers keeps a column for each.
    """

    def __init__(self, fleet: Fleet, prices: Prices) -> None:
        self._prices, loads = prices, fleet.loads
        count = np.bincount(loads.bus, minlength=fleet.bus_count)
        has_vital = np.bincount(loads.bus, loads.vital.any(0), fleet.bus_count) > 0
        width = np.minimum(count, TIERS + has_vital)
        self.bus: Integers = np.repeat(np.arange(fleet.bus_count), width)
        self._pooled = (count > width)[loads.bus]
        rank = np.argsort(np.argsort(loads.bus, kind="stable")) - (np.cumsum(count) - count)[loads.bus]
        self._first = (np.cumsum(width) - width)[loads.bus] + np.where(self._pooled, 0, rank)
        self._vital = loads.vital
        ordinary = np.where(loads.vital, prices.weight.min(1, keepdims=True), prices.weight)
        self._lowest = ordinary.min(1, keepdims=True)
        self._per_log = TIERS / np.log(TOP_MARGIN * ordinary.max(1, keepdims=True) / self._lowest)

    def columns(self, worth: Floats, mode: int | Integers) -> Integers:
        """The column of each load."""
        tier = (np.log(worth / self._lowest[mode]) * self._per_log[mode]).astype(np.intp)
        tier = np.where(self._vital[mode], TIERS, np.minimum(np.maximum(tier, 0), TIERS - 1))
        return self._first + tier * self._pooled

    def pool(self, demand_mw: Floats, mode: int | Integers) -> Floats:
        """For each row of demand: the MW in each column, and then the worth of all of it."""
        pooled = np.empty((len(demand_mw), 2, len(self.bus)))
        chunk = max(1, VALUES_AT_ONCE // demand_mw.shape[1])
        for start in range(0, len(demand_mw), chunk):
            rows = slice(start, start + chunk)
            part_mw, modes = demand_mw[rows], mode if isinstance(mode, int) else mode[rows]
            worth = self._prices.worth(part_mw, modes)
            cells = (self.columns(worth, modes) + len(self.bus) * np.arange(len(part_mw))[:, None]).ravel()
            for side, amount in enumerate((part_mw, part_mw * worth)):
                totals = np.bincount(cells, amount.ravel(), len(part_mw) * len(self.bus))
                pooled[rows, side] = totals.reshape(len(part_mw), -1)
        return pooled
