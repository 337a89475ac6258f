"""The mission file: demand over time, as CSV or .xlsx."""

import re
from array import array
from pathlib import Path

import numpy as np

from shipems_protocol.arrays import Floats
from shipems_protocol.errors import InputError
from shipems_protocol.files.mission_columns import DemandColumn, LoadHeaders, find_mode_column
from shipems_protocol.files.mission_time import MAX_MISSION_S, TimeColumn
from shipems_protocol.names import Names, quote, quote_all, suggest
from shipems_protocol.ship.mission import Mission
from shipems_protocol.ship.ship import Ship
from shipems_protocol.tables.cells import CellError, Numbers, is_empty
from shipems_protocol.tables.headers import MW_PER_UNIT, merge_units_row
from shipems_protocol.tables.table import Grid, Row, open_grid
from shipems_protocol.tables.tally import Tally
from shipems_protocol.tables.text import MIB

MAX_BYTES = 1024 * MIB
MAX_VALUES = 64_000_000
MAX_TIMES_RATING = 10
# A pause this long, in a log that is otherwise far denser, is often a change to summer time.
LONG_GAP_S = 3000.0
TOO_LONG = "over a week from the start; check the unit of time, or split the mission"
WITH_UNIT = re.compile(r"(.*\d)\s?([km]?w)", re.IGNORECASE)


def load_mission(path: Path | str, ship: Ship) -> Mission:
    """Read and check a mission file. What was assumed along the way is in its `warnings`."""
    headers = LoadHeaders(ship)
    names = [*(load.column or load.id for load in ship.loads), *ship.control.modes]
    with open_grid(Path(path), MAX_BYTES, headers.score, names) as grid:
        merge_units_row(grid)
        reader = _Reader(grid, ship, headers.find(grid))
        for row in grid.rows:
            reader.add(row)
        return reader.finish()


