"""What each aim is worth, per MW for one step, in units of the ship's smallest load weight.

From the top: balance, vital loads, the vital reserve, other loads, room to absorb a lost load,
the paper's secondary objectives, and even sharing between generators.
"""

import numpy as np

from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_protocol.arrays import Floats, Integers

# Weights further apart than this are drawn closer, to keep the costs within the solver's precision.
WEIGHT_RANGE = 1e4
# A load that asks for a sliver of its rating is worth at most this many times the largest weight.
SLIVER_CAP = 20.0
# A stepped load that is off must be worth this much more than one that is on to take its place.
HYSTERESIS = 0.04
# A stepped load is switched for the price of stored energy only when its worth is this share off that price.
PRICE_HYSTERESIS = 0.25
# Keeps the paper's ω2 under its ω1, so that one unit is never drained into its twin.
BALANCE_SCALE = 0.1
# The share of the final-SoC reward that is also paid along the way, so that charging is not put off.
EARLINESS = 0.2
SHARING = 1e-5
# Like loads are shed evenly unless their worth differs by more than twice this share.
TWIN_SHARING = 0.025
# A large continuous load is held steady unless a swing gains more than this share of its worth.
STEADINESS = 0.03


class Prices:
    """The prices for a plan of `steps` steps."""

    def __init__(self, arrays: ShipArrays, steps: int, *, reserves: bool = True) -> None:
        weight = arrays.loads.weight
        largest = float(weight.max()) or 1.0
        unit = max(float(weight[weight > 0].min(initial=largest)), largest / WEIGHT_RANGE)
        # The floor keeps a load of no weight ahead of charging, and the order among the lightest.
        self.weight = np.where(weight < unit, 0.75 + 0.25 * weight / unit, weight / unit)
        self.value = self.weight * arrays.loads.rated_mw
        self.cap = SLIVER_CAP * largest / unit
        self.reserve = reserves * 2 * largest / unit * max(1.0, 10 / steps)
        self.vital = 2 * steps * self.reserve + 2 * self.cap
        # A surplus held for one step can buy a higher generator output for many.
        self.imbalance = (min(steps, 100) + 2) * (2.5 * self.vital + self.cap)
        self.room = 0.5 / steps
        self.charging_room = 0.25
        self.throughput, balance, self.final_soc = arrays.control.omega
        self.balance = BALANCE_SCALE * balance
        self.holding = EARLINESS * self.final_soc / steps
        # Serving a load a step sooner must beat holding the energy for it, or a shortage would hoard.
        self.sooner = 1.25 * self.holding * float(arrays.stores.alpha.max(initial=0)) + 2e-5
        # Vital loads go in order of weight alone, however little they ask for; of equals, a drive goes first.
        self._vital_worth = arrays.loads.vital * (
            self.vital + self.weight * (1 + 2 * HYSTERESIS * arrays.loads.stepped)
        )
        self._plain_value = self.value * ~arrays.loads.vital
        self._has_vital = bool(arrays.loads.vital.any())
        self._least_mw = self.value / self.cap
        self._loads, self._hysteresis = arrays.loads, HYSTERESIS * arrays.loads.stepped
        self._vital_weight = self.weight * arrays.loads.vital

    def weight_per_mw(self, demand_mw: Floats, mode: int | Integers) -> Floats:
        """The paper's ŵ·o, per MW served rather than per fraction."""
        return np.asarray(self.value[mode] / np.maximum(demand_mw, self._least_mw[mode]))

    def worth(self, demand_mw: Floats, mode: int | Integers) -> Floats:
        return np.asarray(
            self._plain_value[mode] / np.maximum(demand_mw, self._least_mw[mode]) + self._vital_worth[mode]
        )

    def timed(self, worth: Floats, steps_left: Floats) -> Floats:
        """Worth with a bonus for serving sooner. For a vital load, it beats holding the reserve."""
        if not self._has_vital:
            return np.asarray(worth + self.sooner * steps_left)
        return np.asarray(worth + (self.sooner + 2 * self.reserve * (worth >= self.vital)) * steps_left)

    def worth_now(self, snapshot: Snapshot) -> Floats:
        """Worth with a bias toward leaving breakers as they are."""
        allowed, loads, mode = snapshot.allowed, self._loads, snapshot.mode
        # Twins are valued together, or the one that the waves favour would take all.
        worth = self._plain_value[mode] / np.maximum(
            loads.mean_of_twins(snapshot.demand_mw), self._least_mw[mode]
        )
        worth -= (worth + self._vital_weight[mode]) * self._hysteresis * (1.0 - allowed)
        if snapshot.energy_price is not None:
            price = snapshot.energy_price[loads.bus_on(snapshot.alternate)]
            # A load that is far above the price keeps its place among the others.
            margin = PRICE_HYSTERESIS * np.minimum(price, np.maximum(worth, 0.0)) * (worth < 2.0 * price)
            worth += margin * loads.stepped * (2.0 * allowed - 1.0)
        return np.asarray(worth + self._vital_worth[mode])
