"""How closely each source's reading follows its setpoints, allowing for noise and delay."""

import math
from typing import ClassVar

import numpy as np

from shipems_controller.memory import Remembering, Remembers
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.arrays import Flags, Floats

# A source may stand this share of its rating off its setpoint, and this many times the noise.
SLACK, NOISE_SLACK = 0.03, 4.5
# A small unit that governs also carries the others' errors, so it is allowed this share of the ship.
SHIP_SLACK = 0.005
# The longest delay from setpoint to reading that is allowed for, and the bounds on that in periods.
LONGEST_DELAY_S, LEAST_PERIODS, MOST_PERIODS = 2.5, 3, 50
# Until the readings show otherwise, they are taken to be this noisy and that late.
FIRST_NOISE = 0.02
NOISE_RATE, DELAY_RATE = 0.03, 0.01
# How far setpoints must have moved, in ratings, before a delay is believed.
DELAY_EVIDENCE = 0.3
# One source's own delay is believed if it leaves this share of the error that the usual one does.
FITS = 0.4


class Tracking(Remembering):
    REMEMBERS: ClassVar[Remembers] = {
        "told_mw": ("told_mw", "sources"),
        "read_mw": ("read_mw", "sources"),
        "lagging_mw": ("_lagging_mw", "sources"),
        "off_mw": ("_off_mw", "sources"),
        "tolerance_mw": ("tolerance_mw", "sources"),
        "misfit": ("_misfit", "sources"),
        "noise": ("noise", "whole"),
        "samples": ("_samples", "whole"),
        "periods": ("periods", "whole"),
        "delay": ("_delay", "whole"),
    }

    def __init__(self, arrays: ShipArrays) -> None:
        self.rating_mw, self._reach_mw = arrays.rating_mw, arrays.reach_mw
        self._per_rating = 1 / self.rating_mw
        self.slack_mw = np.maximum(SLACK * self.rating_mw, SHIP_SLACK * arrays.total_mw)
        self.depth = min(max(math.ceil(LONGEST_DELAY_S / arrays.period_s), LEAST_PERIODS), MOST_PERIODS) + 1
        # Periods by sources, newest first.
        self.told_mw, self.read_mw = np.zeros((2, self.depth, len(self.rating_mw)))
        self.tolerance_mw = self.slack_mw + NOISE_SLACK * FIRST_NOISE * self.rating_mw
        # A setpoint that is counted from a reading may leap. This is how far a ramp would still be behind it.
        self._lagging_mw = np.zeros(len(self.rating_mw))
        # The last reading less its aim.
        self._off_mw = np.zeros(len(self.rating_mw))
        # How badly each delay explains each source's readings.
        self._misfit = np.zeros_like(self.told_mw)
        self.noise, self._samples = FIRST_NOISE, 2
        # How many of the last setpoints a reading may still be answering.
        self.periods = self.depth
        # The delay, in periods, that fits best so far.
        self._delay = 0

    def restored(self) -> None:
        self.periods, self._delay = min(self.periods, self.depth), min(self._delay, self.depth - 1)

    def restart(self, which: Flags, power_mw: Floats) -> None:
        """Forget the past of sources that are new, or that were not ours to command."""
        np.copyto(self.told_mw, power_mw, where=which)
        np.copyto(self.read_mw, power_mw, where=which)
        np.copyto(self._lagging_mw, 0.0, where=which)

    def departure_mw(self, power_mw: Floats, periods: int | None = None) -> Floats:
        """How far each is from every setpoint that it could still be answering."""
        recent_mw = self.told_mw[: periods or self.periods]
        return np.asarray(power_mw - np.minimum(np.maximum(power_mw, recent_mw.min(0)), recent_mw.max(0)))

    def error_mw(self, power_mw: Floats) -> Floats:
        """How far each is from where it should most likely be by now."""
        return self.departure_mw(power_mw, self._delay + 1) if self._delay else power_mw - self.told_mw[0]

    def surely_off(self, power_mw: Floats) -> Flags:
        """Governors that follow a smooth load hide a delay, so some is allowed for whatever has been seen."""
        return np.abs(self.departure_mw(power_mw, max(self.periods, self.depth - 2))) > self.tolerance_mw / 2

    def band_mw(self) -> tuple[Floats, Floats]:
        """The least and most of the setpoints that each could still be answering."""
        recent_mw, ramped_mw = self.told_mw[: self.periods], self.told_mw[self._delay] - self._lagging_mw
        return np.minimum(recent_mw.min(0), ramped_mw), np.maximum(recent_mw.max(0), ramped_mw)

    @property
    def noise_share(self) -> float:
        """The share of any reading that may be noise."""
        return NOISE_SLACK * self.noise

    def noise_mw(self) -> Floats:
        """A change in a reading that is too small to mean anything."""
        return np.asarray(self.tolerance_mw - 0.9 * self.slack_mw)

    @property
    def residual_noise_mw(self) -> float:
        """The same, for the sum of all the meters."""
        return math.hypot(*(self.tolerance_mw - 0.5 * self.slack_mw).tolist())

    def _learn_delay(self) -> int:
        """Returns the ship's usual delay. What is allowed for is that of its latest meter."""
        whole: list[float] = self._misfit.sum(1).tolist()
        self._delay = usual = whole.index(min(whole))
        # A source that is stuck also fits older setpoints better, but never well.
        if np.count_nonzero(better := self._misfit < FITS * self._misfit[usual] - DELAY_EVIDENCE / 3):
            self._delay = max(usual, int(self._misfit[:, better.any(0)].argmin(0).max()))
        if whole[-1] - whole[usual] > DELAY_EVIDENCE or self._delay + 2 > self.periods:
            self.periods = min(self._delay + 2, self.depth)
        return usual

    def note(
        self, read_mw: Floats, believed_mw: Floats, aim_mw: Floats, start_mw: Floats, told_mw: Floats
    ) -> None:
        """Take a period's readings, and the setpoints that answered them, each ramped from `start_mw`."""
        behind_mw = self._lagging_mw + told_mw - self.told_mw[0]
        reach_mw = np.maximum(self._reach_mw, np.abs(told_mw - start_mw))
        self._lagging_mw = behind_mw - np.minimum(np.maximum(behind_mw, -reach_mw), reach_mw)
        self._misfit += np.abs(believed_mw - self.told_mw) * self._per_rating - DELAY_RATE * self._misfit
        delay = self._learn_delay()

        # Noise makes a reading ragged and its error unsteady. A governor or a moving setpoint does only one.
        size_mw, before = np.abs(believed_mw), min(delay + 1, self.depth - 1)
        change_mw = read_mw - self.read_mw[0]
        jitter_mw = np.minimum(
            np.abs(change_mw - self.told_mw[delay] + self.told_mw[before]),
            np.abs(change_mw - self.read_mw[0] + self.read_mw[1]),
        )
        off_mw = read_mw - aim_mw
        jitter_mw, self._off_mw = np.minimum(jitter_mw, np.abs(off_mw - self._off_mw)), off_mw
        noise = sum(np.minimum(jitter_mw, self.tolerance_mw).tolist()) / sum(
            (size_mw + self.slack_mw).tolist()
        )
        self._samples = min(self._samples + 1, round(1 / NOISE_RATE))
        self.noise += (noise - self.noise) / self._samples
        self.tolerance_mw = self.slack_mw + NOISE_SLACK * self.noise * np.maximum(size_mw, np.abs(told_mw))
        self.told_mw[1:], self.read_mw[1:] = self.told_mw[:-1], self.read_mw[:-1]
        self.told_mw[0], self.read_mw[0] = told_mw, read_mw
