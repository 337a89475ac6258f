"""Cuts a long run down to what a browser can draw, without losing a peak."""

import numpy as np

from shipems_protocol.arrays import Floats, Integers

MAX_POINTS = 3000
MAX_CELLS = 1500
# Steps further apart than this many periods have a gap between them.
GAP_PERIODS = 4.0


def _extremes(values: Floats) -> Integers:
    """The first and last steps, and the lowest and highest of each batch between."""
    if len(values) <= MAX_POINTS:
        return np.arange(len(values))
    size = -(-2 * len(values) // MAX_POINTS)
    batches = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    starts = np.arange(len(batches)) * size
    lowest = starts + np.where(np.isnan(batches), np.inf, batches).argmin(axis=1)
    highest = starts + np.where(np.isnan(batches), -np.inf, batches).argmax(axis=1)
    return np.unique(np.concatenate([[0, len(values) - 1], lowest, highest]))


def thin_line(time_s: Floats, values: Floats, period_s: float) -> tuple[Floats, Floats]:
    """Points for a stepped line, which ends a period after its last step and breaks at long gaps."""
    waits_s = np.diff(time_s)
    longest = np.argsort(-waits_s)[: MAX_POINTS // 10]
    before_gap = longest[waits_s[longest] > GAP_PERIODS * period_s]
    kept = np.unique(np.concatenate([_extremes(values), before_gap, before_gap + 1]))
    ends = np.append(before_gap, len(values) - 1)
    x = np.concatenate([time_s[kept], time_s[ends] + period_s, time_s[before_gap] + 2 * period_s])
    y = np.concatenate([values[kept], values[ends], np.full(len(before_gap), np.nan)])
    order = np.argsort(x, kind="stable")
    return x[order], y[order]


def thin_grid(time_s: Floats, values: Floats, period_s: float) -> tuple[Floats, Floats]:
    """Edges of equal cells of time, and each column's highest value in each; NaN where there is no step."""
    span_s = time_s[-1] - time_s[0] + period_s
    cell_s = period_s * np.ceil(span_s / period_s / MAX_CELLS)
    # The quarter period keeps a step that is a little early in its own cell.
    cells = ((time_s - time_s[0] + period_s / 4) / cell_s).astype(np.intp)
    used, firsts = np.unique(cells, return_index=True)
    grid = np.full((used[-1] + 1, values.shape[1]), np.nan)
    grid[used] = np.fmax.reduceat(values, firsts, axis=0)
    return time_s[0] + cell_s * np.arange(len(grid) + 1), grid
