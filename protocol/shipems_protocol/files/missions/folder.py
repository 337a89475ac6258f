"""A folder with a file for each tag, read as one log in long form.

Each file has its own encoding, delimiter, header and decimal mark. Their times share one clock, so that all
of them together settle whether the day or the month comes first.
"""

import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from shipems_protocol.errors import InputError
from shipems_protocol.files.missions.bad_rows import BadRows
from shipems_protocol.files.missions.demand import WITH_UNIT
from shipems_protocol.files.missions.limits import MAX_BYTES, MAX_FILES
from shipems_protocol.files.missions.long_layout import (
    COUNTER,
    EMPTY,
    NUMERIC,
    QUALITY_NAMES,
    STAMP,
    TAG_NAMES,
    UNIT_NAMES,
    VALUE_NAMES,
    bare_unit,
    count_units,
    is_bad_quality,
    kind_of,
    named,
    own_unit,
    usual_kind,
)
from shipems_protocol.files.missions.time_column import TimeColumn
from shipems_protocol.names import fold, quote_all
from shipems_protocol.ship.flow_units import kg_h_per
from shipems_protocol.tables.cells import CellError, Numbers, is_empty
from shipems_protocol.tables.headers import is_unit, merge_units_row, names_time, split_unit
from shipems_protocol.tables.records import trim
from shipems_protocol.tables.table import Body, Grid, Row, open_grid
from shipems_protocol.tables.timestamps import has_date

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".log", ".dat")
# What tells one file of a tag from the next: a date, or a part's number.
PART = re.compile(
    r"[ _.-]*(?:(?<!\d)20\d\d(?:[-_.][01]\d(?:[-_.][0-3]\d)?|[01]\d[0-3]\d)"
    r"|(?<![a-z])(?:part|day|week)[ _-]?\d+)(?!\d)",
    re.IGNORECASE,
)
# A header of these words alone does not say whose reading it is.
GENERIC = frozenset((
    *VALUE_NAMES, "column", "data", "y", "v", "p", "power", "active", "load", "output", "fuel", "flow",
    "rate", "consumption", "min", "max",
))  # fmt: skip
NUMBER_KINDS = {NUMERIC, STAMP}


@dataclass(frozen=True)
class _Sheet:
    """Where a file has what. With a column of tags, it is a log in long form of its own."""

    path: Path
    stem: str
    header: list[str]
    values: list[int]
    tag: int | None
    unit: int | None
    quality: int | None
    dated: bool
    # For each of `values`.
    names: list[str] = field(default_factory=list)


@dataclass
class FolderGrid(Grid):
    """Lines are numbered on from one file to the next."""

    starts: list[int] = field(default_factory=list)
    parts: list[Grid] = field(default_factory=list)

    def at(self, line: int) -> str:
        if not line:
            return self.name
        place = bisect_right(self.starts, line - 1) - 1
        return self.parts[place].at(line - self.starts[place])


@contextmanager
def open_folder(folder: Path, is_wanted: Callable[[str], object] | None, bad: BadRows) -> Iterator[Grid]:
    """Only the files with a tag that is wanted are read to their end; with no `is_wanted`, all are."""
    grid, sheets, unread = FolderGrid(str(folder), ",", 0, [], iter(())), [], []
    for path in _files(folder):
        stem = PART.sub("", path.relative_to(folder).with_suffix("").as_posix()).strip(" _.-/")
        try:
            sheets.append(_look_at(path, stem))
        except InputError as error:
            if is_wanted and is_wanted(stem):
                raise
            unread.append(error)
    if not sheets:
        raise unread[0] if unread else InputError(f"{folder}: holds no log; name a file, or a folder of them")
    grid.warnings += [f"left out {error}" for error in unread]
    sheets = _name_columns(sheets, is_wanted)
    read = [
        each for each in sheets if each.tag is not None or not is_wanted or any(map(is_wanted, each.names))
    ]
    # With none, the error can suggest the nearest name.
    read = read or sheets
    if odd := [each for each in read if each.dated != read[0].dated]:
        raise InputError(f"{odd[0].path}: tells time in another way than {read[0].path}; write both alike")
    if spare := [each.path.name for each in sheets if each not in read]:
        grid.warnings.append(f"{folder}: ignored files: {quote_all(spare)}")
    grid.header = ["timestamp" if read[0].dated else "time_s", "tag", "value", "unit"]
    with closing(_readings(grid, read, is_wanted, bad)) as rows:
        grid.rows = rows
        yield grid


