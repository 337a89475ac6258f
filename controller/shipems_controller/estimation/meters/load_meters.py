"""Which load's meter is wrong. To the fit they are all one: the unmetered load at their bus."""

import math
from typing import ClassVar

import numpy as np

from shipems_controller.estimation.meters.history import MeterHistory
from shipems_controller.estimation.meters.measurements import Measurements
from shipems_controller.memory import Remembering, Remembers
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.arrays import Flags, Floats

# The balance must bear out a jump for this long before the load is named.
ALARM_S = 3.0
# A jump is this many times the load's usual surprise, that many times the balance's scatter, and at least
# that share of the ship.
JUMP, SCATTERS, LEAST_JUMP = 4.0, 2.5, 0.002
# The share of a jump that the balance must show: to suspect the load or go on naming it, and to name it.
SUSPECT, LEAST_SHOWN, MOST_SHOWN = 0.3, 0.6, 1.7
# The balance's own jump is this many times its last move, and misses the load's by less than that share.
SUDDEN, MISS = 2.5, 0.2
# To be named, it must also be this many times what old readings could account for, and that many scatters.
STALES, NAMED_SCATTERS = 2.0, 4.0
# A balance that is off by this many jumps has another cause.
WILD = 3.0
# The scatter is a mean over this many readings, and starts at that share of the ship.
SAMPLES, FEWEST_SAMPLES, FIRST_SCATTER = 40, 8, 0.005
# A balance with old readings in it counts for this much. A ship whose usual weight is under that is ragged.
STALE_WEIGHT, RAGGED = 0.2, 0.8
LEVEL_RATE, TREND_RATE, USUAL_RATE = 0.3, 0.5, 0.1
# Under this share of the ship, losses could make power that is fed back look like a wrong sign.
LEAST_REVERSED = 0.03


