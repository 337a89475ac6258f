"""Learns the limit of a shore breaker that keeps tripping, since a berth may give less than is rated."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from shipems_controller.memory import Remembering, Remembers
from shipems_controller.scheduling.fleet import Fleet
from shipems_controller.scheduling.patience import DIP_S
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot

# A power that it has carried for this long, without a break, is one that it can carry.
PROOF_S = 120.0
# A breaker that tripped is reset within this long. After a longer absence it may be another berth's.
RESET_S = 600.0
# From this many trips on, each lowers the limit to between these shares of what it tripped at.
TRIPS, LEAST_KEPT, MOST_KEPT = 2, 0.6, 0.9
# Powers within this share are the same, and a trip under this share of its rating was no overload.
ALIKE, LIGHT = 0.05, 0.1
# With no trip for this long, all is forgotten.
FORGET_S = 6 * 3600.0


class ShoreLimits(Remembering):
    REMEMBERS: ClassVar[Remembers] = {
        "limit_mw": ("limit_mw", "generators"),
        "trips": ("_trips", "generators"),
        "trip_s": ("_trip_s", "generators"),
        "last_mw": ("_last_mw", "generators"),
        "gone_s": ("_gone_s", "generators"),
        "gone": ("_gone", "generators"),
        "least_mw": ("_least_mw", "generators"),
        "least_s": ("_least_s", "generators"),
        "proven_mw": ("_proven_mw", "generators"),
    }

    def __init__(self, arrays: ShipArrays, fleet: Fleet) -> None:
        count = len(arrays.generators.ids)
        self._fleet, self._places = fleet, np.flatnonzero(fleet.shore).tolist()
        self._ids, self._light_mw = arrays.generators.ids, LIGHT * arrays.generators.max_mw
        self.limit_mw, self._trips, self._trip_s = np.full(count, np.inf), [0] * count, [0.0] * count
        # What it gave when it was last on the bus, and when it went.
        self._last_mw, self._gone_s, self._gone = [0.0] * count, [-np.inf] * count, [True] * count
        # The least that it has given since a time, and the most that it has given throughout a `PROOF_S`.
        self._least_mw, self._least_s, self._proven_mw = [0.0] * count, [0.0] * count, [0.0] * count

    def observe(self, clock_s: float, snapshot: Snapshot, measured_mw: list[float]) -> None:
        for at in self._places:
            online, away_s = bool(snapshot.online[at]), clock_s - self._gone_s[at]
            elsewhere = not self._fleet.connected[snapshot.mode, at] or (self._gone[at] and away_s > RESET_S)
            if elsewhere or (self._trips[at] and clock_s - self._trip_s[at] > FORGET_S):
                self.limit_mw[at], self._trips[at] = np.inf, 0
                self._proven_mw[at] = self._last_mw[at] = 0.0
            if online and self._gone[at]:
                self._judge(at, clock_s, away_s)
                self._least_mw[at], self._least_s[at] = np.inf, clock_s
            elif online:
                self._prove(at, clock_s, measured_mw[at])
            elif not self._gone[at]:
                self._prove(at, clock_s, self._last_mw[at])
                self._gone_s[at] = clock_s
            self._last_mw[at], self._gone[at] = measured_mw[at] if online else self._last_mw[at], not online

    def commit(self, told_mw: Mapping[str, float]) -> None:
        """It may trip on a setpoint before any meter has shown that power."""
        for at in self._places:
            if not self._gone[at]:
                self._last_mw[at] = max(self._last_mw[at], told_mw.get(self._ids[at], 0.0))

    def _prove(self, at: int, clock_s: float, mw: float) -> None:
        self._least_mw[at] = min(self._least_mw[at], mw)
        if clock_s - self._least_s[at] >= PROOF_S:
            self._proven_mw[at] = max(self._proven_mw[at], self._least_mw[at])
            self._least_mw[at], self._least_s[at] = mw, clock_s

    def _judge(self, at: int, clock_s: float, away_s: float) -> None:
        """It is back. A dip comes at any power, and a trip only at the most that it has carried."""
        mw, proven_mw = self._last_mw[at], self._proven_mw[at]
        least_mw = proven_mw * (1 + ALIKE if away_s <= DIP_S else 1 - ALIKE)
        if mw > max(least_mw, self._light_mw[at]):
            self._trips[at], self._trip_s[at] = self._trips[at] + 1, clock_s
            if self._trips[at] >= TRIPS:
                kept_mw = min(max(proven_mw, LEAST_KEPT * mw), MOST_KEPT * mw)
                self.limit_mw[at] = min(self.limit_mw[at], kept_mw)
