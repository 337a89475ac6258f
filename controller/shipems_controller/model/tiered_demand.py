"""Demand in the steps after the first, and in the longer blocks beyond them, by tier."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from shipems_controller.model.blocks import Blocks
from shipems_controller.model.tiers import Tiers
from shipems_controller.ship.forecast import Forecast, miss_mw
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_protocol.arrays import Flags, Floats, Integers

# A load that has just missed its forecast is taken to stay as it is for this share of the horizon.
MISS_LASTS = 1 / 6


class Ahead(NamedTuple):
    # Slots by tiers. A block's demand is the sum over its periods.
    demand_mw: Floats
    worth: Floats
    # The length of each block, in periods.
    block_periods: Floats
    # How many of the steps the forecast reaches.
    forecast_steps: int


@dataclass
class _Preview:
    """A forecast pooled as its rows come in, for the beliefs of the moment."""

    forecast: Forecast
    trusted: Flags
    scale: Floats | None
    mode: int | Integers
    parts: list[Floats]
    expected: bool = False

    def suits(self, snapshot: Snapshot, mode: int | Integers) -> bool:
        ours = self.trusted, 1.0 if self.scale is None else self.scale, self.mode
        theirs = snapshot.trusted, 1.0 if snapshot.forecast_scale is None else snapshot.forecast_scale, mode
        return self.expected and all(np.array_equal(*pair) for pair in zip(ours, theirs, strict=True))


def _modes(forecast: Forecast, snapshot: Snapshot) -> int | Integers:
    modes = forecast.modes_from(snapshot.time_s, snapshot.mode)
    return snapshot.mode if modes is None else modes


class TieredDemand:
    """Pools a forecast once, so that a step's work does not grow with the number of loads."""

    def __init__(self, arrays: ShipArrays, tiers: Tiers, strides: Floats, lookahead_s: float) -> None:
        """`strides` is the length of each later step, in periods."""
        self._period_s, self._tiers, self._horizon = arrays.period_s, tiers, arrays.control.horizon_steps
        self.steps, self._strides = len(strides), strides
        self.blocks = Blocks(round(lookahead_s / arrays.period_s) - self._horizon if arrays.stores.ids else 0)
        # The slots' boundaries, in periods from now.
        self._edges = np.cumsum([1.0, *strides, *np.ones(self.blocks.count)])
        self._miss_mw = miss_mw(arrays)
        self._pooled_mw: Floats | None = None
        self._pooled_for: tuple[int | None, bytes] | None = None
        self._blocks_for: tuple[float, float] | None = None
        self._preview: _Preview | None = None

    def preview(self, forecast: Forecast, rows: slice, snapshot: Snapshot) -> None:
        if rows.start == 0:
            trusted = snapshot.trusted if snapshot.trusted.any() else forecast.covered
            self._preview = _Preview(
                forecast, trusted, snapshot.forecast_scale, _modes(forecast, snapshot), []
            )
        if (preview := self._preview) and preview.forecast is forecast:
            demand_mw = forecast.demand_mw[rows] * (1.0 if preview.scale is None else preview.scale)
            mode = preview.mode if isinstance(preview.mode, int) else preview.mode[rows]
            preview.parts.append(self._tiers.pool(demand_mw * preview.trusted, mode))

    def feed(self, alternate: Flags) -> None:
        """What was pooled while a load was on another feed is of no use."""
        if (alternate != self._tiers.alternate).any():
            self._tiers.feed(alternate)
            self._pooled_for = self._preview = None

    def expect(self, forecast: Forecast | None) -> None:
        if preview := self._preview:
            preview.expected = preview.forecast is forecast

    def at(self, snapshot: Snapshot, forecast: Forecast | None, generation_mw: float) -> Ahead:
        if forecast:
            self._pool(forecast, snapshot, generation_mw)
        edges = self._place_edges(snapshot.time_s, forecast)
        periods = edges[1:] - edges[:-1]
        if forecast:
            totals = self._forecast_totals(forecast, snapshot.time_s, edges)
            if not all(snapshot.trusted.tolist()):
                totals += self._lasting(snapshot.demand_mw * ~snapshot.trusted, snapshot.mode, periods)
        else:
            totals = self._lasting(snapshot.demand_mw, snapshot.mode, periods)
        self._pool_near_steps(totals, snapshot, forecast)
        demand_mw, worth = np.maximum(totals[:, 0], 0.0), totals[:, 1]
        known = round((forecast.end_s - snapshot.time_s) / self._period_s) - 1 if forecast else 0
        worth = worth / np.maximum(demand_mw, 1e-9)
        return Ahead(demand_mw, worth, periods[self.steps :], min(max(known, 0), self.steps))

    def _lasting(self, demand_mw: Floats, mode: int, periods: Floats) -> Floats:
        return periods[:, None, None] * self._tiers.pool(demand_mw[None], mode)

    def _pool_near_steps(self, totals: Floats, snapshot: Snapshot, forecast: Forecast | None) -> None:
        """Pool the next few steps afresh, where a load is in its off-time or has just missed its forecast."""
        steps, following = 0, snapshot.trusted
        if forecast and (row := forecast.row_at(snapshot.time_s)) is not None:
            missed = following & (np.abs(forecast.demand_mw[row] - snapshot.demand_mw) > self._miss_mw)
            if np.count_nonzero(missed):
                steps, following = math.ceil(MISS_LASTS * self.steps), following & ~missed
        if snapshot.off_s is not None:
            off_periods = snapshot.off_s.max() / self._period_s
            steps = max(steps, int(self._edges[: self.steps].searchsorted(off_periods)))
        if not steps:
            return
        ahead_s = self._period_s * self._edges[:steps]
        demand_mw = snapshot.demand_mw[None].repeat(steps, 0)
        modes: int | Integers = snapshot.mode
        if forecast:
            rows = forecast.rows_at(snapshot.time_s + ahead_s)
            demand_mw = np.where(following, forecast.demand_mw[rows], demand_mw)
            if (planned := forecast.modes_from(snapshot.time_s, snapshot.mode)) is not None:
                modes = planned[rows]
        share = None
        if snapshot.off_s is not None:
            share = np.where(ahead_s[:, None] < snapshot.off_s - 1e-9, snapshot.allowed, 1.0)
        totals[:steps] = self._tiers.pool(demand_mw, modes, share) * self._strides[:steps, None, None]

    def _place_edges(self, time_s: float, forecast: Forecast | None) -> Floats:
        """Blocks stop with the forecast."""
        horizon, block_ends = self._horizon, self._edges[self.steps + 1 :]
        if not forecast:
            block_ends[:] = horizon
        elif self.blocks.count:
            now = round(time_s / self._period_s)
            known = max((forecast.end_s - time_s) / self._period_s, horizon)
            np.minimum(self.blocks.ends(now + horizon) - now, known, out=block_ends)
        return self._edges

    def _pool(self, forecast: Forecast, snapshot: Snapshot, generation_mw: float) -> None:
        """Make the running totals of the trusted loads' forecast, unless they are at hand."""
        mode, trusted, preview = _modes(forecast, snapshot), snapshot.trusted, self._preview
        key = (mode if isinstance(mode, int) else None), trusted.tobytes()
        if key != self._pooled_for or forecast.demand_mw is not self._pooled_mw:
            if preview and preview.suits(snapshot, mode):
                self._rows = np.concatenate(preview.parts)
            else:
                self._rows = self._tiers.pool(
                    forecast.demand_mw if trusted.all() else forecast.demand_mw * trusted, mode
                )
            self._running = np.cumsum(self._rows, 0) - self._rows
            self._pooled_mw, self._pooled_for, self._blocks_for = forecast.demand_mw, key, None
        if (generation_mw, forecast.time_s) != self._blocks_for:
            self._blocks_for = generation_mw, forecast.time_s
            row_ends_s = forecast.time_s + forecast.period_s * np.arange(1.0, len(self._rows) + 1)
            demand_mw = self._rows[:, 0].sum(1) + snapshot.demand_mw @ ~trusted
            self.blocks.follow(row_ends_s / self._period_s, demand_mw - generation_mw)

    def _forecast_totals(self, forecast: Forecast, time_s: float, edges: Floats) -> Floats:
        """Each slot's sum over its periods. Past the forecast's end, its last row holds."""
        rows_per_period = self._period_s / forecast.period_s
        position = (time_s - forecast.time_s) / forecast.period_s + edges * rows_per_period
        row = np.minimum(position.astype(np.intp), len(self._rows) - 1)
        running = self._running.take(row, 0) + (position - row)[:, None, None] * self._rows.take(row, 0)
        return np.asarray((running[1:] - running[:-1]) / rows_per_period)
