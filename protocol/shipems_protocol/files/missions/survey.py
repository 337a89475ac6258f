"""What a log holds, for someone who has no ship file yet."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import repeat
from pathlib import Path

from shipems_protocol.errors import InputError
from shipems_protocol.files.missions.bad_rows import BadRows
from shipems_protocol.files.missions.columns import find_mode_column
from shipems_protocol.files.missions.demand import WITH_UNIT
from shipems_protocol.files.missions.folder import open_folder
from shipems_protocol.files.missions.limits import MAX_BYTES, MAX_TAGS, STRETCHED
from shipems_protocol.files.missions.long_layout import (
    COUNTER,
    LongForm,
    bare_unit,
    find_layout,
    own_unit,
    tag_columns,
    value_unit,
)
from shipems_protocol.files.missions.time_column import TimeColumn
from shipems_protocol.names import fold, quote
from shipems_protocol.ship.ship import MAX_MODES
from shipems_protocol.tables.cells import CellError, Numbers, is_empty
from shipems_protocol.tables.headers import MW_PER_UNIT, merge_units_row, names_time, split_unit
from shipems_protocol.tables.table import MAX_LINES, Grid, open_grid


@dataclass
class Signal:
    """A column or a tag that is in a unit of power, or in none."""

    label: str
    unit: str
    count: int = 0
    total: float = 0.0
    lowest: float = math.inf
    highest: float = -math.inf


@dataclass
class Survey:
    signals: list[Signal]
    # What is in another unit: its label, and that unit.
    others: dict[str, str]
    modes: list[str]


def survey(path: Path) -> Survey:
    """A stray cell that cannot be read is passed over here, and is reported when a mission needs them."""
    if path.is_dir():
        with open_folder(path, None, BadRows(skip=True)) as grid:
            return _Surveyor(grid, is_long=True).read()
    long_form = LongForm()
    with open_grid(
        path, STRETCHED * MAX_BYTES, _score, (), find_body=long_form, max_lines=STRETCHED * MAX_LINES
    ) as grid:
        if grid.header_line:
            merge_units_row(grid)
        return _Surveyor(grid, is_long=long_form.found).read()


def _score(cells: list[str]) -> int:
    named = (split_unit(cell) for cell in cells)
    powers = sum(unit.lower() in MW_PER_UNIT and any(map(str.isalpha, name)) for name, unit in named)
    return powers + any(map(names_time, cells))


class _Surveyor:
    def __init__(self, grid: Grid, *, is_long: bool) -> None:
        self._grid, sample = grid, grid.sample()
        if not sample:
            raise InputError(f"{grid.name}: has a header but no rows; add at least one")
        tags = tag_columns(grid, sample)[:1] if is_long else []
        self._time = TimeColumn(grid, sample, tags, None, any_order=True)
        self._layout = find_layout(grid, sample, tags[0], self._time.indexes) if tags else None
        self._mode_index = find_mode_column(grid, set(tags))
        taken = (self._mode_index, *self._time.indexes)
        self._columns = (
            [self._layout.value]
            if self._layout
            else [
                index
                for index, header in enumerate(grid.header)
                if index not in taken and not names_time(header) and not COUNTER.fullmatch(fold(header))
            ]
        )
        cells = (row[index] for _, row in sample for index in self._columns if index < len(row))
        self._numbers = Numbers(cells, grid.delimiter)
        self._signals: dict[tuple[str, str], Signal] = {}
        self._unreadable: dict[str, str] = {}
        self._others: dict[str, str] = {}
        self._modes: dict[str, str] = {}

    def read(self) -> Survey:
        width = len(self._grid.header)
        for block in self._grid.blocks(lambda _, cells: cells + [""] * width):
            for label, unit, cells in self._by_signal(block.columns):
                if fold(label) == "mode":
                    self._note_modes(cells)
                elif not unit or unit.lower() in MW_PER_UNIT:
                    self._note_values(label, unit, cells)
                elif len(self._others) < MAX_TAGS:
                    self._others[label] = unit
            if self._mode_index is not None:
                self._note_modes(block.columns[self._mode_index])
        for name, problem in self._unreadable.items():
            if (name, "power") not in self._signals:
                raise InputError(f"{self._grid.name}: {problem}")
        return Survey(list(self._signals.values()), self._others, list(self._modes.values()))

    def _by_signal(self, columns: Sequence[Sequence[str]]) -> Iterator[tuple[str, str, Sequence[str]]]:
        header, layout = self._grid.header, self._layout
        if layout is None:
            for index in self._columns:
                yield header[index], own_unit(header[index]), columns[index]
            return
        groups = defaultdict(list)
        units = repeat("") if layout.unit is None else columns[layout.unit]
        for tag, unit, cell in zip(columns[layout.tag], units, columns[layout.value], strict=False):
            groups[tag, unit].append(cell)
        for (tag, unit), cells in groups.items():
            yield tag.strip(), bare_unit(unit) or own_unit(tag) or value_unit(header[layout.value]), cells

    def _note_modes(self, cells: Sequence[str]) -> None:
        for cell in dict.fromkeys(cells):
            if not is_empty(cell) and len(self._modes) <= MAX_MODES:
                self._modes.setdefault(fold(cell), cell.strip())

    def _note_values(self, label: str, unit: str, cells: Sequence[str]) -> None:
        if values := self._numbers.read_plain(cells):
            self._add(label, unit, values)
            return
        for cell in cells:
            found = WITH_UNIT.fullmatch(cell.strip())
            try:
                self._add(
                    label, found[2] if found else unit, [self._numbers.read(found[1] if found else cell)]
                )

            except CellError as error:
                if unit and not is_empty(cell):
                    self._unreadable.setdefault(fold(label), f"{quote(label)} {error}")

    def _add(self, label: str, unit: str, values: list[float]) -> None:
        # One tag may be logged in several units, and is counted in its first.
        key = (fold(label), "power" if unit else "")
        if key not in self._signals and len(self._signals) >= MAX_TAGS:
            raise InputError(f"{self._grid.name}: is past the limit of {MAX_TAGS:,} tags; export fewer")
        signal = self._signals.setdefault(key, Signal(label, unit))
        scale = MW_PER_UNIT[unit.lower()] / MW_PER_UNIT[signal.unit.lower()] if unit else 1.0
        signal.count += len(values)
        signal.total += scale * sum(values)
        signal.lowest = min(signal.lowest, scale * min(values))
        signal.highest = max(signal.highest, scale * max(values))