class _Reader:
    """Collects rows into flat arrays, at eight bytes a value."""

    def __init__(self, grid: Grid, ship: Ship, columns: list[DemandColumn]) -> None:
        self._grid, self._ship, self._columns = grid, ship, columns
        self._indexes = [column.index for column in columns]
        sample = grid.sample()
        if not sample:
            raise InputError(f"{grid.name}: has a header but no rows; add at least one")
        self._time = TimeColumn(grid, sample, set(self._indexes))
        self._used = {*self._indexes, *self._time.indexes}
        numeric = self._used if self._time.is_numeric else self._indexes
        self._numbers = Numbers(
            (row[i] for _, row in sample for i in numeric if i < len(row)), grid.delimiter
        )
        self._mode_index = find_mode_column(grid, self._used) if ship.control.modes else None
        self._used |= set() if self._mode_index is None else {self._mode_index}
        self._width = max(self._used) + 1
        self._mode_names = Names(ship.control.modes)
        self._mode = ship.modes[0]
        self._modes: list[str] = []
        self._lines, self._time_s, self._values = array("q"), array("d"), array("d")
        self._last: list[float] = []
        self._held, self._repeated = Tally(), Tally()
        if grid.last_row:
            self._refuse_early(sample[0], grid.last_row)

    def add(self, row: Row) -> None:
        line, cells = row
        self._grid.check_width(row, self._width)
        self._check_count(line, len(self._time_s) + 1)
        time_s = self._read_time(line, cells)
        wanted = [cells[index] for index in self._indexes]
        values = self._numbers.read_plain(wanted) or [
            self._read_demand(line, place, cell) for place, cell in enumerate(wanted)
        ]
        if self._mode_index is not None:
            self._read_mode(line, cells[self._mode_index])
        if self._time_s and time_s == self._time_s[-1]:
            if values != self._last:
                self._repeated.add(line)
            del self._lines[-1], self._time_s[-1], self._modes[-1], self._values[-len(values) :]
        self._lines.append(line)
        self._time_s.append(time_s)
        self._modes.append(self._mode)
        self._values.fromlist(values)
        self._last = values

    def finish(self) -> Mission:
        time_s = np.frombuffer(self._time_s)
        demand_mw = np.frombuffer(self._values).reshape(len(time_s), -1)
        # Dividing by a whole number gives 135 kW the very float that 0.135 MW is.
        demand_mw /= [max(round(1 / column.mw_per_unit), 1) for column in self._columns]
        self._check_ratings(demand_mw)
        warnings = [
            *self._warn_of_ignored_columns(),
            *self._held.warnings(self._grid, "an empty cell holds the last value"),
            *self._zero_negative_demand(demand_mw),
            *self._check_sampling(time_s),
            *self._warn_of_tiny_demand(demand_mw),
        ]
        modes = None if self._mode_index is None else tuple(self._modes)
        return Mission(time_s, demand_mw, modes, tuple(warnings))

    def _check_count(self, line: int, rows: int) -> None:
        if rows * len(self._columns) > MAX_VALUES:
            raise InputError(
                f"{self._grid.at(line)}: is past the limit of {MAX_VALUES:,} values (rows times loads); "
                "shorten the mission or sample less often"
            )

    def _refuse_early(self, first: Row, last: Row) -> None:
        self._check_count(last[0], last[0] - first[0] + 1)
        if self._time.span_s(first[1], last[1], self._numbers) > MAX_MISSION_S:
            raise InputError(f"{self._grid.at(last[0])}: is {TOO_LONG}")

    def _read_time(self, line: int, cells: list[str]) -> float:
        try:
            time_s = self._time.read(cells, self._numbers)
        except CellError as error:
            raise InputError(f"{self._grid.at(line)}: {self._time.name} {error}") from None
        last_s = self._time_s[-1] if self._time_s else 0.0
        if last_s <= time_s <= MAX_MISSION_S:
            return time_s
        where = f"{self._grid.at(line)}: {self._time.name} is {quote(self._time.text(cells).strip())}"
        if time_s > MAX_MISSION_S:
            raise InputError(f"{where}, {TOO_LONG}")
        if not self._time_s:
            raise InputError(f"{where}; start the mission at 0")
        remedy = "sort the rows by time" + (
            "" if self._time.is_numeric else ", and use UTC if the clock changed"
        )
        raise InputError(f"{where}, so time runs backwards by {last_s - time_s:g} s; {remedy}")

    def _read_demand(self, line: int, place: int, cell: str) -> float:
        column = self._columns[place]
        try:
            if is_empty(cell):
                if not self._last:
                    found_text = quote(cell.strip()) if cell.strip() else "empty"
                    raise CellError(f"is {found_text}, with no earlier value to hold; write a number")
                self._held.add(line, column.load.id)
                return self._last[place]
            mw_per_unit = column.mw_per_unit
            if found := WITH_UNIT.fullmatch(cell.strip()):
                cell, mw_per_unit = found[1], MW_PER_UNIT[found[2].lower()]
            return self._numbers.read(cell, below_1000=mw_per_unit == 1) * (mw_per_unit / column.mw_per_unit)
        except CellError as error:
            raise InputError(
                f"{self._grid.at(line)}: {quote(self._grid.header[column.index])} {error}"
            ) from None

    def _read_mode(self, line: int, cell: str) -> None:
        if mode := self._mode_names.find(cell):
            # One string for all rows, not one each.
            self._mode = self._mode if mode == self._mode else mode
        elif is_empty(cell):
            self._held.add(line, "mode")
        else:
            remedy = suggest(cell, self._ship.control.modes)
            raise InputError(f"{self._grid.at(line)}: the ship has no mode {quote(cell.strip())}; {remedy}")

    def _check_ratings(self, demand_mw: Floats) -> None:
        peaks_mw = demand_mw.max(axis=0)
        for place, column in enumerate(self._columns):
            limit_mw = MAX_TIMES_RATING * column.load.rated_mw * (1 - 1e-12)
            if peaks_mw[place] >= limit_mw:
                row = int(np.argmax(demand_mw[:, place] >= limit_mw))
                raise InputError(
                    f"{self._grid.at(self._lines[row])}: load {quote(column.load.id)} asks for "
                    f"{demand_mw[row, place]:g} MW, at least ten times its rating of "
                    f"{column.load.rated_mw:g} MW; if the column's unit is not {column.unit or 'MW'}, "
                    "end its header with the right one, such as (kW) or (W)"
                )

    def _warn_of_tiny_demand(self, demand_mw: Floats) -> list[str]:
        share = (demand_mw.max(axis=0) / [column.load.rated_mw for column in self._columns]).max()
        if 0 < share < 0.002:
            return [f"{self._grid.name}: no load ever asks for 0.2% of its rating; check the units"]
        return []

    def _warn_of_ignored_columns(self) -> list[str]:
        ignored = [name for i, name in enumerate(self._grid.header) if name and i not in self._used]
        return [f"{self._grid.name}: ignored columns: {quote_all(ignored)}"] if ignored else []

    def _zero_negative_demand(self, demand_mw: Floats) -> list[str]:
        negative = Tally()
        places = np.flatnonzero(demand_mw.min(axis=0) < 0)
        for place in places:
            below = demand_mw[:, place] < 0
            line = self._lines[int(below.argmax())]
            negative.add(line, self._columns[place].load.id, int(below.sum()))
        np.maximum(demand_mw, 0.0, out=demand_mw)
        return negative.warnings(self._grid, "negative demand counts as 0")

    def _check_sampling(self, time_s: Floats) -> list[str]:
        grid = self._grid
        if self._repeated.count > max(2, len(time_s) / 2) and not self._time.is_numeric:
            raise InputError(
                f"{grid.at(self._repeated.first_line)}: {self._repeated.count:,} rows repeat the timestamp "
                "before; save the file with the seconds and their fractions shown"
            )
        warnings = self._repeated.warnings(grid, "a row repeats the time before, and replaces that row")
        if time_s[0] > 0:
            warnings.append(
                f"{grid.at(self._lines[0])}: is at {time_s[0]:g} s, and also holds from 0 s until then"
            )
        gaps_s = np.diff(time_s)
        if (
            not self._time.is_numeric
            and len(gaps_s)
            and gaps_s.max() > max(LONG_GAP_S, 5 * np.median(gaps_s))
        ):
            line = self._lines[int(gaps_s.argmax()) + 1]
            warnings.append(
                f"{grid.at(line)}: comes after a gap of {gaps_s.max():g} s; did the clock change?"
            )
        return warnings
