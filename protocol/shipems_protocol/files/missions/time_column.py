"""The time of each row of a mission."""

import re
from collections.abc import Collection, Sequence
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise

import numpy as np

from shipems_protocol.arrays import Floats
from shipems_protocol.errors import InputError
from shipems_protocol.names import fold, quote, quote_all
from shipems_protocol.tables.cells import CellError, Numbers
from shipems_protocol.tables.headers import names_time, seconds_per_unit
from shipems_protocol.tables.table import Grid, Row
from shipems_protocol.tables.timestamps import (
    DAY_S,
    Stamp,
    Stopwatch,
    has_clock,
    has_date,
    is_date,
    read_stamp,
    without_midnight,
)

UNIX_DAY = 719_163
# Unix time, from 2001 to 2096.
EPOCH_S = (1e9, 4e9)
EPOCH_UNITS_S = (1.0, 1e-3, 1e-6, 1e-9)
# A spreadsheet's count of days, from 1982 to 2064. As seconds it would shrink a day to one.
SERIAL_DATE = re.compile(r"[345]\d{4}([.,]\d+)?")
SERIAL_ZERO = date(1899, 12, 30)
DATE_NAMES = re.compile(r"(.*_)?(date|day|datum|dato|fecha|data)(_.*)?")
# A count of seconds that starts later than this is a logger's uptime, and no mission's own.
UPTIME_S = 7 * DAY_S


class TimeColumn:
    """Seconds, Unix time, timestamps, or a date beside a time of day."""

    def __init__(
        self,
        grid: Grid,
        sample: list[Row],
        taken: Collection[int],
        form: str | None,
        *,
        any_order: bool,
    ) -> None:
        """`form` is that of the dates, where it is known already."""
        self.stopwatch: Stopwatch | None = None
        self._form, self._any_order = form, any_order
        self._unit_s = 1.0
        self._origin, self._is_unix = 0.0, False
        self.indexes = self._find(grid, sample, [i for i in range(len(grid.header)) if i not in taken])
        self.name = " and ".join(quote(grid.header[index]) for index in self.indexes)

    @property
    def is_numeric(self) -> bool:
        return self.stopwatch is None

    @property
    def is_dated(self) -> bool:
        return self._is_unix or not self.is_numeric

    @property
    def counts_from_zero(self) -> bool:
        """Otherwise `read` counts from the first row that it was given."""
        return self.is_numeric and not self._origin

    def zero(self, near_day: int | None = None) -> Stamp | None:
        """The date and the time of day at which `read` gives 0, if the log tells."""
        if self.stopwatch:
            first, form = self.stopwatch.first, self.stopwatch.form(near_day)
            return first._replace(days={form: first.days[form]})
        day, clock_s = divmod(self._origin * self._unit_s, DAY_S)
        return Stamp({"unix": UNIX_DAY + int(day)}, clock_s, 0) if self._is_unix else None

    def text(self, cells: list[str]) -> str:
        if len(self.indexes) == 1:
            return cells[self.indexes[0]]
        return _join(cells[self.indexes[0]], cells[self.indexes[1]])

    def read(self, cells: list[str], numbers: Numbers) -> float:
        text = self.text(cells)
        if not cells[self.indexes[-1]].strip():
            raise CellError("is empty; give the row a time, or remove it")
        if self.stopwatch:
            return self.stopwatch.read(text)
        value = (numbers.read_plain([text]) or [numbers.read(text.strip().removesuffix("s"))])[0]
        return (value - self._origin) * self._unit_s

    def absolute(self, cells: list[str], numbers: Numbers) -> str:
        """The time as another file's can be set beside it: a timestamp if it `is_dated`, or else seconds."""
        if self.stopwatch:
            return self.text(cells)
        time_s = self.read(cells, numbers) + self._origin * self._unit_s
        if not self._is_unix:
            return repr(time_s)
        if not EPOCH_S[0] <= time_s <= EPOCH_S[1]:
            raise CellError(f"is at {quote(self.text(cells))}, which is no Unix time; remove the row")
        return datetime.fromtimestamp(time_s, UTC).isoformat()

    def read_plain(self, columns: Sequence[Sequence[str]], numbers: Numbers) -> Floats | None:
        """The fast way through many rows, or None if any needs `read`."""
        texts = columns[self.indexes[-1]]
        if self.indexes[1:]:
            if not all(map(str.strip, texts)):
                return None
            texts = list(map(_join, columns[self.indexes[0]], texts))
        if self.stopwatch:
            return self.stopwatch.read_plain(texts)
        values = numbers.read_plain(texts)
        return None if values is None else (np.array(values) - self._origin) * self._unit_s

    def _find(self, grid: Grid, sample: list[Row], free: list[int]) -> list[int]:
        first = (sample[0][1] + [""] * len(grid.header))[: len(grid.header)]
        counted = [i for i in free if seconds_per_unit(grid.header[i]) and not has_clock(first[i])]
        counted = [i for i in counted if fold(grid.header[i]) == "time_s"] or counted
        if len(counted) > 1:
            names = quote_all([grid.header[index] for index in counted])
            raise InputError(f"{grid.at(grid.header_line)}: there are several times ({names}); keep one")
        if counted:
            self._unit_s = seconds_per_unit(grid.header[counted[0]]) or 1.0
            if not self._start_at_epoch(first[counted[0]], (self._unit_s,)):
                start = _number(first[counted[0]])
                self._origin = start * (start * self._unit_s > UPTIME_S)
            return counted
        if stamps := _find_timestamps(grid.header, sample, free):
            may_turn_back = self._any_order or _clock_falls(sample, stamps[-1])
            self.stopwatch = Stopwatch(self._form, may_turn_back=may_turn_back)
            return stamps
        named = [index for index in free if names_time(grid.header[index])]
        if not grid.header_line:
            # With no header, only Unix time can be told from other numbers.
            for index in free:
                if self._start_at_epoch(first[index], EPOCH_UNITS_S):
                    return [index]
            raise InputError(
                f"{grid.at(sample[0][0])}: has no timestamp, and no header gives the unit of time; "
                "put a header above the rows, such as time_s,tag,value"
            )
        if named and self._start_at_epoch(first[named[0]], EPOCH_UNITS_S):
            return named[:1]
        if named:
            remedy = (
                "if it counts days, as spreadsheets do, format the column as a date and time with seconds; "
                "if seconds, name it time_s"
                if SERIAL_DATE.fullmatch(first[named[0]].strip())
                else "name the column time_s if it holds seconds, or write timestamps "
                "such as 2024-03-01 14:30:00"
            )
            raise InputError(
                f"{grid.at(sample[0][0])}: {quote(grid.header[named[0]])} is {quote(first[named[0]])}, "
                f"with no known unit; {remedy}"
            )
        raise InputError(
            f"{grid.at(grid.header_line)}: there is no time; add a column time_s in seconds, or one of "
            "timestamps such as 2024-03-01 14:30:00"
        )

    def _start_at_epoch(self, cell: str, units_s: tuple[float, ...]) -> bool:
        value = _number(cell)
        for unit_s in units_s:
            if EPOCH_S[0] <= value * unit_s <= EPOCH_S[1]:
                self._origin, self._unit_s, self._is_unix = value, unit_s, True
        return self._is_unix


