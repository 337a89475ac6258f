"""Corrects a forecast in time and scale from the meters, and says how far it can then be believed."""

import math
from typing import Any, ClassVar

import numpy as np

from shipems_controller.memory import Remembering, Remembers
from shipems_controller.ship.forecast import Forecast, miss_mw
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.arrays import Flags, Floats

# As shares of the look-ahead: the largest shift, and how long the fit, each load's scale and the smoothing
# remember. Smoothing lets a forecast be right about a burst of pulses without being right about each one.
REACH, FIT_MEMORY, SCALE_MEMORY, SMOOTHING = 0.2, 0.5, 0.2, 0.015
MOST_SHIFTS_EACH_WAY = 240
LEAST_SCALE, MOST_SCALE = 0.6, 1.6
# Errors as shares of demand: what is put down to noise, and where doubt begins and is complete.
NOISE, DOUBTED, USELESS = 0.003, 0.02, 0.10
# A shift is taken when it leaves this share of the squared error, and new scales when they move this share
# of the loads' ratings. New scales have the forecast pooled again.
BETTER, RESCALE = 0.7, 0.01
# A load's own scale counts for half when it has lately been forecast this share of its rating.
TELLING = 0.1
# A load that has missed its forecast for this share of the horizon is taken to stay as it is.
PATIENCE = 2 / 3


class ForecastFit(Remembering):
    """Least squares on total demand, for every shift at once. Old errors fade, so nothing grows."""

    REMEMBERS: ClassVar[Remembers] = {
        "sums": ("_sums", "whole"),
        "delay_s": ("delay_s", "whole"),
        "error": ("error", "whole"),
        "scale": ("scale", "loads"),
        "missing": ("missing", "loads"),
        "missed_s": ("_missed_s", "loads"),
        "mean_mw": ("_mean_mw", "loads"),
    }

    def __init__(self, arrays: ShipArrays, every_s: float) -> None:
        control, self._rated_mw, self._every_s = arrays.control, arrays.loads.rated_mw, every_s
        horizon_s = control.horizon_steps * arrays.period_s
        view_s = max(control.lookahead_s, horizon_s)
        self.reach_s, self._patience_s = REACH * view_s, PATIENCE * horizon_s
        grid_s = arrays.period_s * math.ceil(self.reach_s / arrays.period_s / MOST_SHIFTS_EACH_WAY)
        count = int(self.reach_s / grid_s)
        self._delays_s = grid_s * np.arange(-count, count + 1.0)
        # Of shifts that fit alike, the least is the likeliest.
        self._unlikely = np.abs(self._delays_s) / self.reach_s
        self._fading, self._scale_fading, self._smoothing = (
            1 - math.exp(-every_s / (share * view_s)) for share in (FIT_MEMORY, SCALE_MEMORY, SMOOTHING)
        )
        self._least_mw = 0.01 * float(self._rated_mw.sum())
        self._miss_mw = miss_mw(arrays)
        self._totals: tuple[Forecast, Floats] | None = None
        self.forget()

    def forget(self) -> None:
        count = len(self._rated_mw)
        self.looks = 0
        # How much later than forecast things happen, and what each load's forecast is multiplied by.
        self.delay_s, self.scale = 0.0, np.ones(count)
        # What is left after that, as a share of demand.
        self.error = 0.0
        self.missing, self._missed_s = np.zeros(count, bool), np.zeros(count)
        # Measured, and then forecast.
        self._mean_mw = np.zeros((2, count))
        # For each shift: smoothed demand as measured and as forecast, and the means of their three products.
        self._smooth_mw, self._products = (
            np.zeros((2, len(self._delays_s))),
            np.zeros((3, len(self._delays_s))),
        )

    @property
    def _sums(self) -> dict[str, Any]:
        return {
            "delays_s": self._delays_s,
            "looks": self.looks,
            "rows": np.vstack([self._smooth_mw, self._products]),
        }

    @_sums.setter
    def _sums(self, saved: dict[str, Any]) -> None:
        # Another ship file may try other shifts.
        if np.array_equal(saved["delays_s"], self._delays_s):
            self.looks, self._smooth_mw, self._products = saved["looks"], saved["rows"][:2], saved["rows"][2:]

    @property
    def doubt(self) -> float:
        """From 0, for a forecast that has been right once corrected, to 1."""
        return min(max((self.error - DOUBTED) / (USELESS - DOUBTED), 0.0), 1.0)

    def update(self, forecast: Forecast, time_s: float, demand_mw: Floats, looks: int = 1) -> None:
        """Demand has been the same for all the `looks`, which end at `time_s`."""
        if self._totals is None or self._totals[0] is not forecast:
            self._totals = forecast, forecast.demand_mw.sum(1)
        rows = forecast.rows_at(time_s - self._delays_s)
        self.looks += looks
        smooth_mw, pace = self._smooth_mw, self._pace(self._smoothing, looks)
        smooth_mw[0] += pace * (demand_mw @ forecast.covered - smooth_mw[0])
        smooth_mw[1] += pace * (self._totals[1][rows] - smooth_mw[1])
        products = smooth_mw[[0, 0, 1]] * smooth_mw[[0, 1, 1]]
        self._products += self._pace(self._fading, looks) * (products - self._products)
        size_mw = max(math.sqrt(self._products[0, 0]) + float(demand_mw @ ~forecast.covered), self._least_mw)
        measured, both, expected = self._products / size_mw**2
        scales = np.clip((both + 1e-12) / (expected + 1e-12), LEAST_SCALE, MOST_SCALE)
        squared = np.maximum(measured - scales * (2 * both - scales * expected), 0)

        cost = (squared + NOISE**2) * (1 + self._unlikely)
        best, at = int(cost.argmin()), int(np.abs(self._delays_s - self.delay_s).argmin())
        if shifted := bool(cost[best] < BETTER * cost[at]):
            at = best
        self.delay_s = float(self._delays_s[at])
        self.error = math.sqrt(squared[at])
        expected_mw = forecast.demand_mw[rows[at]]
        self._rescale(demand_mw * forecast.covered, expected_mw, float(scales[at]), looks, afresh=shifted)
        self._note_misses(np.abs(expected_mw * self.scale - demand_mw) > self._miss_mw, looks)

    def _pace(self, of_one: float, looks: int) -> float:
        """The weight of the last looks in a fading mean, which starts as a plain one."""
        return max(of_one if looks == 1 else 1 - (1 - of_one) ** looks, looks / self.looks)

    def _rescale(
        self, demand_mw: Floats, expected_mw: Floats, common: float, looks: int, *, afresh: bool
    ) -> None:
        """A load that has said little of its own takes the common scale."""
        mean_mw, telling_mw = self._mean_mw, TELLING * self._rated_mw
        if afresh:
            mean_mw[0] = common * mean_mw[1]
        mean_mw += self._pace(self._scale_fading, looks) * (np.array([demand_mw, expected_mw]) - mean_mw)
        scale = np.clip(
            (mean_mw[0] + common * telling_mw) / (mean_mw[1] + telling_mw), LEAST_SCALE, MOST_SCALE
        )
        if np.abs(scale - self.scale) @ self._rated_mw > RESCALE * self._rated_mw.sum():
            self.scale = scale

    def _note_misses(self, missed: Flags, looks: int) -> None:
        change_s = self._patience_s if self.looks == 1 else looks * self._every_s
        self._missed_s = np.clip(self._missed_s + change_s * (3 * missed - 2), 0, self._patience_s)
        self.missing = (self._missed_s >= self._patience_s) | (self.missing & (self._missed_s > 0))
