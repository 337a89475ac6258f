"""The demand to plan for: the forecast where it helps, and what the meters have lately shown."""

import math
from functools import lru_cache
from typing import ClassVar

import numpy as np

from shipems_controller.memory import Remembering, Remembers
from shipems_controller.scheduling.trend import Trend
from shipems_controller.ship.forecast import Forecast
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Floats

# How long the mean remembers, and a peak.
MEAN_S, PEAK_S = 120.0, 900.0
# Sets are run for this many times the recent peak of all demand, and of vital demand.
MARGIN = np.array([[1.03], [1.1]])
# A forecast is set aside while it misses by this share of the generators' rating more than none would.
MOST_MISS = 0.05
# With no forecast, a mode has this long to show its load before a set is stopped. The one that the
# ship is found in is no change, and has only its waves to show.
SETTLE_S, FIRST_SETTLE_S = 120.0, 30.0
# Demand may pass its recent peak by this many times its usual distance from its mean, up to this share.
SPREADS, MOST_UNSTEADY = 1.5, 0.2
# With no forecast, a stop must leave this share free in a new mode, as a start table would. It fades.
YOUNG_ROOM = 0.35
# Beyond any forecast demand is expected to stay as it is for this long: when steady, and at its least steady.
LASTS_S = 1200.0, 120.0
# The highest demand ever seen fades over this long, and the usual level of storage is its mean over it.
RECORD_S = 6 * 3600.0
# The two things that are tracked, and the two kinds of demand in each.
MEASURED, UNFORESEEN = 0, 1
ALL, VITAL = 0, 1


@lru_cache(maxsize=8)
def _gather(arrays: ShipArrays, alternate: bytes, mode: int) -> Floats:
    """Takes demand by loads to kinds by buses."""
    on_bus = np.eye(arrays.bus_count)[arrays.loads.bus_on(np.frombuffer(alternate, bool))]
    return np.hstack([on_bus, on_bus * arrays.loads.vital[mode][:, None]])