def _files(folder: Path) -> list[Path]:
    """Those in folders within it too, but for hidden ones and results, which have their ship beside them."""
    found, waiting = [], [folder]
    while waiting:
        for path in waiting.pop().iterdir():
            if path.name.startswith((".", "~$", "__")):
                continue
            if path.is_dir() and not path.is_symlink() and not (path / "ship.toml").exists():
                waiting.append(path)
            elif path.suffix.lower() in SUFFIXES and path.is_file():
                found.append(path)
        if len(found) + len(waiting) > MAX_FILES:
            raise InputError(f"{folder}: is past the limit of {MAX_FILES:,} files; name a folder with fewer")
    return sorted(found)


def _find_body(heads: dict[str, list[Row]]) -> Body | None:
    """The split that gives most rows a time and something beside it."""
    found = []
    for key, head in heads.items():
        rows = [(line, cells, list(map(kind_of, cells[:8]))) for line, cells in head if len(cells) > 1]
        stamped = [row for row in rows if STAMP in row[2]]
        counted = [row for row in rows if row[2][0] == NUMERIC]
        if not (readings := stamped if 2 * len(stamped) >= len(counted) else counted):
            continue
        # A title may have a date, but then in another place or beside words.
        last = readings[-1][2]
        place = last.index(STAMP) if STAMP in last else 0
        first = next(row for row in readings if row[2][place : place + 1] == [last[place]])
        width = max(len(trim(cells)) for line, cells, _ in readings[:3] if line >= first[0])
        above = [
            (line, trim(cells))
            for line, cells, kinds in rows
            if line < first[0] and len(trim(cells)) >= width and not NUMBER_KINDS & set(kinds)
        ]
        line, header = max(reversed(above), key=lambda row: any(map(names_time, row[1])), default=(0, []))
        body = Body(key, first[0], header or [f"column {i + 1}" for i in range(max(width, 2))], line)
        # Decimal commas can make rows between semicolons split at commas too.
        found.append(
            ((key != "," and len(readings) > len(head) / 2 and bool(line), len(readings), key != ","), body)
        )
    return max(found, key=lambda each: each[0])[1] if found else None


@contextmanager
def _open(path: Path) -> Iterator[tuple[Grid, list[Row], TimeColumn]]:
    with open_grid(
        path, MAX_BYTES, lambda cells: any(map(names_time, cells)), (), find_body=_find_body
    ) as grid:
        if grid.header_line:
            merge_units_row(grid)
        if not (sample := grid.sample()):
            raise InputError(f"{grid.name}: has a header but no rows; add at least one")
        yield grid, sample, TimeColumn(grid, sample, (), None, any_order=True)


def _look_at(path: Path, stem: str) -> _Sheet:
    with _open(path) as (grid, sample, time):
        header, rows = grid.header, sample[:200]
        if time.stopwatch and len(time.indexes) == 1 and not has_date(sample[0][1][time.indexes[0]]):
            raise InputError(
                f"{grid.at(sample[0][0])}: has no date to line it up with the other files; add one"
            )
        free = [i for i, name in enumerate(header) if i not in time.indexes and not names_time(name)]
        kinds = {index: usual_kind(rows, index) for index in free}
        quality = next(iter(named(header, QUALITY_NAMES)), None)
        unit = next((i for i in (*named(header, UNIT_NAMES), *free) if count_units(rows, i)), None)
        unit = next(iter(named(header, UNIT_NAMES)), unit)
        free = [index for index in free if index not in (quality, unit)]
        values = named(header, VALUE_NAMES)[:1] or [
            index
            for index in free
            if (kinds[index] in (NUMERIC, EMPTY) and not COUNTER.fullmatch(fold(header[index])))
            or fold(header[index]) == "mode"
        ]
        values = values or free[-1:] * (len(free) == 1)
        if not values:
            raise InputError(f'{grid.name}: no column seems to hold the value; name one "value" in a header')
        texts = named(header, TAG_NAMES) if grid.header_line else free
        tags = [i for i in texts if i in free and i not in values and kinds[i] not in (NUMERIC, EMPTY)]
        tag = tags[0] if tags and len(values) == 1 else None
        return _Sheet(path, stem, header, values, tag, unit, quality, time.is_dated)


