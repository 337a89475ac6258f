"""Finds a load whose reading jumped when no source did, or stood still while the sources moved."""

import math
from typing import ClassVar

import numpy as np

from shipems_controller.memory import Remembering, Remembers
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.arrays import Flags, Floats

# The sum of the meters must stay off for this long before a load is named for a jump.
ALARM_S = 3.0
# A reading that changed this many times in a row, and then not that many, may have frozen.
LIVELY_READINGS, FROZEN_READINGS = 10, 4
# It has, if the sum of the meters goes off within this long.
WATCH_S = 30.0


class LoadMeters(Remembering):
    """It only names the meter. The unexplained load makes up for its error."""

    REMEMBERS: ClassVar[Remembers] = {
        "_drawn_mw": "loads",
        "_suspect_s": "loads",
        "_changes": "loads",
        "_still_s": "loads",
        "_books_then_mw": "loads",
        "_frozen": "loads",
        "_books_before_mw": "whole",
        "_jump_mw": "whole",
        "_books_mw": "whole",
    }

    def __init__(self, arrays: ShipArrays) -> None:
        self._period_s, count = arrays.period_s, len(arrays.loads.ids)
        self._drawn_mw, self._suspect_s, self._changes, self._still_s, self._books_then_mw = np.zeros(
            (5, count)
        )
        self._frozen = np.zeros(count, bool)
        # Measured supply less measured load: at the last reading, before the suspect's jump, and that jump.
        self._books_mw, self._books_before_mw, self._jump_mw = math.nan, 0.0, 0.0

    @property
    def at_fault(self) -> Flags:
        return (self._suspect_s > ALARM_S) | self._frozen

    def doubted(self) -> Flags | None:
        """The loads whose meters account for any error in the sum of the meters; None if none does."""
        return (self._suspect_s > 0) | self._frozen if self._jump_mw or self._frozen.any() else None

    def skip(self) -> None:
        """The readings of this instant are not all of a piece."""
        self._books_mw = math.nan

    def update(self, drawn_mw: Floats, allowed: Floats, books_mw: float, noise_mw: float) -> Flags | bool:
        """Returns the load whose reading has just jumped with no source to bear it out."""
        moved_mw, books_was_mw = drawn_mw - self._drawn_mw, self._books_mw
        self._drawn_mw, self._books_mw = drawn_mw, books_mw
        if math.isnan(books_was_mw):
            return False
        self._watch_for_freezing(moved_mw != 0, allowed == 1, books_was_mw, noise_mw)
        if self._jump_mw:
            still_off = (books_mw - self._books_before_mw) / self._jump_mw > 0.1
            self._suspect_s = (self._suspect_s + self._period_s) * (self._suspect_s > 0) * still_off
            self._jump_mw *= still_off
            return False
        jump_mw = books_mw - books_was_mw
        if abs(jump_mw) <= noise_mw or abs(books_mw) < abs(books_was_mw):
            return False
        matches = np.abs(moved_mw + jump_mw) < abs(jump_mw) / 3
        if matches.sum() != 1:
            return False
        self._suspect_s, self._books_before_mw, self._jump_mw = (
            self._period_s * matches,
            books_was_mw,
            jump_mw,
        )
        return matches

    def _watch_for_freezing(self, moved: Flags, whole: Flags, books_was_mw: float, noise_mw: float) -> None:
        # A load that is held to part of its demand may well be steady.
        stopped = ~moved & whole & ((self._changes >= LIVELY_READINGS) | (self._still_s > 0))
        self._changes = (self._changes + 1) * moved
        self._still_s = (self._still_s + self._period_s) * stopped
        self._frozen &= stopped
        if stopped.any():
            self._books_then_mw[self._still_s == self._period_s] = books_was_mw
            watched = (self._still_s >= FROZEN_READINGS * self._period_s) & (self._still_s <= WATCH_S)
            off = np.abs(self._books_mw - self._books_then_mw) > noise_mw
            self._frozen |= watched & off & (self._drawn_mw != 0)
