"""Whether demand is on its way up. Neither waves nor a single step are a rise."""

import math

import numpy as np

from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.arrays import Floats

# About the longest wave. Demand is rising if its crest rose in two such looks, and its trough in the last.
LOOK_S = 10.0


class Trend:
    """Follows the outlook's two kinds of demand by bus, and is remembered with it."""

    def __init__(self, arrays: ShipArrays, lead_s: float) -> None:
        self._look_s = math.ceil(LOOK_S / arrays.period_s - 1e-9) * arrays.period_s
        self._looks_ahead, self.look_in_s = lead_s / max(LOOK_S, arrays.period_s), 0.0
        # The newest first: this look's crest so far, the last three, and the troughs of this and the last.
        self.crest_mw, self.crests_mw, self.troughs_mw = (
            np.full((*looks, 2, arrays.bus_count), np.nan) for looks in ((), (3,), (2,))
        )
        # What to expect in `lead_s`, of all demand and of vital demand. The latter is always 0.
        self.rise_mw = np.zeros((2, 2, arrays.bus_count))

    def update(self, seen_mw: Floats, passed_s: float) -> float:
        """Returns the length of the looks that have ended."""
        np.fmax(self.crest_mw, seen_mw, out=self.crest_mw)
        np.fmin(self.troughs_mw[0], seen_mw, out=self.troughs_mw[0])
        self.look_in_s, looked_s = self.look_in_s - passed_s, 0.0
        while self.look_in_s <= 1e-9:
            self.look_in_s, looked_s = self.look_in_s + self._look_s, looked_s + self._look_s
            self.crests_mw = np.array([self.crest_mw, *self.crests_mw[:2]])
            rises_mw = [*(self.crests_mw[:2] - self.crests_mw[1:]), self.troughs_mw[0] - self.troughs_mw[1]]
            self.rise_mw[:, 0] = np.fmax(np.min(rises_mw, 0), 0) * self._looks_ahead
            self.crest_mw, self.troughs_mw = seen_mw.copy(), np.array([seen_mw, self.troughs_mw[0]])
        return looked_s
