"""The paper's 60-step MILP as plain numbers, for every peer to build in its own way."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from shipems_controller.ship.prices import Prices
from shipems_controller.ship.ship_arrays import ShipArrays

# HiGHS's default, and SCIP is given the same.
RELATIVE_GAP = 1e-4
# That gap, and as much again for our pooling of later steps.
AGREEMENT = 2 * RELATIVE_GAP


@dataclass(frozen=True)
class State:
    """One recorded instant, with the demand of the steps ahead."""

    demand_mw: np.ndarray
    mode: int
    generator_mw: np.ndarray
    storage_mw: np.ndarray
    soc: np.ndarray


class Problem:
    """One bus and lossless storage, as in the paper. A stepped load's variable counts its steps."""

    def __init__(self, ship):
        arrays = ShipArrays(ship)
        self.steps, self.period_s = ship.control.horizon_steps, arrays.period_s
        self.generators, self.stores = arrays.generators, arrays.stores
        self.integer, self.levels = arrays.loads.stepped, np.maximum(arrays.loads.steps, 1)
        prices = Prices(arrays, self.steps)
        self.level_value = prices.value / self.levels
        self.throughput_cost = prices.throughput
        self.balance_cost = prices.balance / self.steps * self.stores.capacity_mj.mean() / self.period_s
        self.final_gain = prices.final_soc * self.stores.alpha * self.stores.capacity_mj / self.period_s
        self.imbalance_cost = 100 * prices.cap
        self.soc_per_mw = self.period_s / self.stores.capacity_mj
        kind = self.stores.kind
        pairs = [(a, b) for a, b in combinations(range(len(kind)), 2) if kind[a] == kind[b]]
        self.left, self.right = np.array(pairs).T
