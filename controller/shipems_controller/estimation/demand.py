"""What each load asks for, and which loads take no notice of what they are allowed."""

import math
from typing import ClassVar

import numpy as np

from shipems_controller.estimation.meters.history import MeterHistory
from shipems_controller.estimation.meters.measurements import Measurements
from shipems_controller.memory import Remembering, Remembers
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.arrays import Flags, Floats

# Under this fraction, a load's meter says too little about its demand.
LEAST_TELLING = 0.05
# A reading above this many times the rating is an inrush until it comes twice: as drawn, and as asked for.
INRUSH, ASKED_INRUSH = 1.25, 2.0
# A shed load's demand is remembered whole for this long, and then fades, so that the load is tried again.
REMEMBER_S, FADE_S = 30.0, 60.0
# It never fades by more than this share of the generators' rating, which is what a wrong guess may cost.
MOST_FADED = 0.2
# A load may draw this share of its rating more than it was allowed, or that share of its allowance.
EXCESS, LEAST_TAKEN = 0.04, 0.5
# A load that draws too much is planned around at once. Only after this long is either kind an alarm.
ALARM_S = 3.0
# Until then it stays shed, shortage or not, so that it is not tried again and again.
HOLD_S = 30.0


class Demand(Remembering):
    REMEMBERS: ClassVar[Remembers] = {
        "mw": ("mw", "loads"),
        "last_seen_mw": ("_last_seen_mw", "loads"),
        "unseen_s": ("_unseen_s", "loads"),
        "peaked": ("_peaked", "loads"),
        "allowed": ("_allowed", "loads"),
        "allowed_then": ("_allowed_then", "loads"),
        "most_asked_mw": ("_most_asked_mw", "loads"),
        "least_asked_mw": ("_least_asked_mw", "loads"),
        "over_s": ("_over_s", "loads"),
        "under_s": ("_under_s", "loads"),
    }

    def __init__(self, arrays: ShipArrays, depth: int, *, filter_peaks: bool, obeyed: bool = True) -> None:
        self._filter_peaks, self._obeyed = filter_peaks, obeyed
        self._period_s, self._rated_mw, count = arrays.period_s, arrays.loads.rated_mw, len(arrays.loads.ids)
        self._most_faded_mw = MOST_FADED * arrays.generators.max_mw.sum()
        self._excess_mw, self._asked_inrush_mw = EXCESS * self._rated_mw, ASKED_INRUSH * self._rated_mw
        self.mw, self._last_seen_mw, self._unseen_s = np.zeros((3, count))
        self._most_asked_mw, self._least_asked_mw, self._over_s, self._under_s = np.zeros((4, count))
        self._peaked = np.zeros(count, bool)
        # Periods by loads, newest first.
        self._allowed = np.ones((depth, count))
        # When each one's last reading came.
        self._allowed_then = np.ones(count)
        # The loads whose draw is a fixed power, and those of them that have been so for long.
        self.disobedient = self.alarming = self._none = np.zeros(count, bool)

    def restored(self) -> None:
        self._judge()

    def _judge(self) -> None:
        self.disobedient = self.alarming = self._none
        if np.count_nonzero(self._over_s + self._under_s):
            under = self._under_s > ALARM_S
            self.disobedient = (self._over_s > self._period_s) | under
            self.alarming = (self._over_s >= max(ALARM_S - 1, 2 * self._period_s)) | under

    def kept_shed(self, shortage: bool) -> Flags | bool:
        if not np.count_nonzero(self._over_s):
            return False
        return (self._over_s > self._period_s) & (shortage | (self._over_s < HOLD_S))

    def unmoved_mw(self, now: Measurements) -> Floats | None:
        """Each load's power that no command moves: fed back, or drawn regardless. None if there is none."""
        fed_mw = np.minimum(np.where(np.isnan(now.asked_mw), now.drawn_mw, now.asked_mw), 0.0)
        if np.count_nonzero(self.disobedient):
            return np.where(self.disobedient, now.drawn_mw, fed_mw)
        return fed_mw if np.count_nonzero(fed_mw) else None

    def assume(self, which: Flags, demand_mw: Floats) -> None:
        self.mw = self._last_seen_mw = np.where(which, demand_mw, self.mw)

    def start_from(self, allowed: Floats) -> None:
        self._allowed[:] = allowed

    def note_allowed(self, allowed: Floats, *, again: bool) -> None:
        if not again:
            self._allowed[1:] = self._allowed[:-1]
        self._allowed[0] = allowed

    def fill_frozen(self, now: Measurements, allowed: Floats, history: MeterHistory) -> None:
        """Changes `now` in place. A load whose meter has frozen draws what it asks and is allowed.

        Otherwise a rise in its demand would be planned for twice, the second time as unexplained load.
        """
        if self._obeyed and np.count_nonzero(frozen := history.frozen[len(now.source_mw) :]):
            self._allowed_then = np.where(frozen, allowed, self._allowed_then)
            np.copyto(now.drawn_mw, now.asked_mw * allowed, where=frozen & (now.asked_mw >= 0))

    def bring_forward(self, now: Measurements, allowed: Floats, history: MeterHistory, fed: Flags) -> None:
        """Changes `now` in place. A load whose reading is old is taken to have obeyed, and carried on."""
        if now.heard is None:
            self._allowed_then = allowed.copy()
        else:
            self._allowed_then = np.where(now.heard_loads, allowed, self._allowed_then)
            loads = slice(len(now.online), None)
            now.drawn_mw += self.mw * (allowed - self._allowed_then) * (fed & ~self.disobedient)
            now.drawn_mw += history.carried_on_mw()[loads] * (~now.heard[loads] & (allowed == 1))

    def update(
        self, now: Measurements, periods: int, noise_share: float, glitches: Flags | None, fed: Flags
    ) -> Floats:
        """A meter may show any of the last `periods` fractions. `glitches` are not believed this once.

        A load that is not `fed` draws nothing through no fault of its own.
        """
        drawn_mw, asked_mw, heard = now.drawn_mw, now.asked_mw, now.heard_loads
        recent = self._allowed[:periods]
        least, most = recent.min(0), recent.max(0)
        before_mw, unreported, inrush_mw = self.mw, np.isnan(asked_mw), self._asked_inrush_mw
        if np.count_nonzero(unreported):
            inferred_mw = np.where(
                heard | (before_mw == 0), self._inferred_mw(drawn_mw, least, most), before_mw
            )
            asked_mw = np.where(unreported, inferred_mw, asked_mw)
            inrush_mw = np.where(unreported, INRUSH * self._rated_mw, inrush_mw)
        peaked = asked_mw > inrush_mw
        if glitches is not None:
            peaked |= glitches & unreported
        if self._filter_peaks and np.count_nonzero(peaked):
            asked_mw = np.where(
                peaked & ~self._peaked & (before_mw > 0), np.minimum(before_mw, asked_mw), asked_mw
            )
        self.mw, self._peaked = np.maximum(asked_mw, 0.0), peaked

        # A draw answers the demand of a period ago, or of two.
        most_mw = np.maximum(np.maximum(self.mw, before_mw), self._most_asked_mw)
        least_mw = np.minimum(np.minimum(self.mw, before_mw), self._least_asked_mw)
        self._most_asked_mw = self._least_asked_mw = before_mw
        judged = fed & self._obeyed if now.silent is None else fed & self._obeyed & ~now.silent_loads
        over = (drawn_mw * (1 - noise_share) > most * most_mw + self._excess_mw) & (most < 1.0)
        under = np.abs(drawn_mw) < LEAST_TAKEN * least * least_mw - self._excess_mw
        if heard is not True:
            # A reading that is no news neither starts a count nor ends one.
            over, under = (
                np.where(heard, over, self._over_s > self._period_s),
                np.where(heard, under, self._under_s > 0),
            )
            self._over_s = (
                np.where(heard | over, (self._over_s + self._period_s) * over, self._over_s) * judged
            )
        else:
            self._over_s = (self._over_s + self._period_s) * (over & judged)
        self._under_s = (self._under_s + self._period_s) * (under & judged)
        self._judge()
        return self.mw.copy()

    def _inferred_mw(self, drawn_mw: Floats, least: Floats, most: Floats) -> Floats:
        """Demand moved only as far as the meter proves that it has."""
        seen = most > LEAST_TELLING
        low_mw = np.where(seen, drawn_mw / np.maximum(most, LEAST_TELLING), 0)
        high_mw = np.where(least > LEAST_TELLING, drawn_mw / np.maximum(least, LEAST_TELLING), np.inf)
        self._unseen_s = (self._unseen_s + self._period_s) * ~seen
        self._last_seen_mw = np.where(self._unseen_s > self._period_s, self._last_seen_mw, self.mw)
        floor_mw = np.maximum(np.minimum(self._last_seen_mw, self._rated_mw) - self._most_faded_mw, 0)
        faded_mw = floor_mw + (self.mw - floor_mw) * math.exp(-self._period_s / FADE_S)
        # What was seen above the rating was most likely an inrush, cut short by the shed.
        remembered_mw = np.where(
            seen,
            self.mw,
            np.minimum(np.where(self._unseen_s > REMEMBER_S, faded_mw, self.mw), INRUSH * self._rated_mw),
        )
        return np.asarray(np.minimum(np.maximum(remembered_mw, low_mw), high_mw))
