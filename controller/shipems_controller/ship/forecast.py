"""The demand that the plant says is coming."""

import math
import struct
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from shipems_controller.memory import by_id
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.arrays import Flags, Floats, Integers
from shipems_protocol.bus.messages import MAX_TIME_S, Message, MessageError, is_number, is_set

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

    def from_time(self, time_s: float, old: "Forecast | None", before_mw: Floats) -> "Forecast":
        """Carried back to `time_s` with what an earlier one said, or else with `before_mw`."""
        count = min(math.ceil((self.time_s - time_s) / self.period_s), MAX_VALUES // len(self.covered))
        if count <= 0:
            return self
        times_s = self.time_s + self.period_s * np.arange(-count, 0.0)
        demand_mw = np.concatenate(
            [np.broadcast_to(before_mw * self.covered, (count, len(before_mw))), self.demand_mw]
        )
        modes = None if self.modes is None else np.append(np.full(count, self.modes[0]), self.modes)
        if old and old.time_s < self.time_s and old.end_s > time_s:
            rows = old.rows_at(times_s)
            np.copyto(demand_mw[:count], old.demand_mw[rows], where=old.covered & self.covered)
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
    return vars(forecast) | {"loads": tuple(arrays.loads.ids), "mode_names": arrays.ship.modes}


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


def read_forecast(arrays: ShipArrays, message: Message, held: Forecast | None) -> Forecast | None:
    """The forecast in force after this message; None if it names no load. Raises MessageError."""
    period_s, loads = message.body.get("period_s", 0), message.body.get("loads")
    if not is_number(period_s) or not 1e-6 <= period_s <= MAX_TIME_S or type(loads) is not dict:
        raise MessageError("malformed", "a forecast needs period_s above 0, and a map of loads")
    named = {at: _series(name, loads[name]) for at, name in enumerate(arrays.loads.ids) if name in loads}
    if loads and not named:
        raise MessageError("unknown_id", "the forecast names no load of this ship")
    merges = is_set(message.body, "merge")
    if not (merges and held and (held.time_s, held.period_s) == (message.time_s, period_s)):
        held = None
    rows = max([len(held.demand_mw) if held else 0, *map(len, named.values())])
    if rows * len(arrays.loads.ids) > MAX_VALUES:
        raise MessageError("oversize", f"a forecast may hold {MAX_VALUES:,} values; lengthen its period_s")
    places = np.array(list(named), np.intp)
    covered = held.covered.copy() if held else np.zeros(len(arrays.loads.ids), bool)
    covered[places] = [len(values) > 0 for values in named.values()]
    if not covered.any():
        return None
    by_load_mw = np.zeros((len(named), rows))
    for row, values in zip(by_load_mw, named.values(), strict=True):
        if len(values):
            row[: len(values)], row[len(values) :] = values, values[-1]
    if not (np.abs(by_load_mw).max(1) <= MOST_OVERLOAD * arrays.loads.rated_mw[places]).all():
        raise MessageError("bad_value", "the forecast holds NaN, or ten times a load's rating; is it in MW?")
    modes = held.modes if held else None
    if "modes" in message.body:
        modes = _modes(arrays, message.body["modes"], message.time_s + period_s * np.arange(rows))
    # A series that is shorter than the others holds its last value.
    demand_mw = (
        held.demand_mw.take(np.arange(rows), 0, mode="clip") if held else np.zeros((rows, len(covered)))
    )
    demand_mw[:, places] = np.maximum(by_load_mw, 0).T
    return Forecast(
        message.time_s,
        period_s,
        demand_mw,
        covered,
        modes if modes is not None and len(modes) == rows else None,
    )


def _series(name: str, values: Any) -> Floats:
    if type(values) is list:
        with suppress(struct.error):
            # Several times faster than numpy's conversion, and it refuses all but numbers and bools.
            series = np.frombuffer(struct.pack(f"{len(values)}d", *values))
            if not ((series == 0) | (series == 1)).any() or bool not in set(map(type, values)):
                return series
    raise MessageError("bad_value", f"the forecast for {name!r} is not a list of numbers")


def _modes(arrays: ShipArrays, changes: Any, time_s: Floats) -> Integers | None:
    names = arrays.ship.modes
    if type(changes) is not list or not all(
        type(change) in (list, tuple) and len(change) == 2 and is_number(change[0]) and change[1] in names
        for change in changes
    ):
        raise MessageError(
            "bad_value", "a forecast's modes must be pairs of a time and one of the ship's modes"
        )
    if not changes:
        return None
    changes = sorted(changes, key=lambda change: change[0])
    latest = np.searchsorted(np.array([at_s for at_s, _ in changes], float), time_s + 1e-9) - 1
    return np.array([names.index(mode) for _, mode in changes], np.intp)[np.maximum(latest, 0)]
