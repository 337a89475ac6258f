"""From `forecast` messages to the forecast in force."""

import struct
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from shipems_controller.ship.forecast import (
    MAX_VALUES,
    MOST_OVERLOAD,
    Forecast,
    forecast_from_memory,
    forecast_to_memory,
)
from shipems_controller.ship.pieces import Pieces, at_once, spans
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.arrays import Floats, Integers
from shipems_protocol.bus.messages import MAX_TIME_S, Message, MessageError, is_number, is_set


class AlreadyRead(NamedTuple):
    """Stands for the `loads` of a message whose reading was done beforehand."""

    arrays: ShipArrays
    forecast: Forecast | None


def read_forecast(arrays: ShipArrays, message: Message, held: Forecast | None) -> Forecast | None:
    """The forecast in force after this message; None if it names no load. Raises MessageError."""
    if isinstance(read := message.body.get("loads"), AlreadyRead):
        if read.arrays is arrays or read.forecast is None:
            return read.forecast
        return forecast_from_memory(arrays, forecast_to_memory(read.arrays, read.forecast))
    draft = ForecastDraft(arrays, held)
    at_once(draft.add(message))
    return at_once(draft.build())


class ForecastDraft:
    """Any number of messages on top of the forecast that is held. Their rows are laid out only once."""

    def __init__(self, arrays: ShipArrays, held: Forecast | None) -> None:
        self._arrays, self._held = arrays, held
        self._series: dict[int, Floats] = {}
        # Its start and its period; None while there is no forecast.
        self._grid_s = (held.time_s, held.period_s) if held else None
        self._rows = len(held.demand_mw) if held else 0
        self._covered = held.covered if held else np.zeros(len(arrays.loads.ids), bool)
        self._modes = held.modes if held else None

    def add(self, message: Message) -> Pieces[None]:
        """Raises MessageError, and then stays as it was."""
        arrays, period_s, loads = self._arrays, message.body.get("period_s", 0), message.body.get("loads")
        if not is_number(period_s) or not 1e-6 <= period_s <= MAX_TIME_S or type(loads) is not dict:
            raise MessageError("malformed", "a forecast needs period_s above 0, and a map of loads")
        named: dict[int, Floats] = {}
        for name, values in loads.items():
            if (at := arrays.loads.place.get(name)) is not None:
                named[at] = _series(name, values, MOST_OVERLOAD * arrays.loads.rated_mw[at])
                yield
        if loads and not named:
            raise MessageError("unknown_id", "the forecast names no load of this ship")
        merges = is_set(message.body, "merge") and self._grid_s == (message.time_s, period_s)
        rows = max([self._rows if merges else 0, *map(len, named.values())])
        if rows * len(self._covered) > MAX_VALUES:
            raise MessageError(
                "oversize", f"a forecast may hold {MAX_VALUES:,} values; lengthen its period_s"
            )
        covered = self._covered & merges
        covered[np.array(list(named), np.intp)] = [len(values) > 0 for values in named.values()]
        modes = self._modes if merges else None
        if "modes" in message.body and covered.any():
            modes = _modes(arrays, message.body["modes"], message.time_s + period_s * np.arange(rows))
        if not merges:
            self._held, self._series = None, {}
        self._series |= named
        self._grid_s = (message.time_s, period_s) if covered.any() else None
        self._rows, self._covered = rows, covered
        self._modes = modes if modes is not None and len(modes) == rows else None

    def build(self) -> Pieces[Forecast | None]:
        """A series that is shorter than the others holds its last value."""
        if self._grid_s is None:
            return None
        demand_mw, places = np.empty((self._rows, len(self._covered))), sorted(self._series)
        # By rows first, or the first column would have the system find all the memory in one piece.
        for rows in spans(*demand_mw.shape):
            numbers = np.arange(rows.start, rows.stop)
            demand_mw[rows] = self._held.demand_mw.take(numbers, 0, mode="clip") if self._held else 0.0
            yield
        for some in spans(len(places), self._rows):
            by_load_mw = np.zeros((len(places[some]), self._rows))
            for row, at in zip(by_load_mw, places[some], strict=True):
                if len(values := self._series[at]):
                    row[: len(values)], row[len(values) :] = values, values[-1]
            demand_mw[:, places[some]] = np.maximum(by_load_mw, 0).T
            yield
        return Forecast(*self._grid_s, demand_mw, self._covered, self._modes)


def _series(name: str, values: Any, most_mw: float) -> Floats:
    series = values if type(values) is np.ndarray and values.dtype.kind == "f" and values.ndim == 1 else None
    if type(values) is list:
        with suppress(struct.error):
            # Several times faster than numpy's conversion, and it refuses all but numbers and bools.
            packed = np.frombuffer(struct.pack(f"{len(values)}d", *values))
            if not ((packed == 0) | (packed == 1)).any() or bool not in set(map(type, values)):
                series = packed
    if series is None:
        raise MessageError("bad_value", f"the forecast for {name!r} is not a list of numbers")
    if not np.abs(series).max(initial=0.0) <= most_mw:
        raise MessageError("bad_value", "the forecast holds NaN, or ten times a load's rating; is it in MW?")
    return series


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
