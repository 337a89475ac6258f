"""Which of the sources that stand off their setpoints is at fault, and whether it is the unit or its meter.

Power always adds up. So the governors make up for a unit that gives too little, and the meters still
balance. Nothing makes up for a meter that reads too little, and they do not.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from shipems_controller.estimation.sources.learned_limits import CEILING, FLOOR
from shipems_controller.estimation.sources.tracking import Tracking
from shipems_protocol.arrays import Flags, Floats

# One thing explains a source's error if it accounts for this share of it.
EXPLAINS = 0.6
# In slacks.
SMALL = 3.0
# As a share of its rating.
SUDDEN = 0.2

Cause = Literal["unit", "meter"]


@dataclass(frozen=True)
class IslandResiduals:
    """One island at one instant. Arrays cover all the ship's sources."""

    tracking: Tracking
    # Those in the island that take orders and whose meters are believed.
    judged: Flags
    is_generator: Flags
    read_mw: Floats
    # Power less setpoint.
    error_mw: Floats
    # How long each has stood off, signed as its error is.
    off_periods: Floats
    # The most that each could give, and then take.
    most_mw: Floats
    # How often it was lately blamed and then cleared.
    false_alarms: Floats
    # Measured supply less measured load; and the change in that since all were settled.
    balance_residual_mw: float
    new_residual_mw: float
    # The part of it that the unexplained load has yet to take up.
    unabsorbed_mw: float
    # Whether a late reading may be what puts that sum off.
    blind: bool

    def is_in_residual(self, source: int) -> bool:
        """Whether its error shows in the sum of the meters."""
        return bool(
            max(
                self.balance_residual_mw / self.error_mw[source], self.new_residual_mw / self.error_mw[source]
            )
            >= EXPLAINS
        )

    def has_moved(self, source: int, *, overdue: bool) -> bool:
        """Whether it really stands where it reads, and would stay there if told to.

        A governor that is pushed down by a wrong meter is not: ramping from there would walk it to 0. Nor is
        one that has yet to be judged, whose error would vanish each time that its setpoint was brought back.
        """
        error_mw, read_mw = self.error_mw[source], self.read_mw[source]
        booked = max(abs(self.balance_residual_mw), abs(self.new_residual_mw)) < abs(error_mw) / 2
        # All together, the sources have answered a change in the load.
        governing = self.error_mw[self.judged].sum() / error_mw >= EXPLAINS
        if booked:
            return bool(governing or overdue)
        told_mw = self.tracking.told_mw[:2, source]
        leapt = abs(told_mw[0] - told_mw[1]) > 4 * self.tracking.tolerance_mw[source]
        ignored = leapt and read_mw == self.tracking.read_mw[0, source]
        return bool(ignored or (error_mw > 0 and governing and not self._is_odd(source)))

    def strained(self) -> bool:
        """Whether supply is missing while governors stand at their stops: a real shortfall."""
        stopped = self.judged & (self.error_mw > self.tracking.slack_mw) & self._at_full_power()
        return bool(stopped.any() and self.balance_residual_mw < -self.tracking.residual_noise_mw)

    def _at_full_power(self) -> Flags:
        return np.asarray(np.abs(self.read_mw - self.tracking.rating_mw) < self.tracking.noise_mw())

    def side(self, source: int) -> int:
        return CEILING if self.error_mw[source] < 0 else FLOOR

    def prime_suspect(self) -> int | None:
        tracking, told_mw = self.tracking, self.tracking.told_mw[0]
        # A source at the end of its range, or of its charge, has no fault in going no further.
        spent = np.where(
            self.error_mw < 0, told_mw > self.most_mw[0], self._at_full_power() | (-told_mw > self.most_mw[1])
        )
        suspects = self.judged & ~spent & (np.abs(self.error_mw) > tracking.tolerance_mw / 2)
        return max(np.flatnonzero(suspects).tolist(), key=self._suspicion, default=None)

    def cause(self, source: int, *, overdue: bool) -> Cause | None:
        """None while something else could explain it."""
        is_in_residual = self.is_in_residual(source)
        if self.blind and (is_in_residual or abs(self.balance_residual_mw) > abs(self.error_mw[source]) / 2):
            return None
        if self._reversed(source):
            return "meter"
        # The ship is going dark, which is no time to doubt the meter of a source that is far short.
        if self.error_mw[source] < -SUDDEN * self.tracking.rating_mw[source] and self.strained():
            return None if self._closing(source) else "unit"
        if self._leads_the_sets(source):
            return None
        if is_in_residual:
            return self._cause_of_unbooked(source, overdue)
        return "unit" if self._is_limited(source) else None

    def _leads_the_sets(self, source: int) -> bool:
        """Storage answers a moving load first, and so stands off by about what the load moves in a period."""
        back = min(self.tracking.periods, self.tracking.depth - 1)
        told_mw = self.tracking.told_mw[:, self.judged].sum(1)
        pace_mw = (told_mw[0] - told_mw[back]) / back
        return bool(not self.is_generator[source] and pace_mw / self.error_mw[source] >= EXPLAINS)

    def _is_limited(self, source: int) -> bool:
        """For a source whose error the meters' sum does not show."""
        error_mw = self.error_mw[source]
        if (
            self._answered(source) < EXPLAINS
            or self._closing(source)
            or self.unabsorbed_mw / error_mw >= EXPLAINS
        ):
            return False
        # Late readings of others that are ramping can look like an answer to a small error.
        sure_mw = self.tracking.sure_departure_mw(self.read_mw)
        small = min(abs(sure_mw[source]), abs(error_mw)) < SMALL * self.tracking.slack_mw[source]
        if small and -sure_mw[self._others(source)].sum() / error_mw < 1 - EXPLAINS:
            return False
        # A governor also takes up the errors of the other meters, unless they could be losses.
        if -self.balance_residual_mw / error_mw >= EXPLAINS and (
            self.balance_residual_mw < 0 or self._is_small(source)
        ):
            return False
        steady = self._steady(source, min(abs(int(self.off_periods[source])), self.tracking.depth) - 1)
        return steady or self._withholds(source) or self._is_odd(source)

    def _cause_of_unbooked(self, source: int, overdue: bool) -> Cause | None:
        error_mw, read_mw = self.error_mw[source], self.read_mw[source]
        missing, allied = self._supply_is_missing(source), self._shares_deviation(source)
        # A set that has room and does not err likewise would have answered a real shortfall.
        idle = self._others(source) & self.is_generator & self._has_room(-error_mw) & ~self._leaning(source)
        if missing and (not idle.any() or self._answered(source) > 1 - EXPLAINS):
            # Several may be short together, but a little is likelier to be a load that reads high.
            sudden = (
                -error_mw > SUDDEN * self.tracking.rating_mw[source]
                and self.unabsorbed_mw / error_mw >= EXPLAINS
            )
            if not allied or sudden or self.strained():
                return None if self._closing(source) else "unit"
        # No unmetered load leaves an error once it has been allowed for.
        if overdue and abs(self.unabsorbed_mw) < abs(error_mw) / 2:
            return "meter"
        # Too much supply, and no more than before, may be the losses.
        if allied or (error_mw > 0 and self.new_residual_mw < EXPLAINS * error_mw):
            return None
        # Meters that are read at different moments disagree a little whenever the load turns.
        if self._is_small(source) and abs(self.off_periods[source]) < self.tracking.depth:
            return None
        frozen = read_mw != 0 and (self.tracking.read_mw[:, source] == read_mw).all()
        return "meter" if frozen or missing or self._is_odd(source) else None

    def _answered(self, source: int) -> float:
        """The share of its error, and of any like it, that the others have made up for."""
        alike = self.judged & self._leaning(source)
        return float(-self.error_mw[self.judged & ~alike].sum() / self.error_mw[alike].sum())

    def _is_small(self, source: int) -> bool:
        return bool(abs(self.error_mw[source]) < SMALL * self.tracking.slack_mw[source])

    def _withholds(self, source: int) -> bool:
        return bool(abs(self.read_mw[source]) < abs(self.tracking.told_mw[0, source]))

    def _suspicion(self, source: int) -> float:
        read_mw = self.read_mw[source]
        signs = (
            (4.0, self._reversed(source)),
            (2.0, not self._shares_deviation(source)),
            (2.0, self._is_odd(source)),
            (2.0, self.is_in_residual(source)),
            (2.0, abs(read_mw) <= self.tracking.noise_mw()[source] / 2),
            (1.5, self._steady(source, self.tracking.depth)),
            (1.0, self._withholds(source)),
        )
        size = abs(self.error_mw[source]) / np.abs(self.error_mw[self.judged]).sum()
        return float(sum(weight for weight, seen in signs if seen) + size - 2 * self.false_alarms[source])

    def _others(self, source: int) -> Flags:
        others = self.judged.copy()
        others[source] = False
        return others

    def _has_room(self, direction: float) -> Flags:
        room_mw = self.most_mw[0] - self.read_mw if direction > 0 else self.most_mw[1] + self.read_mw
        return np.asarray(room_mw > self.tracking.slack_mw)

    def _leaning(self, source: int) -> Flags:
        """Those that err as this one does, by a good part as much for their size."""
        relative = self.error_mw / self.tracking.rating_mw
        return np.asarray(relative / relative[source] > 0.25)

    def _shares_deviation(self, source: int) -> bool:
        """Governors move together."""
        return bool((self._others(source) & self._leaning(source)).any())

    def _is_odd(self, source: int) -> bool:
        """Whether another of its kind, free to move as this one has, holds its setpoint instead."""
        peers = self._others(source) & (self.is_generator == self.is_generator[source])
        holding = np.abs(self.error_mw) < self.tracking.noise_mw()
        return bool((peers & holding & ~self._leaning(source) & self._has_room(self.error_mw[source])).any())

    def _supply_is_missing(self, source: int) -> bool:
        return bool(
            self.error_mw[source] < 0 and self.balance_residual_mw / self.error_mw[source] >= EXPLAINS
        )

    def _reversed(self, source: int) -> bool:
        read_mw, told_mw = self.read_mw[source], self.tracking.told_mw[0, source]
        if self.is_generator[source]:
            return bool(read_mw < -self.tracking.tolerance_mw[source])
        opposed = (self.tracking.told_mw[: self.tracking.periods, source] * read_mw < 0).all()
        return bool(opposed and abs(read_mw + told_mw) < abs(told_mw) / 2 and self.is_in_residual(source))

    def _steady(self, source: int, periods: int) -> bool:
        past_mw = self.tracking.read_mw[: max(periods, 1), source]
        return bool(np.abs(past_mw - self.read_mw[source]).max() <= self.tracking.noise_mw()[source])

    def _closing(self, source: int) -> bool:
        """Whether it is only slow."""
        back = min(max(abs(int(self.off_periods[source])) - 2, 0), self.tracking.depth - 1)
        moved_mw = self.tracking.read_mw[back, source] - self.read_mw[source]
        return bool(moved_mw * np.sign(self.error_mw[source]) > self.tracking.noise_mw()[source])
