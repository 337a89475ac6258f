"""The time of each row of a mission."""

import copy
import re
from collections.abc import Collection

from shipems_protocol.errors import InputError
from shipems_protocol.names import fold, quote, quote_all
from shipems_protocol.tables.cells import CellError, Numbers
from shipems_protocol.tables.headers import names_time, seconds_per_unit
from shipems_protocol.tables.table import Grid, Row
from shipems_protocol.tables.timestamps import Stopwatch, has_clock, has_date, is_date, without_midnight

MAX_MISSION_S = 7 * 86_400
# Unix time, from 2001 to 2096.
EPOCH_S = (1e9, 4e9)
# A spreadsheet's count of days, from 1982 to 2064. As seconds it would shrink a day to one.
SERIAL_DATE = re.compile(r"[345]\d{4}([.,]\d+)?")


class TimeColumn:
    """Seconds, Unix time, timestamps, or a date beside a time of day."""

    def __init__(self, grid: Grid, sample: list[Row], taken: Collection[int]) -> None:
        self._stopwatch: Stopwatch | None = None
        self._unit_s = 1.0
        self._origin = 0.0
        self.indexes = self._find(grid, sample, [i for i in range(len(grid.header)) if i not in taken])
        self.name = " and ".join(quote(grid.header[index]) for index in self.indexes)

    @property
    def is_numeric(self) -> bool:
        return self._stopwatch is None

    def text(self, cells: list[str]) -> str:
        if len(self.indexes) == 1:
            return cells[self.indexes[0]]
        return f"{without_midnight(cells[self.indexes[0]])} {cells[self.indexes[1]].strip()}"

    def read(self, cells: list[str], numbers: Numbers) -> float:
        text = self.text(cells)
        if not cells[self.indexes[-1]].strip():
            raise CellError("is empty; give the row a time, or remove it")
        if self._stopwatch:
            return self._stopwatch.read(text)
        value = (numbers.read_plain([text]) or [numbers.read(text.strip().removesuffix("s"))])[0]
        return round((value - self._origin) * self._unit_s, 6 if self._origin else 9)

    def span_s(self, first: list[str], last: list[str], numbers: Numbers) -> float:
        """From one row to another, out of turn. 0 if either is unreadable, which its own turn will report."""
        ahead = copy.deepcopy(self)
        try:
            start_s = ahead.read(first, numbers)
            return ahead.read(last, numbers) - start_s
        except (CellError, IndexError):
            return 0.0

    def _find(self, grid: Grid, sample: list[Row], free: list[int]) -> list[int]:
        first = (sample[0][1] + [""] * len(grid.header))[: len(grid.header)]
        counted = [i for i in free if seconds_per_unit(grid.header[i]) and not has_clock(first[i])]
        counted = [i for i in counted if fold(grid.header[i]) == "time_s"] or counted
        if len(counted) > 1:
            names = quote_all([grid.header[index] for index in counted])
            raise InputError(f"{grid.at(grid.header_line)}: there are several times ({names}); keep one")
        if counted:
            self._unit_s = seconds_per_unit(grid.header[counted[0]]) or 1.0
            self._start_at_epoch(first[counted[0]], (self._unit_s,))
            return counted
        if stamps := _find_timestamps(sample, free):
            self._stopwatch = Stopwatch()
            return stamps
        named = [index for index in free if names_time(grid.header[index])]
        if named and self._start_at_epoch(first[named[0]], (1.0, 1e-3, 1e-6, 1e-9)):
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
        try:
            value = Numbers([cell], "").read(cell)
        except CellError:
            return False
        for unit_s in units_s:
            if EPOCH_S[0] <= value * unit_s <= EPOCH_S[1]:
                self._origin, self._unit_s = value, unit_s
        return self._origin != 0


def _find_timestamps(sample: list[Row], free: list[int]) -> list[int]:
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
    return [*dates[:1], best]
