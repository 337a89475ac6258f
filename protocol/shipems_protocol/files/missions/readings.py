"""The readings of a long log, tag by tag, and how they become a mission's rows."""

from array import array
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from shipems_protocol.arrays import Floats, Integers
from shipems_protocol.errors import InputError
from shipems_protocol.files.missions.channels import Channel
from shipems_protocol.files.missions.demand import LONG_GAP_S, Checks
from shipems_protocol.names import quote
from shipems_protocol.ship.mission import Mission
from shipems_protocol.ship.ship import Ship
from shipems_protocol.tables.table import Grid
from shipems_protocol.tables.timestamps import DAY_S, NO_DATE, Stamp

# Tags read at moments of their own make a row each. Past this many values, only what the steps see is kept.
THIN_ABOVE_VALUES = 4_000_000


@dataclass(frozen=True, eq=False)
class Series:
    times_s: Floats
    values: Floats
    lines: Integers

    def __getitem__(self, rows: Integers | slice) -> "Series":
        return Series(self.times_s[rows], self.values[rows], self.lines[rows])

    def at(self, time_s: Floats) -> Floats:
        """Each reading holds until the next, and the first also holds until its own time."""
        return self.values[np.maximum(np.searchsorted(self.times_s, time_s + 1e-9) - 1, 0)]


class Kept:
    """The readings of all streams, in the file's order, at 24 bytes each."""

    def __init__(self) -> None:
        self._streams, self._lines, self._times_s, self._values = (
            array("i"),
            array("i"),
            array("d"),
            array("d"),
        )

    def __len__(self) -> int:
        return len(self._lines)

    def add(self, streams: Integers, readings: Series) -> None:
        self._streams.frombytes(streams.astype(np.intc).tobytes())
        self._lines.frombytes(readings.lines.astype(np.intc).tobytes())
        self._times_s.frombytes(readings.times_s.tobytes())
        self._values.frombytes(readings.values.tobytes())

    def by_stream(self, mission_times: Callable[[Floats], Floats]) -> dict[int, Series]:
        """Hands them over, and keeps none."""
        streams = np.array(self._streams)
        whole = Series(
            np.frombuffer(self._times_s), np.frombuffer(self._values), np.frombuffer(self._lines, np.intc)
        )
        self._streams, self._lines, self._times_s, self._values = (
            array("i"),
            array("i"),
            array("d"),
            array("d"),
        )
        counts = np.bincount(streams)
        # A short type sorts in one pass.
        order = np.argsort(streams.astype(np.min_scalar_type(len(counts))), kind="stable")
        parts = {
            number: whole[rows] for number, rows in enumerate(np.split(order, counts.cumsum())) if len(rows)
        }
        return {number: replace(part, times_s=mission_times(part.times_s)) for number, part in parts.items()}


def join(parts: list[Series]) -> Series:
    """In the file's order."""
    if len(parts) == 1:
        return parts[0]
    whole = Series(
        np.concatenate([part.times_s for part in parts]),
        np.concatenate([part.values for part in parts]),
        np.concatenate([part.lines for part in parts]),
    )
    return whole[np.argsort(whole.lines, kind="stable")]


def _in_order(series: Series) -> Series:
    """Readings with one time stay in the order in which they were logged."""
    steps_s = np.diff(series.times_s)
    if (steps_s >= 0).all():
        return series
    return series[::-1] if (steps_s <= 0).all() else series[np.argsort(series.times_s, kind="stable")]


def _begins_late(series: Series, start_s: float) -> bool:
    """By far more than it usually waits between two readings."""
    gaps_s = np.diff(series.times_s)
    return bool(len(gaps_s) and series.times_s[0] - start_s > 3 * np.median(gaps_s))


