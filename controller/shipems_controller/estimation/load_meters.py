"""Finds a load whose reading moved when no source did."""

from typing import ClassVar

import numpy as np

from shipems_controller.estimation.gaps import Instant
from shipems_controller.estimation.sources import Sources
from shipems_controller.memory import Remembering, Remembers
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.arrays import Flags

# The sum of the meters must stay off for this long before a load is named for it.
ALARM_S = 3.0


class LoadMeters(Remembering):
    """It only names the meter. The unexplained load makes up for its error."""

    REMEMBERS: ClassVar[Remembers] = {
        "_drawn_mw": "loads",
        "_suspect_s": "loads",
        "_books_before_mw": "whole",
        "_jump_mw": "whole",
        "_books_mw": "whole",
    }

    def __init__(self, arrays: ShipArrays) -> None:
        self._arrays, count = arrays, len(arrays.loads.ids)
        self._drawn_mw, self._suspect_s = np.zeros((2, count))
        # Measured supply less measured load: at the last reading, before the suspect's jump, and that jump.
        self._books_mw = self._books_before_mw = self._jump_mw = 0.0

    @property
    def at_fault(self) -> Flags:
        return self._suspect_s > ALARM_S

    def update(self, now: Instant, sources: Sources, regular: bool) -> Flags | bool:
        """Returns the load whose reading has just jumped with no source to bear it out."""
        obedience, was_mw, books_was_mw = sources.obedience, self._drawn_mw, self._books_mw
        self._drawn_mw = now.drawn_mw
        self._books_mw = books_mw = float(obedience.believed_mw(now.source_mw).sum() - now.drawn_mw.sum())
        if not regular:
            self._books_mw = np.nan
            return False
        if self._jump_mw:
            still_off = (books_mw - self._books_before_mw) / self._jump_mw > 0.25
            self._suspect_s = (self._suspect_s + self._arrays.period_s) * (self._suspect_s > 0) * still_off
            self._jump_mw *= still_off
        jump_mw = books_mw - books_was_mw
        if self._jump_mw or not abs(jump_mw) > obedience.tracking.books_noise_mw:
            return False
        matches = np.abs(now.drawn_mw - was_mw + jump_mw) < abs(jump_mw) / 4
        if matches.sum() != 1 or abs(books_mw) < abs(books_was_mw):
            return False
        self._suspect_s, self._books_before_mw, self._jump_mw = (
            self._arrays.period_s * matches,
            books_was_mw,
            jump_mw,
        )
        return matches
