"""How old each power reading really is, how fast it has been moving, and whether it has frozen."""

from typing import ClassVar

import numpy as np

from shipems_controller.estimation.meters.measurements import Measurements
from shipems_controller.memory import Remembering, Remembers
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.arrays import Flags, Floats

# A gateway may repeat a reading for this long. One that stands for longer is steady, or frozen.
REPEATED_S = 2.5
# A meter's habits are counted over about this many changes.
HABIT_CHANGES = 30
# Noise bends a reading the other way at most changes. A bend under this share of it is rounding.
NOISY, FEWEST_TURNS, LEAST_BEND = 0.4, 5, 2e-4
# A noisy reading has frozen once it has stood this long, and that many times as long as it usually does.
FROZEN_S, FROZEN_TIMES = 5.0, 3.5


class MeterHistory(Remembering):
    """Arrays cover every device, in the readings' order."""

    REMEMBERS: ClassVar[Remembers] = {
        "last_mw": ("_last_mw", "devices"),
        "still_s": ("_still_s", "devices"),
        "rate_mw_s": ("_rate_mw_s", "devices"),
        "earlier_mw_s": ("_earlier_mw_s", "devices"),
        "bent": ("_bent", "devices"),
        "exact": ("_exact", "devices"),
        "habits": ("_habits", "devices"),
        "frozen": ("frozen", "metered"),
        "balance_mw": ("_balance_mw", "whole"),
    }

    def __init__(self, arrays: ShipArrays, first_load: int) -> None:
        count, self._period_s = first_load + len(arrays.loads.ids), arrays.period_s
        self._metered = np.r_[: len(arrays.source_ids), first_load:count]
        self._last_mw, self._still_s, self._rate_mw_s, self._earlier_mw_s = np.zeros((4, count))
        # Which way each last bent, and whether it has shown that it stands still when the truth does.
        self._bent, self._exact = np.zeros((2, count), bool)
        # Of its recent changes: how many there were, how many bent back, and how long they were waited for.
        self._habits, self._ones = np.zeros((3, count)), np.ones(count)
        # For the sources and then the loads.
        self.frozen, self._balance_mw = np.zeros(len(self._metered), bool), 0.0

    def note_stillness(self) -> None:
        """Every reading has stood still, and rightly, so none is known to be noisy."""
        self._habits[:], self._exact[:] = 0, True

    def keep_frozen(self, sources: Flags) -> None:
        """Any other source that seemed so has been borne out, and is not known to be noisy."""
        if len(cleared := (self.frozen[: len(sources)] & ~sources).nonzero()[0]):
            self.frozen[cleared], self._habits[:, cleared] = False, 0

    def update(self, now: Measurements, elapsed_s: float) -> None:
        """Marks in `now` which readings are news, and how far each may be out of date."""
        read_mw = np.concatenate([now.source_mw, now.line_mw, now.drawn_mw])
        # A reading of 0 is exact on any meter.
        live = read_mw != 0.0
        standing = (read_mw == self._last_mw) & live
        any_standing, age_s = np.count_nonzero(standing) > 0, now.age_s
        changed = ~standing if any_standing else True
        heard = None if age_s is None else (read_mw != self._last_mw) | (age_s < 0.99 * self._period_s)
        if elapsed_s > self._period_s / 4:
            self._take(read_mw, live, changed, min(elapsed_s, self._period_s))
        if not any_standing:
            self.frozen[:] = False
        elif np.count_nonzero(repeated := self._judge_stillness(now, standing)):
            age_s = np.maximum(self._still_s * repeated, 0 if age_s is None else age_s)
            heard = ~repeated if heard is None else heard & ~repeated
        if age_s is not None and heard is not None:
            pace_mw_s = np.minimum(np.abs(self._rate_mw_s), np.abs(self._earlier_mw_s))
            now.heard, now.drift_mw = (
                None if heard.all() else heard,
                pace_mw_s * np.minimum(age_s, REPEATED_S),
            )

    def carried_on_mw(self) -> Floats:
        """How far each has moved since its reading came, at the lesser of its last two rates."""
        one, other = self._rate_mw_s, self._earlier_mw_s
        rate_mw_s = np.maximum(np.minimum(one, other), np.minimum(np.maximum(one, other), 0))
        # One that usually changes at every report has more likely stopped moving.
        usual_s = self._habits[2] / np.maximum(self._habits[0], 1)
        return np.asarray(
            rate_mw_s * self._still_s * (self._still_s < np.minimum(usual_s - self._period_s / 4, REPEATED_S))
        )

    def _take(self, read_mw: Floats, live: Flags, changed: Flags | bool, elapsed_s: float) -> None:
        stood_s = self._still_s + elapsed_s
        rate_mw_s = (read_mw - self._last_mw) / stood_s
        bend = (rate_mw_s - self._rate_mw_s) * np.where(self._bent, -stood_s, stood_s)
        turned = bend > LEAST_BEND * np.abs(read_mw)
        # One that has stood for long, and then moves, may be exact. It starts afresh, as does one at 0.
        habits = self._habits + np.array([self._ones, turned, stood_s])
        habits *= ((stood_s < FROZEN_S) & live) * (1 - 1 / HABIT_CHANGES)
        taken = habits, self._rate_mw_s, rate_mw_s, self._bent ^ turned
        if changed is not True:
            kept = self._habits, self._earlier_mw_s, self._rate_mw_s, self._bent
            taken = tuple(np.where(changed, *pair) for pair in zip(taken, kept, strict=True))  # type: ignore[assignment]
        self._habits, self._earlier_mw_s, self._rate_mw_s, self._bent = taken
        self._last_mw, self._still_s = (
            read_mw,
            np.zeros(len(stood_s)) if changed is True else stood_s * ~changed,
        )

    def _judge_stillness(self, now: Measurements, standing: Flags) -> Flags:
        """A noisy meter never reads the same twice. Returns those that are only being repeated."""
        self.frozen &= standing[self._metered]
        if not np.count_nonzero(standing & (self._still_s < 2 * FROZEN_TIMES * REPEATED_S)):
            return np.zeros_like(standing)
        changes, turns, waited_s = self._habits
        usual_s = waited_s / np.maximum(changes, 1)
        noisy = turns > np.maximum(NOISY * changes, FEWEST_TURNS)
        repeating = (changes > 2) & (1.5 * self._period_s < usual_s) & (usual_s < REPEATED_S)
        # One that seldom changes is slow to show its noise, so it is taken to be like the others.
        noisy = standing & (noisy | (repeating & (4 * np.count_nonzero(noisy) > len(noisy))))
        balance_mw, was_mw = float(now.source_mw.sum() - now.drawn_mw.sum()), self._balance_mw
        self._balance_mw = balance_mw
        # Where the balance stands still too, the readings are exact, and it is the plant that is steady.
        if abs(balance_mw - was_mw) > 1e-9 * np.abs(self._last_mw).max():
            frozen = noisy & (self._still_s >= np.maximum(FROZEN_S, FROZEN_TIMES * usual_s))
            frozen &= True if now.silent is None else ~now.silent
            self.frozen |= frozen[self._metered]
        young = self._still_s < REPEATED_S
        self._exact = (self._exact | (standing & ~young)) & ~noisy
        return np.asarray(standing & young & ~self._exact)