def _number(cell: str) -> float:
    """0 for what is none."""
    try:
        return Numbers([cell], "").read(cell)
    except CellError:
        return 0.0


def _join(day: str, clock: str) -> str:
    if SERIAL_DATE.fullmatch(day := without_midnight(day)):
        day = str(SERIAL_ZERO + timedelta(int(day[:5])))
    return f"{day} {clock.strip()}"


def _clock_falls(sample: list[Row], index: int) -> bool:
    """Whether the first times of day go down more often than up."""
    try:
        clocks_s = [read_stamp(row[index]).clock_s for _, row in sample[:100]]
    except (CellError, IndexError):
        return False
    return sum((later < earlier) - (later > earlier) for earlier, later in pairwise(clocks_s)) >= 0


def _find_timestamps(header: list[str], sample: list[Row], free: list[int]) -> list[int]:
    # The second row too, since a first timestamp at midnight may be a bare date.
    cells = {i: [row[i] for _, row in (*sample[:2], sample[-1]) if i < len(row)] for i in free}
    clocks = [i for i in free if any(map(has_clock, cells[i]))]
    if not clocks:
        return [i for i in free if cells[i] and cells[i][0].strip() != without_midnight(cells[i][0])][:1]
    # A column that never changes is a date or a start time.
    best = max(clocks, key=lambda i: (len(set(cells[i])), has_date(cells[i][-1])))
    if has_date(cells[best][-1]):
        return [best]
    dates = [i for i in free if cells[i] and is_date(cells[i][0])]
    # A spreadsheet leaves a date that has lost its format as a count of days.
    counts = (i for i in free if cells[i] and all(SERIAL_DATE.fullmatch(cell.strip()) for cell in cells[i]))
    dates += [i for i in counts if DATE_NAMES.fullmatch(fold(header[i]))]
    return [*dates[:1], best]
