"""A log with a column for each load, oldest or newest row first."""

import math
from array import array

import numpy as np

from shipems_protocol.arrays import Floats, Integers
from shipems_protocol.errors import InputError
from shipems_protocol.files.missions.bad_rows import BadRows
from shipems_protocol.files.missions.channels import DEMAND
from shipems_protocol.files.missions.columns import Column, find_mode_column
from shipems_protocol.files.missions.demand import WITH_UNIT, Checks
from shipems_protocol.files.missions.stretch import BEFORE, INSIDE, Hindsight, Stretch, Window
from shipems_protocol.files.missions.time_column import TimeColumn
from shipems_protocol.names import quote, quote_all
from shipems_protocol.ship.mission import Mission
from shipems_protocol.ship.ship import Ship
from shipems_protocol.tables.cells import CellError, Numbers, is_empty
from shipems_protocol.tables.table import Grid, Row


class WideReader:
    """Collects the chosen rows into flat arrays, at eight bytes a value, with NaN for an empty cell."""

    def __init__(
        self, grid: Grid, ship: Ship, columns: list[Column], stretch: Stretch, known: Hindsight, bad: BadRows
    ) -> None:
        self._grid, self._ship, self._columns = grid, ship, columns
        self._bad, self.rows = bad, 0
        self.channels = [column.channel for column in columns]
        self._indexes = [column.index for column in columns]
        sample = grid.sample()
        if not sample:
            raise InputError(f"{grid.name}: has a header but no rows; add at least one")
        self._time = TimeColumn(grid, sample, set(self._indexes), known.form, any_order=False)
        self._used = {*self._indexes, *self._time.indexes}
        numeric = self._used if self._time.is_numeric else self._indexes
        self._numbers = Numbers(
            (row[i] for _, row in sample for i in numeric if i < len(row)), grid.delimiter
        )
        self._mode_index = find_mode_column(grid, self._used) if ship.control.modes else None
        # The mode, as its place among the ship's, is held like one more load.
        self._wanted = self._indexes + ([] if self._mode_index is None else [self._mode_index])
        self._used |= set(self._wanted)
        self._checks = Checks(grid, ship, bad)
        self._lines, self._time_s, self._values = array("q"), array("d"), array("d")
        self._direction = 0
        # The first and the last row chosen, and each column's latest cell from before the stretch.
        self._ends: list[Row] = []
        self._before: list[tuple[float, int, str]] = [(-math.inf, 0, "")] * len(self._wanted)
        self.window = Window(grid, self._time, self._numbers, stretch, known)
        if grid.last_row and stretch.is_whole:
            self._checks.count_values(grid.last_row[0], grid.last_row[0] - sample[0][0] + 1)
        self.window.place(sample, grid.last_row)

    def read(self) -> None:
        time_width, width = max(self._time.indexes) + 1, max(self._used) + 1
        for row in self._grid.rows:
            line, cells = row
            self.rows += 1
            try:
                self._grid.check_width(row, time_width)
                time_s = self.window.read(line, cells)
                if self.window.holds(time_s):
                    self._grid.check_width(row, width)
                    self._check_order(row, time_s)
            except InputError as error:
                self._bad.meet(line, str(error))
                continue
            side = self.window.side(line, time_s)
            if side == INSIDE:
                self._add(row, time_s)
            elif (
                side == BEFORE
                and len(cells) >= width
                and not "".join(cells[len(self._grid.header) :]).strip()
            ):
                for place, index in enumerate(self._wanted):
                    if time_s >= self._before[place][0] and not is_empty(cells[index]):
                        self._before[place] = (time_s, line, cells[index])

    def finish(self) -> Mission:
        # What was in force at the start, then the rows, then the stretch's end.
        oldest_first = slice(None, None, self._direction or 1)
        earlier = [self._read_cell(line, place, cell) for place, (_, line, cell) in enumerate(self._before)]
        chosen = np.frombuffer(self._values).reshape(-1, len(self._wanted))[oldest_first]
        lines = np.frombuffer(self._lines, np.int64)[oldest_first]
        time_s = self.window.mission_times(np.frombuffer(self._time_s)[oldest_first])
        first = np.array([earlier])
        for table, its_lines in (
            (first, np.array([max(line for _, line, _ in self._before)])),
            (chosen, lines),
        ):
            self._convert(table, its_lines)
        earlier = first[0].tolist()
        self._hold(chosen, earlier, lines)
        time_s, values, lines = self._drop_repeats(time_s, chosen, lines)
        before_line = max(line for _, line, _ in self._before)
        if not len(time_s) or (before_line and time_s[0] > 0):
            time_s, values, lines = (
                np.r_[0.0, time_s],
                np.vstack([earlier, values]),
                np.r_[before_line, lines],
            )
        if time_s[-1] < (end_s := self.window.end_of_mission_s):
            time_s, values, lines = (
                np.r_[time_s, end_s],
                np.vstack([values, values[-1]]),
                np.r_[lines, lines[-1]],
            )
        demand_mw = values[:, : len(self._columns)]
        self._fill_empty_start(demand_mw)
        ignored = [name for i, name in enumerate(self._grid.header) if name and i not in self._used]
        warnings = [f"{self._grid.name}: ignored columns: {quote_all(ignored)}"] if ignored else []
        warnings += self._checks.warnings(time_s, lambda row: lines[row], stamped=not self._time.is_numeric)
        modes = None
        if self._mode_index is not None:
            modes = tuple(self._ship.modes[place] for place in np.nan_to_num(values[:, -1]).astype(int))
        return Mission(time_s, demand_mw, modes, tuple(warnings))

    def _add(self, row: Row, time_s: float) -> None:
        line, cells = row
        self._checks.count_values(line, len(self._time_s) + 1)
        wanted = [cells[index] for index in self._indexes]
        values = self._numbers.read_plain(wanted) or [
            self._read_cell(line, place, cell) for place, cell in enumerate(wanted)
        ]
        if self._mode_index is not None:
            values.append(self._read_cell(line, len(wanted), cells[self._mode_index]))
        self._lines.append(line)
        self._time_s.append(time_s)
        self._values.fromlist(values)
        self._ends[1:] = [row] if self._ends else [row, row]

    def _convert(self, values: Floats, lines: Integers) -> None:
        for place, column in enumerate(self._columns):
            values[:, place] /= column.per
            self._checks.screen(column.channel, column.unit, values[:, place], lines)

    def _check_order(self, row: Row, time_s: float) -> None:
        if self._time_s and (step_s := time_s - self._time_s[-1]):
            self._direction = self._direction or (1 if step_s > 0 else -1)
            if step_s * self._direction < 0:
                raise self._out_of_order(row, step_s)

    def _out_of_order(self, row: Row, step_s: float) -> InputError:
        line, cells = row
        where = f"{self._grid.at(line)}: {self._time.name} is {quote(self._time.text(cells).strip())}"
        way = (
            f"backwards by {-step_s:g} s"
            if step_s < 0
            else f"forwards by {step_s:g} s after running backwards"
        )
        remedy = "sort the rows by time" + ", and use UTC if the clock changed" * (not self._time.is_numeric)
        return InputError(f"{where}, so time runs {way}; {remedy}")

    def _read_cell(self, line: int, place: int, cell: str) -> float:
        if place == len(self._columns):
            return self._checks.read_mode(line, cell)
        if is_empty(cell):
            return math.nan
        column = self._columns[place]
        try:
            unit, per = column.unit, column.per
            if (found := WITH_UNIT.fullmatch(cell.strip())) and (own := column.channel.per(found[2])):
                cell, unit, per = found[1], found[2], own
            return self._numbers.read(cell, below_1000=unit.lower().startswith("m") and per == 1) * (
                column.per / per
            )
        except CellError as error:
            self._bad.meet(line, f"{self._grid.at(line)}: {quote(self._grid.header[column.index])} {error}")
            return math.nan

    def _hold(self, values: Floats, earlier: list[float], lines: Integers) -> None:
        names = [*(column.channel.id for column in self._columns), "mode"]
        for place in np.flatnonzero(np.isnan(values.sum(axis=0))):
            empty = np.isnan(values[:, place])
            if held := [line for line in lines[empty].tolist() if line not in self._bad]:
                self._checks.held.add(min(held), names[place], len(held))
            latest = np.maximum.accumulate(np.where(empty, -1, np.arange(len(empty))))
            values[:, place] = np.where(latest < 0, earlier[place], values[latest, place])

    def _drop_repeats(
        self, time_s: Floats, values: Floats, lines: Integers
    ) -> tuple[Floats, Floats, Integers]:
        replaced = np.flatnonzero(np.diff(time_s) == 0)
        if not len(replaced):
            return time_s, values, lines
        loads = slice(len(self._columns))
        changed = replaced[(values[replaced, loads] != values[replaced + 1, loads]).any(axis=1)]
        if len(changed):
            self._checks.repeated.add(int(lines[changed + 1].min()), count=len(changed))
        if not self._time.is_numeric:
            self._checks.refuse_lost_seconds(len(time_s) - len(replaced))
        return np.delete(time_s, replaced), np.delete(values, replaced, axis=0), np.delete(lines, replaced)

    def _fill_empty_start(self, values: Floats) -> None:
        """A set gives nothing until it is logged. A load that is skipped takes its first value."""
        for place in np.flatnonzero(np.isnan(values[0])):
            index, empty = self._indexes[place], np.isnan(values[:, place])
            if self.channels[place].of_a_set and not (self.channels[place].key == DEMAND and empty.all()):
                values[empty, place] = 0.0
                continue
            line, cells = self._ends[self._direction < 0] if self._ends else (0, [""] * (index + 1))
            problem = (
                f"{self._grid.at(line)}: {quote(self._grid.header[index])} is "
                f"{quote(cells[index].strip()) if cells[index].strip() else 'empty'}, with no earlier "
                "value to hold; write a number, or start later with --from"
            )
            if empty.all():
                raise InputError(problem)
            self._bad.meet(line, problem)
            values[empty, place] = values[empty.argmin(), place]