class Outlook(Remembering):
    """Arrays end in kinds of demand by buses. What is unforeseen is demand less the forecast."""

    REMEMBERS: ClassVar[Remembers] = {
        "mean_mw": ("_mean_mw", "buses"),
        "peak_mw": ("_peak_mw", "buses"),
        "mode_peak_mw": ("_mode_peak_mw", "buses"),
        "record_mw": ("record_mw", "buses"),
        "usual_mj": ("usual_mj", "storage"),
        "looked_mw": ("_trend.crests_mw", "buses"),
        "crest_mw": ("_trend.crest_mw", "buses"),
        "troughs_mw": ("_trend.troughs_mw", "buses"),
        "spread_mw": ("_spread_mw", "whole"),
        "rise_mw": ("_trend.rise_mw", "buses"),
        "load_peak_mw": ("_load_peak_mw", "loads"),
        "look_in_s": ("_trend.look_in_s", "whole"),
        "miss_mw": ("_miss_mw", "whole"),
        "mode": ("_mode", "whole"),
        "mode_s": ("_mode_s", "whole"),
        "forecast_s": ("_forecast_s", "whole"),
        "settled": ("settled", "whole"),
    }

    def __init__(self, arrays: ShipArrays, lead_s: float) -> None:
        self._trend = Trend(arrays, lead_s=min(lead_s, MEAN_S))
        self._mean_mw, self._peak_mw = np.zeros((2, 2, 2, arrays.bus_count))
        # What each mode's peak was when the ship last left it.
        self._mode_peak_mw = np.zeros((len(arrays.ship.modes), 2, arrays.bus_count))
        self.record_mw, self._miss_mw = np.zeros(arrays.bus_count), np.zeros(2)
        self.usual_mj = np.full(len(arrays.stores.ids), np.nan)
        self._mode, self._mode_s, self._forecast_s, self.settled = -1, 0.0, 0.0, False
        # As shares of `high_mw`: by how much demand may well pass it, and how far it is from its mean now.
        self._spread_mw = self._unsteadiness = self._astray = 0.0
        self._most_miss_mw = MOST_MISS * float(arrays.generators.max_mw.sum())
        # Only of the loads that have a second feed, since a loss may move them.
        self._arrays, self._load_peak_mw = arrays, np.zeros(len(arrays.loads.ids))
        self.two_fed_mw = np.zeros(len(arrays.loads.two_fed))
        # `high_mw` is the most to expect before a set could be started, and `peak_mw` its unforeseen part.
        self.now_mw = self.high_mw = self.peak_mw = np.zeros((2, arrays.bus_count))
        self.believes = False

    def update(
        self,
        topology: Topology,
        snapshot: Snapshot,
        asked_mw: Floats,
        forecast: Forecast | None,
        passed_s: float,
    ) -> None:
        gather = _gather(self._arrays, topology.alternate.tobytes(), snapshot.mode)
        row = forecast.row_at(snapshot.time_s) if forecast else None
        self.now_mw = now_mw = asked_mw.dot(gather).reshape(2, -1)
        now_mw[ALL] += snapshot.fixed_mw
        if np.count_nonzero(snapshot.fixed_mw):
            # What cannot be shed takes its power before any vital load of its island does.
            beside_vital = topology.total(topology.bus_island, now_mw[VITAL])[topology.bus_island] > 0
            now_mw[VITAL] += np.maximum(snapshot.fixed_mw, 0) * beside_vital
        seen_mw = np.array([now_mw, now_mw])
        if forecast and row is not None:
            seen_mw[UNFORESEEN] -= (forecast.demand_mw[row] @ gather).reshape(2, -1)
            if not self._forecast_s:
                self._mean_mw[UNFORESEEN] = self._peak_mw[UNFORESEEN] = seen_mw[UNFORESEEN]
            self._forecast_s += passed_s
        else:
            self._forecast_s = 0.0
        if snapshot.mode != self._mode:
            self._change_mode(snapshot.mode)
        self._mode_s += passed_s
        off_mw = seen_mw - self._mean_mw
        pace = min(passed_s / MEAN_S, 1)
        self._mean_mw += off_mw * pace
        if self._mode_s < MEAN_S:
            # What went before says nothing of a new mode.
            self._mean_mw[MEASURED] += off_mw[MEASURED] * (min(2 * passed_s / (self._mode_s or 1), 1) - pace)
        self._peak_mw += (seen_mw - self._peak_mw) * min(passed_s / PEAK_S, 1)
        np.maximum(self._peak_mw, seen_mw, out=self._peak_mw)
        self.record_mw = np.maximum(self.record_mw * (1 - min(passed_s / RECORD_S, 1)), now_mw[ALL])
        if len(at := self._arrays.loads.two_fed):
            peak_mw, vital_mw = (
                self._load_peak_mw[at],
                (asked_mw * self._arrays.loads.vital[snapshot.mode])[at],
            )
            self._load_peak_mw[at] = np.maximum(
                peak_mw + (vital_mw - peak_mw) * min(passed_s / PEAK_S, 1), vital_mw
            )
            self.two_fed_mw = MARGIN[VITAL] * self._load_peak_mw[at]
        self.believes = False
        if self._forecast_s:
            self._miss_mw += (np.abs(off_mw[:, ALL]).sum(1) - self._miss_mw) * pace
            self.believes = bool(self._miss_mw[UNFORESEEN] <= self._miss_mw[MEASURED] + self._most_miss_mw)
        self.settled = self.settled or self._unsettled_s() <= 0
        if looked_s := self._trend.update(seen_mw[:, ALL], passed_s):
            moved_mj = (snapshot.stored_mj - self.usual_mj) * min(looked_s / RECORD_S, 1)
            self.usual_mj = np.where(np.isnan(moved_mj), snapshot.stored_mj, self.usual_mj + moved_mj)
        used = int(self.believes)
        distance_mw = abs(sum((seen_mw[used, ALL] - self._mean_mw[used, ALL]).tolist()))
        self._spread_mw += (distance_mw - self._spread_mw) * pace
        rising_mw = seen_mw[used] + self._trend.rise_mw[used]
        self.peak_mw = MARGIN * np.maximum(np.maximum(self._peak_mw[used], rising_mw), 0.0)
        foreseen_mw = now_mw - seen_mw[used]
        high_mw = np.maximum(foreseen_mw[ALL] + self.peak_mw[ALL], 0.0)
        total_mw = max(sum(high_mw.tolist()), 1e-9)
        self._unsteadiness = min(SPREADS * self._spread_mw / total_mw, MOST_UNSTEADY)
        self._astray = distance_mw / total_mw
        # Storage is kept for that first, and only the rest of it stands in for a set.
        self.peak_mw[ALL] += high_mw * min(
            self._unsteadiness, sum(snapshot.limits.discharge_mw.tolist()) / total_mw
        )
        self.high_mw = foreseen_mw + self.peak_mw

    def quiet_s(self) -> float:
        """How long until a new mode has settled, or a rise is looked at again."""
        rise_s = self._trend.look_in_s if self._trend.rise_mw.any() else math.inf
        return rise_s if self.settled else min(rise_s, self._unsettled_s())

    def _unsettled_s(self) -> float:
        return (SETTLE_S if np.count_nonzero(self._mode_peak_mw) else FIRST_SETTLE_S) - self._mode_s

    def _change_mode(self, mode: int) -> None:
        if 0 <= self._mode < len(self._mode_peak_mw):
            self._mode_peak_mw[self._mode], self.settled = self._peak_mw[MEASURED], False
        self._mode, self._mode_s = mode, 0.0
        self._peak_mw[MEASURED] = self._mode_peak_mw[mode]

    @property
    def lasts_s(self) -> float:
        """How long the mean will hold. With no forecast, no longer than twice what its mode has lasted."""
        lasts_s = float(np.interp(max(self._unsteadiness, self._astray), (0, MOST_UNSTEADY), LASTS_S))
        return lasts_s if self.believes else min(lasts_s, max(2 * self._mode_s, LASTS_S[1]))

    @property
    def stop_room(self) -> float:
        """The share of `high_mw` that a stop must leave free. A peak that is young says little."""
        young = 0.0 if self.believes else max(1 - self._mode_s / PEAK_S, 0)
        return max(self._unsteadiness, young * YOUNG_ROOM)

    @property
    def mean_mw(self) -> Floats:
        """By bus: of demand, or with a forecast that is believed, of what it leaves out."""
        return np.array(self._mean_mw[int(self.believes), ALL])
