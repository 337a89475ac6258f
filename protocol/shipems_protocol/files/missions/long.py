"""A log in long form: one reading to a row, in any order, among tags that the ship has no use for."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from shipems_protocol.arrays import Flags, Floats, Integers
from shipems_protocol.errors import InputError
from shipems_protocol.files.missions.bad_rows import BadRows
from shipems_protocol.files.missions.channels import Channel
from shipems_protocol.files.missions.columns import Headers, find_mode_column, scale
from shipems_protocol.files.missions.demand import SHORTEN, WITH_UNIT, Checks
from shipems_protocol.files.missions.limits import MAX_READINGS, TooMuchError
from shipems_protocol.files.missions.long_layout import (
    find_layout,
    is_bad_quality,
    tag_columns,
)
from shipems_protocol.files.missions.readings import Kept, Merger, Series, join
from shipems_protocol.files.missions.stretch import BEFORE, INSIDE, Hindsight, Stretch, Window
from shipems_protocol.files.missions.tags import ABSENT, UNWANTED, Stream, Tags
from shipems_protocol.files.missions.time_column import TimeColumn
from shipems_protocol.names import quote
from shipems_protocol.ship.mission import Mission
from shipems_protocol.ship.ship import Ship
from shipems_protocol.tables.cells import CellError, Numbers, is_empty
from shipems_protocol.tables.records import Block
from shipems_protocol.tables.table import Grid

# One odd cell sends only this many the slow way.
PLAIN_CELLS = 128


class _Reading(NamedTuple):
    time_s: float
    line: int
    cell: str


def _only(block: Block, rows: Flags) -> Block:
    if rows.all():
        return block
    flags = rows.tolist()
    return Block(list(compress(block.lines, flags)), [list(compress(each, flags)) for each in block.columns])


class LongReader:
    """Collects the chosen readings of the ship's tags, and then merges them into rows."""

    def __init__(
        self, grid: Grid, ship: Ship, headers: Headers, stretch: Stretch, known: Hindsight, bad: BadRows
    ) -> None:
        self._grid, self._ship, self._headers, self._bad = grid, ship, headers, bad
        self.rows = 0
        # Those that the log has, once it is finished.
        self.channels: list[Channel] = []
        self._tags = tags = Tags(grid, headers)
        head = grid.sample()
        if not head:
            raise InputError(f"{grid.name}: has a header but no rows; add at least one")
        tag = tags.skip_to_wanted(tag_columns(grid, head))
        nearby = grid.sample()
        sample = [row for row in nearby if tags.is_wanted(row, tag)]
        both = list(dict(head + nearby).items())
        # Wanted rows first, since another tag's time may be in another form.
        self._time = TimeColumn(grid, sample + nearby, {tag}, known.form, any_order=True)
        self._layout = layout = find_layout(grid, both, tag, self._time.indexes)
        self._used = {tag, layout.value, layout.unit, layout.quality, *self._time.indexes}
        self._mode_index = find_mode_column(grid, {tag, layout.value}) if ship.control.modes else None
        self._used.add(self._mode_index)
        numeric = [layout.value, *(self._time.indexes if self._time.is_numeric else ())]
        cells = (row[i] for _, row in both for i in numeric if i < len(row))
        # Tags differ in size, so beside a bare 80, semicolons do not prove that 20,000 is twenty.
        whole = any(row[layout.value].strip().isdigit() for _, row in sample if layout.value < len(row))
        self._numbers = Numbers(cells, "" if whole and grid.delimiter == ";" else grid.delimiter)
        self._checks = Checks(grid, ship, bad)
        self._kept = Kept()
        # By stream, the latest reading from before the stretch.
        self._before: dict[int, _Reading] = {}
        self.window = Window(grid, self._time, self._numbers, stretch, known)
        last = grid.last_row
        self.window.place(sample, last if last and (stretch.is_whole or tags.is_wanted(last, tag)) else None)

    def read(self) -> None:
        for block in self._grid.blocks(self._fit):
            streams = self._tags.route(block, self._layout)
            if (wanted := streams != UNWANTED).any():
                self._take(_only(block, wanted), streams[wanted])
        self._tags.refuse_missing()

    def finish(self) -> Mission:
        for number, (time_s, line, cell) in self._before.items():
            self._keep(np.array([number]), np.array([time_s]), np.array([line]), [cell])
        series = self._kept.by_stream(self.window.mission_times)
        by_name = defaultdict(list)
        for number, stream in enumerate(self._tags.streams):
            by_name[stream.name].append(number)
        demands = []
        for channel in self._headers.channels:
            numbers = [
                number
                for number in by_name[channel.column]
                if number in series and channel.takes(self._tags.streams[number].unit)
            ]
            if numbers or channel in self._headers.required:
                self.channels.append(channel)
                demands.append(self._series(channel, numbers, series))
        said = [series[number] for number in by_name[None] if number in series]
        del series
        merger = Merger(self._grid, self._ship, self.channels, self._time.zero(), self._checks)
        mission = merger.merge(demands, join(said) if said else None, self.window.end_of_mission_s)
        return replace(mission, warnings=(*self._tags.warnings(self._used), *mission.warnings))

    def _fit(self, line: int, cells: list[str]) -> list[str]:
        """Fill a short row. One that may be a load's is refused if its cells could have slipped."""
        layout, width = self._layout, len(self._grid.header)
        needed = max(layout.tag, layout.value, self._mode_index or 0, *self._time.indexes) + 1
        # A row that ends at its tag, or before, may have lost the end of it.
        cut_in_tag = len(cells) <= layout.tag + 1
        odd = len(cells) < needed or any(map(str.strip, cells[width:]))
        if odd and (cut_in_tag or any(map(self._tags.is_known, cells))):
            try:
                self._grid.check_width((line, cells), needed)
            except InputError as error:
                self._bad.meet(line, str(error))
                return [""] * width
        return cells + [ABSENT] * (width - len(cells))

    def _take(self, block: Block, streams: Integers) -> None:
        layout, times_s = self._layout, self.window.read_all(block, self._bad)
        self.rows += len(times_s)
        if not (timed := ~np.isnan(times_s)).any():
            return
        block, streams, times_s = _only(block, timed), streams[timed], times_s[timed]
        sides, lines = self.window.sides(block.lines, times_s), np.array(block.lines)
        cells = block.columns[layout.value]
        if layout.quality is not None:
            flags = block.columns[layout.quality]
            bad = {flag for flag in set(flags) if is_bad_quality(flag)}
            cells = ["" if flag in bad else cell for flag, cell in zip(flags, cells, strict=True)]
        parts = [(streams, cells)]
        if self._mode_index is not None:
            modes = self._tags.number(Stream(None, "mode", "", 0))
            parts.append((np.full_like(streams, modes), block.columns[self._mode_index]))
        inside, before = sides == INSIDE, np.flatnonzero(sides == BEFORE)
        for numbers, texts in parts:
            self._keep(
                numbers[inside], times_s[inside], lines[inside], list(compress(texts, inside.tolist()))
            )
            self._note_before(numbers, times_s, lines, texts, before)

    def _note_before(
        self, streams: Integers, times_s: Floats, lines: Integers, cells: Sequence[str], places: Integers
    ) -> None:
        done = set()
        latest_first = places[np.argsort(times_s[places], kind="stable")[::-1]]
        for place, stream in zip(latest_first.tolist(), streams[latest_first].tolist(), strict=True):
            if stream not in done and not is_empty(cells[place]):
                done.add(stream)
                reading = _Reading(float(times_s[place]), int(lines[place]), cells[place])
                self._before[stream] = max(self._before.get(stream, reading), reading)

    def _keep(self, streams: Integers, times_s: Floats, lines: Integers, cells: list[str]) -> None:
        values = np.full(len(cells), np.nan)
        for start in range(0, len(cells), PLAIN_CELLS):
            some = slice(start, start + PLAIN_CELLS)
            values[some] = self._numbers.read_plain(cells[some]) or np.nan
        # A mode may be written as a number, but is not one.
        modes = [number for number in set(streams.tolist()) if self._tags.streams[number].name is None]
        for place in np.flatnonzero(np.isnan(values) | np.isin(streams, modes)).tolist():
            streams[place], values[place] = self._read_cell(
                int(streams[place]), int(lines[place]), cells[place]
            )
        valid = ~np.isnan(values)
        self._kept.add(streams[valid], Series(times_s[valid], values[valid], lines[valid]))
        if len(self._kept) > MAX_READINGS:
            raise TooMuchError(
                f"{self._grid.at(lines[-1])}: is past the limit of {MAX_READINGS:,} readings; {SHORTEN}"
            )

    def _read_cell(self, number: int, line: int, cell: str) -> tuple[int, float]:
        """The value, or NaN for none, and its stream, which is another if the cell has a unit of its own."""
        stream = self._tags.streams[number]
        if stream.name is None:
            value = self._checks.read_mode(line, cell)
        elif plain := self._numbers.read_plain([cell]):
            return number, plain[0]
        elif is_empty(cell):
            value = math.nan
        else:
            if found := WITH_UNIT.fullmatch(cell.strip()):
                cell, stream = found[1], Stream(stream.name, stream.tag, found[2], line)
                number = self._tags.number(stream)
            try:
                value = self._numbers.read(cell, below_1000=(stream.unit or "").lower() == "mw")
            except CellError as error:
                self._bad.meet(line, f"{self._grid.at(line)}: {quote(stream.tag.strip())} {error}")
                return number, math.nan
        if math.isnan(value):
            self._checks.held.add(line, stream.name or "mode")
        return number, value

    def _series(self, channel: Channel, numbers: list[int], series: dict[int, Series]) -> Series:
        parts = []
        for number, unit in zip(numbers, self._tags.units(channel, numbers), strict=True):
            part = replace(series[number], values=series[number].values / scale(self._grid, channel, unit))
            self._checks.screen(channel, unit, part.values, part.lines)
            skipped = np.isnan(part.values)
            parts.append(part[np.flatnonzero(~skipped)] if skipped.any() else part)
        if not any(len(part.lines) for part in parts):
            raise InputError(
                f"{self._grid.name}: {quote(channel.column)} has no value until after the stretch, "
                f"or none at all; choose another stretch, or another `{channel.key}` "
                f"for {channel.owner} {quote(channel.id)}"
            )
        return join(parts)
