"""A mission that starts again each time it ends."""

from dataclasses import dataclass

import numpy as np

from shipems_protocol.arrays import Floats, Integers
from shipems_protocol.bus.messages import MAX_TIME_S
from shipems_protocol.ship.mission import Mission


@dataclass(frozen=True, eq=False)
class _Repeating(Mission):
    length_s: float = 0.0

    def steps(self, period_s: float) -> int:
        return int(MAX_TIME_S / period_s)

    def rows_at(self, time_s: Floats) -> Integers:
        # The nudge keeps a time that is a whole number of laps from landing at the end of the last.
        return super().rows_at(np.mod(time_s + 1e-6, self.length_s))

    def next_change_s(self, time_s: float) -> float:
        in_lap_s = (time_s + 1e-6) % self.length_s
        return time_s + 1e-6 - in_lap_s + min(super().next_change_s(in_lap_s), self.length_s)


def repeating(mission: Mission, period_s: float, lap: Mission | None = None) -> Mission:
    """The clock keeps counting from lap to lap. A lap is as long as `lap`, or as the mission."""
    length_s = (lap or mission).steps(period_s) * period_s
    return _Repeating(mission.time_s, mission.demand_mw, mission.modes, mission.warnings, length_s)