class Merger:
    """Makes a row for each time at which anything was read. `zero` is None for a log with no clock."""

    def __init__(
        self, grid: Grid, ship: Ship, channels: list[Channel], zero: Stamp | None, checks: Checks
    ) -> None:
        self._channels = channels
        self._grid, self._ship, self._zero, self._checks = grid, ship, zero, checks
        self._warnings: list[str] = []

    def merge(self, demands: list[Series], modes: Series | None, end_s: float) -> Mission:
        """`demands` follow the channels. Each is in the file's order, and is replaced as it is sorted."""
        for place, channel in enumerate(self._channels):
            demands[place] = self._settle(channel.id, demands[place])
        if self._zero:
            self._checks.refuse_lost_seconds(sum(len(series.lines) for series in demands))
        modes = modes and self._settle("mode", modes)
        time_s = self._row_times([*demands, modes] if modes else demands, end_s)
        demand_mw = np.empty((len(time_s), len(demands)))
        for place, (channel, series) in enumerate(zip(self._channels, demands, strict=True)):
            demand_mw[:, place] = series.at(time_s)
            if late := channel.of_a_set and _begins_late(series, time_s[0]):
                demand_mw[time_s < series.times_s[0] - 1e-9, place] = 0.0
            self._warn_of_silence(channel, series, time_s, "is 0" if late else "also holds")

        def line_of(row: int) -> int:
            later = [series[np.searchsorted(series.times_s, time_s[row] - 1e-9) :] for series in demands]
            firsts = [(series.times_s[0], int(series.lines[0])) for series in later if len(series.lines)]
            return min(firsts)[1] if firsts else 0

        self._warnings += self._checks.warnings(time_s, line_of, stamped=self._zero is not None)
        named = self._modes_at(modes, time_s) if modes else None
        return Mission(time_s, demand_mw, named, tuple(self._warnings))

    def _settle(self, name: str, logged: Series) -> Series:
        """In order, with one reading to a time, and none before 0."""
        self._check_clock(name, logged)
        series = _in_order(logged)
        replaced = np.flatnonzero(np.diff(series.times_s) == 0)
        if len(changed := replaced[series.values[replaced] != series.values[replaced + 1]]):
            self._checks.repeated.add(int(series.lines[changed + 1].min()), name, len(changed))
        if len(replaced):
            series = series[np.delete(np.arange(len(series.lines)), replaced)]
        series = series[max(int(np.searchsorted(series.times_s, 0.0, "right")) - 1, 0) :]
        series.times_s[0] = max(series.times_s[0], 0.0)
        return series

    def _check_clock(self, name: str, logged: Series) -> None:
        """Sorting would hide an hour that the clock repeats, or a midnight that no date marks."""
        zero, steps_s = self._zero, np.diff(logged.times_s)
        if zero is None:
            return
        back, forth = np.flatnonzero(steps_s < 0), np.flatnonzero(steps_s > 0)
        odd = min(back, forth, key=len)
        if NO_DATE in zero.days and len(odd) > 1 and np.ptp(logged.times_s) > DAY_S / 2:
            raise InputError(
                f"{self._grid.at(logged.lines[odd[0] + 1])}: is out of order, and has a time of day "
                "but no date; add the date, or sort the rows by time"
            )
        if (
            zero.east_s is None
            and len(odd) == 1
            and len(steps_s) > 2
            and 0 < 3600 - abs(steps_s[odd[0]]) <= 900
        ):
            self._warnings.append(
                f"{self._grid.at(logged.lines[odd[0] + 1])}: {quote(name)} turns back by nearly an hour, "
                "and is sorted; use UTC if the clock changed"
            )

    def _row_times(self, all_series: list[Series], end_s: float) -> Floats:
        period_s = self._ship.control.period_s
        if sum(len(series.lines) for series in all_series) * len(all_series) <= THIN_ABOVE_VALUES:
            return np.unique(np.concatenate([[end_s], *(series.times_s for series in all_series)]))
        # Each reading moves up to the first step that sees it.
        seen = np.zeros(int(end_s / period_s) + 2, np.bool_)
        for series in all_series:
            seen[np.ceil((series.times_s - 1e-9) / period_s).astype(np.intp)] = True
        steps_s = np.round(np.flatnonzero(seen) * period_s, 9)
        time_s = np.append(steps_s[steps_s < end_s], end_s)
        self._checks.count_values(0, len(time_s))
        return time_s

    def _modes_at(self, modes: Series, time_s: Floats) -> tuple[str, ...]:
        """Until a mode is logged the ship is in its first, but tags of one scan may be a moment apart."""
        late = time_s < modes.times_s[0] - self._ship.control.period_s
        return tuple(self._ship.modes[place] for place in np.where(late, 0, modes.at(time_s)).astype(int))

    def _warn_of_silence(self, channel: Channel, series: Series, time_s: Floats, before: str) -> None:
        first_s, last_s, gaps_s = series.times_s[0], series.times_s[-1], np.diff(series.times_s)
        if first_s > time_s[0] + self._ship.control.period_s:
            self._warnings.append(
                f"{self._grid.at(series.lines[0])}: is the first reading of {quote(channel.id)}, "
                f"at {first_s:g} s, and {before} from 0 s until then"
            )
        if len(gaps_s) and time_s[-1] - last_s > max(LONG_GAP_S, 5 * gaps_s.max()):
            self._warnings.append(
                f"{self._grid.at(series.lines[-1])}: is the last reading of {quote(channel.id)}, "
                f"at {last_s:g} s, and holds to the end"
            )