def _name_columns(sheets: list[_Sheet], is_wanted: Callable[[str], object] | None) -> list[_Sheet]:
    """By the header if that says whose reading it is, and else by the file. A ship may use either."""
    stems = defaultdict(set)
    for sheet in sheets:
        for index in sheet.values:
            stems[fold(sheet.header[index])].add(sheet.stem)

    def name(sheet: _Sheet, header: str) -> str:
        words = set(re.findall(r"[^\W\d_]+", split_unit(header)[0].lower()))
        telling = len(stems[fold(header)]) == 1 and not words <= GENERIC and not is_unit(header)
        by_file = sheet.stem if len(sheet.values) == 1 else f"{sheet.stem} {header}".strip()
        names = [header, by_file] if telling or not by_file else [by_file]
        names += [header] * (len(stems[fold(header)]) == 1)
        return next(filter(is_wanted, names), names[0])

    return [replace(each, names=[name(each, each.header[i]) for i in each.values]) for each in sheets]


def _unit_of(header: str) -> str:
    return header if is_unit(header) or kg_h_per(header) else own_unit(header)


def _readings(
    whole: FolderGrid, sheets: list[_Sheet], is_wanted: Callable[[str], object] | None, bad: BadRows
) -> Generator[Row, None, None]:
    start = 0
    for sheet in sheets:
        with _open(sheet.path) as (grid, sample, time):
            whole.starts.append(start)
            whole.parts.append(replace(grid, rows=iter(()), records=None))
            whole.titles += grid.titles
            whole.warnings += grid.warnings
            numeric = [*sheet.values, *(time.indexes if time.is_numeric else ())]
            numbers = Numbers((row[i] for _, row in sample for i in numeric if i < len(row)), grid.delimiter)
            columns = [
                (i, name, _unit_of(sheet.header[i]))
                for i, name in zip(sheet.values, sheet.names, strict=True)
            ]
            needed, line = max(*sheet.values, *time.indexes, sheet.tag or 0, sheet.unit or 0) + 1, 0
            for line, cells in grid.rows:
                try:
                    grid.check_width((line, cells), needed)
                    for reading in _row(sheet, columns, cells, numbers, is_wanted):
                        yield start + line, [time.absolute(cells, numbers), *reading]
                except (CellError, InputError) as error:
                    # A survey passes over what it cannot read, since the ship may not want it.
                    if is_wanted:
                        where = f"{grid.at(line)}: the reading " * isinstance(error, CellError)
                        bad.meet(start + line, f"{where}{error}")
            start += line


def _row(
    sheet: _Sheet,
    columns: list[tuple[int, str, str]],
    cells: list[str],
    numbers: Numbers,
    is_wanted: Callable[[str], object] | None,
) -> Iterator[tuple[str, str, str]]:
    """Its readings, each a tag, a value with a decimal point, and a unit."""
    flag = cells[sheet.quality] if sheet.quality is not None and sheet.quality < len(cells) else ""
    for index, name, unit in columns:
        if sheet.tag is not None and not (is_wanted and is_wanted(name) and not is_wanted(cells[sheet.tag])):
            name = cells[sheet.tag]
        if sheet.unit is not None:
            unit = bare_unit(cells[sheet.unit]) or unit
        cell = cells[index]
        if is_bad_quality(flag) or is_empty(cell):
            cell = ""
        elif plain := numbers.read_plain([cell]):
            cell = cell if fold(name) == "mode" else repr(plain[0])
        elif fold(name) != "mode" and (not is_wanted or is_wanted(name)):
            if found := WITH_UNIT.fullmatch(cell.strip()):
                cell, unit = found[1], found[2]
            cell = repr(numbers.read(cell, below_1000=unit.lower() == "mw"))
        yield name, cell, unit
