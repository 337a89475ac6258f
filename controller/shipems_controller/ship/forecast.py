"""The demand that the plant says is coming."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from shipems_controller.memory import by_id
from shipems_controller.ship.pieces import Pieces, spans
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.arrays import Flags, Floats, Integers

# Bounds the memory that merged or ragged forecasts can take: 128 MiB.
MAX_VALUES = 2**24
# Demand beyond this many times a load's rating is taken for a wrong unit.
MOST_OVERLOAD = 10.0
# A load has missed its forecast when it is off by this share of its rating, and this of all loads'.
MISS, LEAST_MISS = 0.1, 0.005


@dataclass(frozen=True, eq=False)
class Forecast:
    """Rows of demand, one each `period_s` from `time_s`."""

    time_s: float
    period_s: float
    demand_mw: Floats
    # The loads that it speaks of.
    covered: Flags
    # The mode of each row, if it says.
    modes: Integers | None

    @property
    def end_s(self) -> float:
        return self.time_s + self.period_s * len(self.demand_mw)

    def row_at(self, time_s: float) -> int | None:
        """None once it has run out, or before it starts."""
        row = int((time_s - self.time_s) / self.period_s + 1 + 1e-6) - 1
        return row if 0 <= row < len(self.demand_mw) else None

    def rows_at(self, time_s: Floats) -> Integers:
        """Times beyond the end get the last row."""
        rows = ((time_s - self.time_s) / self.period_s + 1e-6).astype(np.intp)
        return np.clip(rows, 0, len(self.demand_mw) - 1)

    def continues(self, old: "Forecast | None") -> bool:
        """Whether it only repeats what is left of an earlier one, and perhaps adds to its far end."""
        if old is None or old.period_s != self.period_s or (start := old.row_at(self.time_s)) is None:
            return False
        left = len(old.demand_mw) - start
        return np.array_equal(old.demand_mw[start:], self.demand_mw[:left]) and (
            old.modes is self.modes
            if old.modes is None or self.modes is None
            else np.array_equal(old.modes[start:], self.modes[:left])
        )

    def from_time(self, time_s: float, old: "Forecast | None", before_mw: Floats) -> Pieces["Forecast"]:
        """Carried back to `time_s` with what an earlier one said, or else with `before_mw`."""
        count = min(math.ceil((self.time_s - time_s) / self.period_s), MAX_VALUES // len(self.covered))
        if count <= 0:
            return self
        times_s = self.time_s + self.period_s * np.arange(-count, 0.0)
        demand_mw = np.empty((count + len(self.demand_mw), len(before_mw)))
        for span in spans(count, len(before_mw)):
            demand_mw[span] = before_mw * self.covered
            yield
        for span in spans(*self.demand_mw.shape):
            demand_mw[count:][span] = self.demand_mw[span]
            yield
        modes = None if self.modes is None else np.append(np.full(count, self.modes[0]), self.modes)
        if old and old.time_s < self.time_s and old.end_s > time_s:
            rows = old.rows_at(times_s)
            for span in spans(count, len(before_mw)):
                np.copyto(demand_mw[span], old.demand_mw[rows[span]], where=old.covered & self.covered)
                yield
            if modes is not None and old.modes is not None:
                modes[:count] = old.modes[rows]
        return Forecast(float(times_s[0]), self.period_s, demand_mw, self.covered, modes)

    def until(self, time_s: float) -> "Forecast":
        rows = slice(max(math.ceil((time_s - self.time_s) / self.period_s), 0) + 1)
        return replace(
            self, demand_mw=self.demand_mw[rows], modes=None if self.modes is None else self.modes[rows]
        )

    def corrected(self, delay_s: float, scale: Floats | None) -> "Forecast":
        """Later by `delay_s`, and with each load's demand scaled. Only a new scale copies its rows."""
        return _delayed(self if scale is None else _scaled(self, scale.tobytes()), delay_s)

    def modes_from(self, time_s: float, mode: int) -> Integers | None:
        """Its modes, unless the ship has left that plan."""
        row = self.row_at(time_s)
        return self.modes if self.modes is not None and row is not None and self.modes[row] == mode else None


def miss_mw(arrays: ShipArrays) -> Floats:
    return np.asarray(np.maximum(MISS * arrays.loads.rated_mw, LEAST_MISS * arrays.loads.rated_mw.sum()))


@lru_cache(maxsize=2)
def _scaled(forecast: Forecast, scale: bytes) -> Forecast:
    return replace(forecast, demand_mw=forecast.demand_mw * np.frombuffer(scale))


@lru_cache(maxsize=2)
def _delayed(forecast: Forecast, delay_s: float) -> Forecast:
    return replace(forecast, time_s=forecast.time_s + delay_s) if delay_s else forecast


def forecast_to_memory(arrays: ShipArrays, forecast: Forecast) -> dict[str, Any]:
    return {
        "time_s": forecast.time_s,
        "period_s": forecast.period_s,
        "demand_mw": forecast.demand_mw,
        "covered": forecast.covered,
        "modes": forecast.modes,
        "loads": tuple(arrays.loads.ids),
        "mode_names": arrays.ship.modes,
    }


def forecast_from_memory(arrays: ShipArrays, saved: dict[str, Any]) -> Forecast:
    """For the loads that this ship file still has."""
    ids, old_ids = arrays.loads.ids, saved["loads"]
    return Forecast(
        saved["time_s"],
        saved["period_s"],
        by_id(np.zeros((len(saved["demand_mw"]), len(ids))), ids, saved["demand_mw"], old_ids),
        by_id(np.zeros(len(ids), bool), ids, saved["covered"], old_ids),
        saved["modes"] if tuple(saved["mode_names"]) == arrays.ship.modes else None,
    )
