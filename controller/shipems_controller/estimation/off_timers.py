"""What each load was last allowed, and how long a lowered one must wait."""

from typing import ClassVar

import numpy as np

from shipems_controller.memory import Remembering, Remembers
from shipems_controller.ship.ship_arrays import Loads
from shipems_protocol.arrays import Flags, Floats

# A load that is cut this soon after being raised is chattering. Each time, its wait doubles.
CHATTER_S = 5.0
LONGEST_WAIT_S = 60.0


class OffTimers(Remembering):
    REMEMBERS: ClassVar[Remembers] = {
        "allowed": ("allowed", "loads"),
        "cut_s": ("_cut_s", "loads"),
        "raised_s": ("_raised_s", "loads"),
        "chatter_wait_s": ("_chatter_wait_s", "loads"),
    }

    def __init__(self, loads: Loads) -> None:
        self._loads, count = loads, len(loads.ids)
        self.allowed = np.ones(count)
        self._cut_s, self._raised_s = np.full(count, -np.inf), np.full(count, -np.inf)
        self._chatter_wait_s = np.zeros(count)
        self._all_free_s = -np.inf
        self._whole = np.ones(count)

    def ceiling(self, time_s: float, damped: Flags | bool) -> Floats:
        """The most that each load may have. Only `damped` loads wait beyond their off-time."""
        if time_s >= self._all_free_s:
            return self._whole
        wait_s = np.maximum(self._loads.min_off_s, self._chatter_wait_s * damped)
        return np.where(time_s - self._cut_s < wait_s - 1e-9, self.allowed, 1.0)

    def next_free_s(self, time_s: float) -> float:
        """When the next wait ends."""
        if time_s >= self._all_free_s:
            return np.inf
        ends_s = self._cut_s + np.array([self._loads.min_off_s, self._chatter_wait_s])
        return float(ends_s[ends_s > time_s + 1e-9].min(initial=np.inf))

    def off_s(self, time_s: float) -> Floats | None:
        """What is left of each load's off-time; None if no load is in one."""
        if time_s >= self._all_free_s:
            return None
        left_s = np.maximum(self._cut_s + self._loads.min_off_s - time_s, 0)
        return left_s if np.count_nonzero(left_s) else None

    def allow(self, time_s: float, served: Floats) -> None:
        moved = (served != self.allowed) & self._loads.stepped
        if np.count_nonzero(moved):
            cut = moved & (served < self.allowed)
            on_s, was_s = time_s - self._raised_s[cut], self._chatter_wait_s[cut]
            doubled_s = np.clip(2 * was_s, CHATTER_S + self._loads.min_off_s[cut], LONGEST_WAIT_S)
            self._chatter_wait_s[cut] = np.where(
                on_s <= CHATTER_S, doubled_s, was_s * (on_s < LONGEST_WAIT_S)
            )
            # A second cut with no raise between is a deeper shortage, not chatter.
            self._raised_s[cut], self._raised_s[moved & ~cut] = -np.inf, time_s
            self._cut_s[cut] = time_s
            self._note_waits()
        self.allowed = served

    def _note_waits(self) -> None:
        self._all_free_s = float(
            (self._cut_s + np.maximum(self._loads.min_off_s, self._chatter_wait_s)).max()
        )

    def shift(self, by_s: float) -> None:
        self._cut_s += by_s
        self._raised_s += by_s
        self._all_free_s += by_s

    def restored(self) -> None:
        self.allowed = self._loads.nearest_level(self.allowed)
        self._note_waits()
