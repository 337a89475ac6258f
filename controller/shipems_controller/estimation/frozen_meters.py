"""Finds a power reading that was alive and has stopped changing."""

from typing import ClassVar

import numpy as np

from shipems_controller.memory import Remembering, Remembers
from shipems_protocol.arrays import Flags, Floats

# A reading is watched once it stops after changing this many times in a row.
LIVELY = 10
# It has frozen if the sum of the meters goes off between this many repeats and that many;
FEWEST_REPEATS, MOST_REPEATS = 4, 60
# or, if it had bent to and fro this often, as noise does, after that many repeats.
NOISY_TURNS, REPEATS_AFTER_NOISE = 7, 14
# As a share of the reading: less is rounding.
LEAST_BEND = 5e-4


class FrozenMeters(Remembering):
    """Arrays cover the sources and then the loads."""

    REMEMBERS: ClassVar[Remembers] = {
        "read_mw": ("_read_mw", "metered"),
        "change_mw": ("_change_mw", "metered"),
        "way": ("_way", "metered"),
        "changes": ("_changes", "metered"),
        "turns": ("_turns", "metered"),
        "repeats": ("_repeats", "metered"),
        "books_then_mw": ("_residual_then_mw", "metered"),
        "frozen": ("frozen", "metered"),
    }

    def __init__(self, sources: int, loads: int) -> None:
        self._read_mw, self._way, self._changes, self._turns = np.zeros((4, sources + loads))
        self._change_mw, self._repeats, self._residual_then_mw = np.zeros((3, sources + loads))
        self.frozen = np.zeros(sources + loads, bool)
        # A source that stands still while the sum goes off may be at its limit, in a real shortfall.
        self._is_load = np.arange(sources + loads) >= sources

    def note_stillness(self) -> None:
        """Every reading has stood still, and rightly, so none is lively."""
        self._changes, self._turns, self._repeats = np.zeros((3, len(self.frozen)))

    def update(
        self,
        read_mw: Floats,
        free: Flags,
        balance_residual_mw: float,
        residual_was_mw: float,
        noise_mw: float,
    ) -> None:
        """The residual is measured supply less measured load. A device that is not `free` is held steady."""
        change_mw = read_mw - self._read_mw
        bend_mw, moved = change_mw - self._change_mw, change_mw != 0
        way = np.sign(bend_mw) * (np.abs(bend_mw) > LEAST_BEND * np.abs(read_mw))
        stopped = ~moved & free & (read_mw != 0) & ((self._changes >= LIVELY) | (self._repeats > 0))
        self._changes, self._repeats = (self._changes + 1) * moved, (self._repeats + 1) * stopped
        self._turns = (self._turns + (way * self._way < 0)) * (moved | stopped)
        self._read_mw, self._change_mw, self._way = read_mw, change_mw, way
        self.frozen &= stopped
        # Where the sum stands still too, the readings are exact, and it is the plant that is steady.
        if stopped.any() and abs(balance_residual_mw - residual_was_mw) > 1e-9 * np.abs(read_mw).max():
            self.frozen |= (self._turns >= NOISY_TURNS) & (self._repeats >= REPEATS_AFTER_NOISE)
            watched = self._is_load & (self._repeats >= FEWEST_REPEATS) & (self._repeats <= MOST_REPEATS)
            self.frozen |= watched & (np.abs(balance_residual_mw - self._residual_then_mw) > noise_mw)
        self._residual_then_mw = np.where(stopped, self._residual_then_mw, balance_residual_mw)
