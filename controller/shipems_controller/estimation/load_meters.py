"""Finds a load whose meter is wrong: it jumped when no source did, has frozen, or has the wrong sign."""

import math
from typing import ClassVar

import numpy as np

from shipems_controller.estimation.frozen_meters import FrozenMeters
from shipems_controller.estimation.measurements import Measurements
from shipems_controller.memory import Remembering, Remembers
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.arrays import Flags, Floats

# The sum of the meters must stay off for this long before a load is named for a jump.
ALARM_S = 3.0
# A jump in that sum is this many times its usual scatter, and at least that share of the ship.
JUMP, LEAST_JUMP = 4.0, 0.003
# The scatter is a mean over this many readings, and starts at that share of the ship.
SAMPLES, FIRST_SCATTER = 60, 0.01
# How fast the level that a jump is measured from follows the sum.
LEVEL_RATE = 0.3
# Under this share of the ship, losses could make power that is fed back look like a wrong sign.
LEAST_REVERSED = 0.03


class LoadMeters(Remembering):
    """A wrong sign is put right. For any other error, the unexplained load makes up."""

    REMEMBERS: ClassVar[Remembers] = {
        "watch": ("watch", "part"),
        "suspect_s": ("_suspect_s", "loads"),
        "reversed_s": ("reversed_s", "loads"),
        "books_before_mw": ("_residual_before_mw", "whole"),
        "jump_mw": ("_jump_mw", "whole"),
        "books_mw": ("_residual_mw", "whole"),
        "level_mw": ("_level_mw", "whole"),
        "scatter_mw": ("_scatter_mw", "whole"),
        "samples": ("_samples", "whole"),
    }

    def __init__(self, arrays: ShipArrays) -> None:
        self._period_s, self._sources = arrays.period_s, len(arrays.source_ids)
        self.watch = FrozenMeters(self._sources, len(arrays.loads.ids))
        self._suspect_s: Floats = np.zeros(len(arrays.loads.ids))
        self.reversed_s: Floats = np.zeros(len(arrays.loads.ids))
        self._least_reversed_mw = LEAST_REVERSED * arrays.total_mw
        self._all_sources = np.ones(self._sources, bool)
        # Measured supply less measured load: at the last reading, before the suspect's jump, and that jump.
        self._residual_mw, self._residual_before_mw, self._jump_mw = math.nan, 0.0, 0.0
        self._level_mw = 0.0
        self._least_jump_mw = LEAST_JUMP * arrays.total_mw
        self._scatter_mw, self._samples = FIRST_SCATTER * arrays.total_mw, 1

    @property
    def at_fault(self) -> Flags:
        return (np.maximum(self._suspect_s, self.reversed_s) > ALARM_S) | self.watch.frozen[self._sources :]

    def doubted(self) -> Flags | None:
        """The loads whose meters account for any error in the sum of the meters; None if none does."""
        frozen = self.watch.frozen[self._sources :]
        return (self._suspect_s > 0) | frozen if self._jump_mw or frozen.any() else None

    def right_signs(self, now: Measurements, unexplained_mw: float) -> None:
        """Changes `now` in place. Such a load would seem to feed back, and so could never be shed."""
        drawn_mw, was = now.drawn_mw, self.reversed_s > 0
        if not (was.any() or drawn_mw.min() < -self._least_reversed_mw):
            return
        size_mw, taken_mw = np.abs(drawn_mw), np.where(was, -drawn_mw, drawn_mw)
        # What the other meters leave for each load.
        left_mw = now.source_mw.sum() - unexplained_mw - taken_mw.sum() + taken_mw
        found = (drawn_mw < -self._least_reversed_mw) & (np.abs(left_mw + drawn_mw) < size_mw / 2)
        true = (size_mw > self._least_reversed_mw) & (np.abs(left_mw - drawn_mw) < size_mw / 2)
        wrong = (was | found) & ~true
        self.reversed_s = (self.reversed_s + self._period_s) * wrong
        now.drawn_mw[wrong] *= -1
        now.asked_mw[wrong] *= -1

    def skip(self) -> None:
        """The readings of this instant are not all of a piece."""
        self._residual_mw = math.nan

    def update(
        self,
        now: Measurements,
        planned_mw: Floats,
        allowed: Floats,
        balance_residual_mw: float,
        unexplained_mw: float,
        noise_share: float,
    ) -> Flags | None:
        """Returns the load whose reading has just jumped with no source to bear it out, if one has."""
        residual_was_mw, self._residual_mw = self._residual_mw, balance_residual_mw
        level_mw = balance_residual_mw if math.isnan(residual_was_mw) else self._level_mw
        self._level_mw = level_mw + LEVEL_RATE * (balance_residual_mw - level_mw)
        jump_mw, noise_mw = balance_residual_mw - level_mw, max(JUMP * self._scatter_mw, self._least_jump_mw)
        if not math.isnan(residual_was_mw):
            self._samples = min(self._samples + 1, SAMPLES)
            self._scatter_mw += (min(abs(jump_mw), noise_mw) - self._scatter_mw) / self._samples
        # Unless governors have confirmed an error, the loads may only be read sooner than the sources.
        confirmed = abs(unexplained_mw) > self._least_jump_mw / 2
        free = np.concatenate([self._all_sources, allowed == 1])
        self.watch.update(
            np.concatenate([now.source_mw, now.drawn_mw]),
            free,
            balance_residual_mw,
            residual_was_mw,
            2 * noise_mw if confirmed else math.inf,
        )
        if self._jump_mw:
            # Governors at their stops, or a load that falls, leave less of it to see.
            young = bool(self._suspect_s.max() < 3 * self._period_s)
            least = 0.1 if young or abs(unexplained_mw) > abs(self._jump_mw) / 5 else 0.4
            least = max(least, self._scatter_mw / abs(self._jump_mw))
            still_off = (young or confirmed) and (
                balance_residual_mw - self._residual_before_mw
            ) / self._jump_mw > least
            self._suspect_s = (self._suspect_s + self._period_s) * (self._suspect_s > 0) * still_off
            self._jump_mw *= still_off
            return None
        if not abs(jump_mw) > noise_mw or abs(balance_residual_mw) < abs(level_mw):
            return None
        matches: Flags = np.abs(now.drawn_mw - planned_mw * allowed + jump_mw) < abs(jump_mw) / 3
        # The largest load's own noise is most of the sum's, and grows with it.
        if matches.sum() != 1 or abs(jump_mw) <= noise_share * abs(now.drawn_mw[matches][0]):
            return None
        self._suspect_s, self._residual_before_mw, self._jump_mw = (
            np.where(matches, self._period_s, 0.0),
            level_mw,
            jump_mw,
        )
        return matches
