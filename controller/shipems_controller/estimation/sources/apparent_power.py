"""The limit in MW that a set's `max_kva` leaves it, at the reactive power that it carries."""

from typing import ClassVar

import numpy as np

from shipems_controller.memory import Remembering, Remembers
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.arrays import Floats

# Each change of limits costs a new plan, so it is moved only by this share of the rating, or more.
LEAST_MOVE = 0.01


class ApparentPower(Remembering):
    REMEMBERS: ClassVar[Remembers] = {"most_mw": ("_most_mw", "generators")}

    def __init__(self, arrays: ShipArrays) -> None:
        self._generators = arrays.generators
        rated_mva = np.array([unit.max_mva or np.nan for unit in arrays.ship.generators])
        self._most_mva, self._most_mw = (
            rated_mva * arrays.control.generator_load_limit,
            arrays.generators.cap_mw,
        )
        self.is_rated = bool((rated_mva > 0).any())

    def most_mw(self, mw: Floats, mvar: Floats) -> Floats:
        """P ≤ √(S² − Q²); infinite where that does not bind, or Q is not known.

        Load that is shed takes its Mvar with it, so a set above S comes down at its own power factor.
        """
        cap_mw, mva = self._generators.cap_mw, self._most_mva
        beside_mw = np.sqrt(np.maximum(mva**2 - mvar**2, 0))
        scaled_mw = mva * mw / np.maximum(np.hypot(mw, mvar), mva)
        most_mw = np.fmin(np.maximum(beside_mw, scaled_mw), cap_mw)
        moved = (np.abs(most_mw - self._most_mw) > LEAST_MOVE * cap_mw) | (most_mw == cap_mw)
        self._most_mw = np.where(moved, most_mw, self._most_mw)
        return np.where(self._most_mw < (1 - LEAST_MOVE) * cap_mw, self._most_mw, np.inf)
