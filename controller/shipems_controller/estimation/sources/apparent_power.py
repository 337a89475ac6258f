"""The limit in MW that a set's `max_kva` leaves it, at the reactive power that it carries."""

import math
from typing import ClassVar

from shipems_controller.memory import Remembering, Remembers
from shipems_controller.ship.ship_arrays import ShipArrays

# Each change of limits costs a new plan, so it is moved only by this share of the rating, or more.
LEAST_MOVE = 0.01


class ApparentPower(Remembering):
    REMEMBERS: ClassVar[Remembers] = {"most_mw": ("_most_mw", "generators")}

    def __init__(self, arrays: ShipArrays) -> None:
        limit = arrays.control.generator_load_limit
        # By the place of each set that has such a rating.
        self.most_mva = {
            at: unit.max_mva * limit for at, unit in enumerate(arrays.ship.generators) if unit.max_mva
        }
        self._cap_mw: list[float] = arrays.generators.cap_mw.tolist()
        self._most_mw = self._cap_mw.copy()

    def most_mw(self, at: int, mw: float, mvar: float) -> float:
        """P ≤ √(S² − Q²); infinite where that does not bind, or Q is not known.

        Load that is shed takes its Mvar with it, so a set above S comes down at its own power factor.
        """
        most_mw, cap_mw, mva = self._cap_mw[at], self._cap_mw[at], self.most_mva[at]
        if not math.isnan(mvar):
            beside_mw = math.sqrt(max(mva**2 - mvar**2, 0.0))
            most_mw = min(max(beside_mw, mva * mw / max(math.hypot(mw, mvar), mva)), cap_mw)
        if abs(most_mw - self._most_mw[at]) > LEAST_MOVE * cap_mw or most_mw == cap_mw:
            self._most_mw[at] = most_mw
        return self._most_mw[at] if self._most_mw[at] < (1 - LEAST_MOVE) * cap_mw else math.inf
