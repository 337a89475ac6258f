"""When a plug-in ship will next have shore power, judged by its last leg."""

import math
from typing import ClassVar

from shipems_controller.memory import Remembering, Remembers
from shipems_controller.scheduling.fleet import Fleet

# A first leg is taken to last this long, and one that is overdue this much longer.
FIRST_LEG_S, LEAST_LEFT_S = 2 * 3600.0, 120.0


class Legs(Remembering):
    REMEMBERS: ClassVar[Remembers] = {"left_s": ("_left_s", "whole"), "leg_s": ("_leg_s", "whole")}

    def __init__(self, fleet: Fleet) -> None:
        # By mode. Shore power that is expected in every mode makes no legs.
        self._away = (fleet.shore.any() & ~(fleet.connected @ fleet.shore)).tolist()
        # When it left the berth, or None while it is there; and how long it was last away.
        self._left_s: float | None = None
        self._leg_s = FIRST_LEG_S

    def observe(self, clock_s: float, mode: int) -> None:
        if self._away[mode]:
            self._left_s = clock_s if self._left_s is None else self._left_s
        elif self._left_s is not None:
            # A mode that was chosen by mistake, and put back, was no leg.
            if clock_s - self._left_s > LEAST_LEFT_S:
                self._leg_s = clock_s - self._left_s
            self._left_s = None

    def to_go_s(self, clock_s: float) -> float:
        """Infinite unless it is on its way to a berth."""
        return math.inf if self._left_s is None else max(self._left_s + self._leg_s - clock_s, LEAST_LEFT_S)