class LoadMeters(Remembering):
    """A wrong sign is put right. For any other error, the unexplained load makes up."""

    REMEMBERS: ClassVar[Remembers] = {
        "watch": ("history", "part"),
        "suspect_s": ("_suspect_s", "loads"),
        "reversed_s": ("_reversed_s", "loads"),
        "jumps_mw": ("_jump_mw", "loads"),
        "before_mw": ("_before_mw", "loads"),
        "shown": ("_shown", "loads"),
        "trend_mw": ("_trend_mw", "loads"),
        "usual_mw": ("_usual_mw", "loads"),
        "level_mw": ("_level_mw", "whole"),
        "scatter_mw": ("scatter_mw", "whole"),
        "wholeness": ("_wholeness", "whole"),
        "stale_mw": ("_stale_mw", "whole"),
        "moved_mw": ("_moved_mw", "whole"),
        "samples": ("_samples", "whole"),
    }

    def __init__(self, arrays: ShipArrays, history: MeterHistory) -> None:
        self.history, self._sources = history, len(arrays.source_ids)
        self._period_s, count = arrays.period_s, len(arrays.loads.ids)
        self._least_reversed_mw = LEAST_REVERSED * arrays.total_mw
        self._least_jump_mw = LEAST_JUMP * arrays.total_mw
        self._suspect_s, self._reversed_s, self._trend_mw, self._usual_mw = np.zeros((4, count))
        # For a suspect: its jump, the balance before it, and the share of it that the balance has shown.
        self._jump_mw, self._before_mw, self._shown = np.zeros((3, count))
        # Where measured supply less measured load has lately stood, and how far it strays from there.
        self._level_mw, self.scatter_mw, self._samples = 0.0, FIRST_SCATTER * arrays.total_mw, 1
        # The usual weight of a balance, how far old readings may have put it off, and its last move.
        self._wholeness, self._stale_mw, self._moved_mw = 1.0, 0.0, 0.0

    @property
    def at_fault(self) -> Flags:
        return (np.maximum(self._suspect_s, self._reversed_s) > ALARM_S) | self.history.frozen[
            self._sources :
        ]

    @property
    def suspected(self) -> Flags:
        """The loads whose meters account for any error in the balance."""
        return (self._suspect_s > 0.0) | self.history.frozen[self._sources :]

    def hidden_mw(self, unexplained_mw: Floats) -> Floats | float:
        """What each suspect may be drawing beyond its reading."""
        if not np.count_nonzero(suspected := self.suspected):
            return 0.0
        return np.asarray(np.maximum(np.maximum(-self._jump_mw, unexplained_mw.sum()), 0) * suspected)

    def right_signs(
        self, now: Measurements, source_mw: Floats, unexplained_mw: Floats, disobedient: Flags
    ) -> None:
        """Changes `now` in place. Such a load would seem to feed back, and so could never be shed."""
        drawn_mw, was = now.drawn_mw, self._reversed_s > 0.0
        if not np.count_nonzero(was | (drawn_mw < -self._least_reversed_mw)):
            return
        size_mw, taken_mw = np.abs(drawn_mw), np.where(was, -drawn_mw, drawn_mw)
        # What the other meters leave for each load.
        left_mw = source_mw.sum() - unexplained_mw.sum() - taken_mw.sum() + taken_mw
        found = (drawn_mw < -self._least_reversed_mw) & (np.abs(left_mw + drawn_mw) < size_mw / 2)
        # While another load's reading is in doubt, what is left may as well be that one's.
        doubted = self.suspected | disobedient
        found &= np.count_nonzero(doubted) == doubted
        true = (size_mw > self._least_reversed_mw) & (np.abs(left_mw - drawn_mw) < size_mw / 2)
        wrong = (was | found) & ~true
        self._reversed_s = (self._reversed_s + self._period_s) * wrong
        now.drawn_mw[wrong] *= -1
        now.asked_mw[wrong] *= -1

    def check(
        self, now: Measurements, planned_mw: Floats | None, balance_mw: float, noise_share: float
    ) -> tuple[Flags | None, bool]:
        """Any load whose reading is not to be believed this once, and whether one's meter is wrong.

        With no `planned_mw`, the readings of this instant are not all of a piece.
        """
        # The step in which a reading comes right again is as much that meter's doing as the one before.
        doubted, glitches = self.suspected, None
        if planned_mw is None:
            self._level_mw = balance_mw
        elif (
            glitches := self._find_jumps(now.drawn_mw - planned_mw, now, balance_mw, noise_share)
        ) is not None:
            doubted |= glitches
        # Among readings of different ages, the balance is too rough to be taken whole.
        if now.drift_mw is not None or self._wholeness < RAGGED:
            return glitches, False
        # With no demand reported, a real step looks the same until the sources have answered it.
        return glitches, bool(np.count_nonzero(doubted)) and not np.isnan(now.asked_mw[doubted]).any()

    def _find_jumps(
        self, surprise_mw: Floats, now: Measurements, balance_mw: float, noise_share: float
    ) -> Flags | None:
        """Returns the loads whose readings have just jumped with no source to bear them out, if any have.

        A surprise is a reading less what was planned. A jump J that is real leaves the balance as it was,
        and one that is the meter's moves it by −J.
        """
        weight = 1.0 if now.heard is None else STALE_WEIGHT
        self._wholeness += USUAL_RATE * (weight - self._wholeness)
        weight = min(weight / self._wholeness, 2.0)
        stale_mw = 0.0 if now.drift_mw is None else math.hypot(*now.drift_mw.tolist())
        self._stale_mw += LEVEL_RATE * (stale_mw - self._stale_mw)
        jump_mw, moved_mw = (surprise_mw - self._trend_mw) * now.heard_loads, self._level_mw - balance_mw
        size_mw, least_mw = np.abs(jump_mw), max(SCATTERS * self.scatter_mw, self._least_jump_mw)
        for at in self._suspect_s.nonzero()[0].tolist():
            self._weigh(at, balance_mw, weight)
        # One that brings the balance nearer to 0 is a meter coming right; one that follows others is a drift.
        away = abs(balance_mw) > abs(self._level_mw) - least_mw
        sudden = abs(moved_mw) > max(least_mw / 2, SUDDEN * self._moved_mw * (self._wholeness >= RAGGED))
        jumped = None
        if self._samples > FEWEST_SAMPLES and away and sudden:
            usual_mw = np.maximum(JUMP * self._usual_mw, noise_share * now.drawn_mw)
            jumped = self._suspect(jump_mw, size_mw > np.maximum(usual_mw, least_mw), moved_mw)

        usual_mw = np.minimum(size_mw, JUMP * self._usual_mw + self._least_jump_mw)
        self._trend_mw = self._trend_mw + TREND_RATE * np.copysign(usual_mw, jump_mw)
        self._usual_mw = self._usual_mw + USUAL_RATE * now.heard_loads * (usual_mw - self._usual_mw)
        self._samples, self._moved_mw = min(self._samples + 1, SAMPLES), abs(moved_mw)
        self.scatter_mw += weight * (min(abs(moved_mw), least_mw) - self.scatter_mw) / self._samples
        stepped = jumped is not None or (now.heard is None and abs(moved_mw) > 2 * least_mw)
        self._level_mw -= moved_mw * (1 if stepped or self._samples <= 2 else LEVEL_RATE * weight)
        return jumped

    def _suspect(self, jump_mw: Floats, jumped: Flags, moved_mw: float) -> Flags | None:
        """Of the loads that jumped, the one whose jump is nearest to the balance's."""
        miss = np.where(jumped & ~self.suspected, np.abs(jump_mw - moved_mw), np.inf)
        size_mw = abs(jump_mw[at := int(miss.argmin())])
        if miss[at] >= min(MISS * size_mw + SCATTERS * self.scatter_mw, (1 - SUSPECT) * size_mw):
            return None
        self._jump_mw[at], self._before_mw[at] = jump_mw[at], self._level_mw
        if self._wholeness < RAGGED and self._level_mw * jump_mw[at] > 0:
            # The level may be no more than the lag of old readings, so leaving it behind shows nothing.
            self._before_mw[at] = 0
        self._suspect_s[at], self._shown[at] = self._period_s, moved_mw / jump_mw[at]
        return np.asarray(np.arange(len(miss)) == at)

    def _weigh(self, at: int, balance_mw: float, weight: float) -> None:
        # State from before jumps were kept for each load has only the name.
        self._jump_mw[at] = jump_mw = self._jump_mw[at] or -balance_mw or np.inf
        shown, was_s = (self._before_mw[at] - balance_mw) / jump_mw, self._suspect_s[at]
        self._suspect_s[at] += self._period_s
        self._shown[at] += (
            max(self._period_s / self._suspect_s[at], LEVEL_RATE) * weight * (shown - self._shown[at])
        )
        if was_s <= ALARM_S < self._suspect_s[at]:
            rough_mw = max(STALES * self._stale_mw, NAMED_SCATTERS * self.scatter_mw)
            holds = LEAST_SHOWN < self._shown[at] < MOST_SHOWN and abs(jump_mw * self._shown[at]) > rough_mw
            # What the balance showed may have gone with another's frozen reading.
            holds &= shown > SUSPECT or not self.history.frozen[self._sources :].any()
        else:
            holds = self._shown[at] >= SUSPECT and (was_s > ALARM_S or abs(shown - 1) < WILD)
        self._suspect_s[at] *= holds
