"""A log in long form: one reading to a row, in any order, among tags that the ship has no use for."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import chain, compress, islice
from operator import itemgetter

import numpy as np

from shipems_protocol.errors import InputError
from shipems_protocol.files.missions.columns import LoadHeaders, column_name, find_mode_column
from shipems_protocol.files.missions.demand import SHORTEN, WITH_UNIT, Checks, per_mw
from shipems_protocol.files.missions.limits import MAX_READINGS, MAX_TAGS
from shipems_protocol.files.missions.long_layout import (
    OTHER_UNITS,
    bare_unit,
    find_layout,
    tag_columns,
    value_unit,
)
from shipems_protocol.files.missions.readings import Merger, Series, Stream, join
from shipems_protocol.files.missions.stretch import AFTER, BEFORE, INSIDE, Hindsight, Stretch, Window
from shipems_protocol.files.missions.time_column import TimeColumn
from shipems_protocol.names import fold, quote, quote_all
from shipems_protocol.ship.mission import Mission
from shipems_protocol.ship.ship import Load, Ship
from shipems_protocol.tables.cells import CellError, Numbers, is_empty
from shipems_protocol.tables.headers import MW_PER_UNIT
from shipems_protocol.tables.table import Grid, Row

# Rows are parsed together, which takes half the time.
BATCH_ROWS = 2048
LINE, CELLS = itemgetter(0), itemgetter(1)
# Stands in a cell that a short row lacks.
ABSENT = "\0absent"


class LongReader:
    """Collects each wanted tag's chosen readings, and then merges them into rows."""

    def __init__(
        self, grid: Grid, ship: Ship, headers: LoadHeaders, stretch: Stretch, known: Hindsight
    ) -> None:
        self._grid, self._ship, self._headers = grid, ship, headers
        self._ignored: dict[str, None] = {}
        self._not_power: dict[str, Stream] = {}
        head = grid.sample()
        if not head:
            raise InputError(f"{grid.name}: has a header but no rows; add at least one")
        tag = self._skip_to_wanted(tag_columns(grid, head))
        nearby = grid.sample()
        sample = [row for row in nearby if self._is_wanted(row, tag)]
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
        self._checks = Checks(grid, ship)
        self._streams: dict[tuple[str | None, str, str | None], Stream] = {}
        self._readings = 0
        self.window = Window(grid, self._time, self._numbers, stretch, known)
        last = grid.last_row
        self.window.place(sample, last if last and (stretch.is_whole or self._is_wanted(last, tag)) else None)

    def read(self) -> None:
        layout, width = self._layout, len(self._grid.header)
        key_of = itemgetter(layout.tag, layout.tag if layout.unit is None else layout.unit)
        routes: dict[tuple[str, str], Stream | None] = {}
        while batch := list(islice(self._grid.rows, BATCH_ROWS)):
            if set(map(len, map(CELLS, batch))) != {width}:
                batch = [(line, self._fit(line, cells)) for line, cells in batch]
            keys = list(map(key_of, map(CELLS, batch)))
            if not all(map(routes.__contains__, keys)):
                for key, (line, cells) in zip(keys, batch, strict=True):
                    if key not in routes:
                        self._count_tags(line, len(routes))
                        routes[key] = self._route(line, cells)
            streams = list(map(routes.__getitem__, keys))
            if wanted := list(compress(batch, streams)):
                self._take(wanted, filter(None, streams))
        found = {stream.name for stream in self._streams.values()}
        self._refuse_missing([load for load in self._ship.loads if column_name(load) not in found])

    def finish(self) -> Mission:
        by_name: dict[str | None, list[Stream]] = {}
        for stream in list(self._streams.values()):
            if stream.before_line:
                self._add(stream, INSIDE, stream.before_s, stream.before_line, stream.before_cell)
        for stream in self._streams.values():
            by_name.setdefault(stream.name, []).append(stream)
        demands = [self._demand(load, by_name[column_name(load)]) for load in self._ship.loads]
        said = [self._chosen(stream) for stream in by_name.get(None, ()) if stream.lines]
        merger = Merger(self._grid, self._ship, self._time.zero(), self._checks)
        mission = merger.merge(demands, join(said) if said else None, self.window.end_of_mission_s)
        return replace(mission, warnings=(*self._warn_of_ignored(), *mission.warnings))

    def _is_wanted(self, row: Row, tag: int) -> bool:
        return tag < len(row[1]) and self._names_something(row[1][tag])

    def _names_something(self, tag: str) -> bool:
        return bool(self._headers.match(tag) or (self._ship.control.modes and fold(tag) == "mode"))

    def _skip_to_wanted(self, candidates: list[int]) -> int:
        """The column of tags. In a log sorted by tag, the first that is wanted may be far down."""
        seen: dict[int, dict[str, None]] = {index: {} for index in candidates}
        for line, cells in self._grid.rows:
            for index, tags in seen.items():
                if index >= len(cells) or cells[index] in tags:
                    continue
                if self._names_something(cells[index]):
                    self._ignored = dict.fromkeys(tag.strip() for tag in tags)
                    self._grid.rows = chain([(line, cells)], self._grid.rows)
                    return index
                if len(tags) < MAX_TAGS:
                    tags[cells[index]] = None
            if len(cells) > len(self._grid.header) and any(map(self._names_something, cells)):
                self._grid.check_width((line, cells), 0)
        names = [*chain.from_iterable(seen.values()), *self._grid.header]
        problem = self._headers.explain_missing(list(self._ship.loads), names, "column or tag")
        raise InputError(f"{self._grid.name}: {problem}")

    def _count_tags(self, line: int, count: int) -> None:
        if count >= MAX_TAGS:
            raise InputError(f"{self._grid.at(line)}: is past the limit of {MAX_TAGS:,} tags; export fewer")

    def _fit(self, line: int, cells: list[str]) -> list[str]:
        """Fill a short row. One that may be a load's is refused if its cells could have slipped."""
        layout, width = self._layout, len(self._grid.header)
        needed = max(layout.tag, layout.value, self._mode_index or 0, *self._time.indexes) + 1
        # A row that ends at its tag, or before, may have lost the end of it.
        cut_in_tag = len(cells) <= layout.tag + 1
        odd = len(cells) < needed or any(map(str.strip, cells[width:]))
        if odd and (cut_in_tag or any(map(self._names_something, cells))):
            self._grid.check_width((line, cells), needed)
        return cells + [ABSENT] * (width - len(cells))

    def _route(self, line: int, cells: list[str]) -> Stream | None:
        """Where the rows with this one's tag and unit go."""
        layout = self._layout
        tag, unit_cell = cells[layout.tag], "" if layout.unit is None else cells[layout.unit]
        if not (match := self._headers.match(tag)):
            if self._names_something(tag):
                return self._stream(None, tag, "", line)
            self._ignored[tag.strip()] = None
            return None
        name, own = match
        stated = "" if unit_cell == ABSENT else bare_unit(unit_cell)
        if own and stated and MW_PER_UNIT.get(own.lower()) != MW_PER_UNIT.get(stated.lower()):
            if own.lower() in MW_PER_UNIT:
                raise InputError(
                    f"{self._grid.at(line)}: {quote(tag)} has a second unit, {quote(stated)}; keep one"
                )
            stated = own
        unit = stated or own or value_unit(self._grid.header[layout.value])
        if unit and unit.lower() not in MW_PER_UNIT:
            if stated and not own and unit.lower() not in OTHER_UNITS:
                raise InputError(
                    f"{self._grid.at(line)}: {quote(tag.strip())} is given in {quote(unit)}; "
                    "write W, kW or MW"
                )
            self._not_power.setdefault(name, Stream(name, tag, unit, line))
            return None
        return self._stream(name, tag, unit or (None if unit_cell == ABSENT else ""), line)

    def _stream(self, name: str | None, tag: str, unit: str | None, line: int) -> Stream:
        key = (name, fold(tag), unit and unit.lower())
        if key not in self._streams:
            self._streams[key] = Stream(name, tag, unit, line)
        return self._streams[key]

    def _take(self, batch: list[Row], streams: Iterable[Stream]) -> None:
        layout, lines, rows = self._layout, list(map(LINE, batch)), list(map(CELLS, batch))
        places_of = defaultdict(list)
        for place, stream in enumerate(streams):
            places_of[stream].append(place)
        times_s = self.window.read_all(lines, rows)
        sides = self.window.sides(lines, times_s)
        self._readings += int((sides == INSIDE).sum())
        if self._readings > MAX_READINGS:
            raise InputError(
                f"{self._grid.at(lines[-1])}: is past the limit of {MAX_READINGS:,} readings; {SHORTEN}"
            )
        cells = list(map(itemgetter(layout.value), rows))
        if layout.quality is not None:
            for place, row in enumerate(rows):
                if row[layout.quality].strip().lower().startswith("bad"):
                    cells[place] = ""
        line_array = np.array(lines, np.intc)
        parts = [(stream, np.array(places), cells) for stream, places in places_of.items()]
        if self._mode_index is not None:
            modes = [row[self._mode_index] for row in rows]
            parts.append((self._stream(None, "mode", "", 0), np.arange(len(modes)), modes))
        for stream, places, texts in parts:
            inside, left = places[sides[places] == INSIDE], sides[places] != AFTER
            if stream.name and (values := self._numbers.read_plain([texts[i] for i in inside.tolist()])):
                stream.times_s.frombytes(times_s[inside].tobytes())
                stream.values.fromlist(values)
                stream.lines.frombytes(line_array[inside].tobytes())
                if len(inside) == len(places):
                    continue
                left = sides[places] == BEFORE
            rest = places[left]
            for i, side, time_s in zip(
                rest.tolist(), sides[rest].tolist(), times_s[rest].tolist(), strict=True
            ):
                self._add(stream, side, time_s, lines[i], texts[i])

    def _add(self, stream: Stream, side: int, time_s: float, line: int, cell: str) -> None:
        if side == BEFORE:
            if time_s >= stream.before_s and not is_empty(cell):
                stream.before_s, stream.before_line, stream.before_cell = time_s, line, cell
            return
        if stream.name is None:
            value = self._checks.read_mode(line, cell)
        elif plain := self._numbers.read_plain((cell,)):
            value = plain[0]
        else:
            stream, value = self._read_value(stream, line, cell)
        if math.isnan(value):
            self._checks.held.add(line, stream.name or "mode")
        else:
            stream.times_s.append(time_s)
            stream.values.append(value)
            stream.lines.append(line)

    def _read_value(self, stream: Stream, line: int, cell: str) -> tuple[Stream, float]:
        if is_empty(cell):
            return stream, math.nan
        if found := WITH_UNIT.fullmatch(cell.strip()):
            cell, stream = found[1], self._stream(stream.name, stream.tag, found[2], line)
        try:
            return stream, self._numbers.read(cell, below_1000=(stream.unit or "").lower() == "mw")
        except CellError as error:
            raise InputError(f"{self._grid.at(line)}: {quote(stream.tag.strip())} {error}") from None

    def _refuse_missing(self, missing: list[Load]) -> None:
        if missing and (other := self._not_power.get(column_name(missing[0]))):
            raise InputError(
                f"{self._grid.at(other.first_line)}: load {quote(missing[0].id)} is given in "
                f"{quote(other.unit or '')}; give its power in W, kW or MW"
            )
        if missing:
            problem = self._headers.explain_missing(missing, list(self._ignored), "tag")
            raise InputError(f"{self._grid.name}: {problem}")

    def _demand(self, load: Load, streams: list[Stream]) -> Series:
        if len(tags := {fold(stream.tag): stream.tag for stream in streams}) > 1:
            raise InputError(
                f"{self._grid.name}: load {quote(load.id)} has {len(tags)} tags "
                f"({quote_all(list(tags.values()))}); write the whole of one as its `column` in the ship file"
            )
        parts = []
        for stream in streams:
            if stream.lines:
                unit, part = self._unit_of(load, stream, streams), self._chosen(stream)
                parts.append(Series(part.times_s, part.values / per_mw(unit), part.lines))
                self._checks.screen(load, unit, parts[-1].values, part.lines)
        if not parts:
            raise InputError(
                f"{self._grid.name}: {quote(streams[0].tag.strip())} has no value until after the stretch, "
                f"or none at all; choose another stretch, or another `column` for load {quote(load.id)}"
            )
        return join(parts)

    def _unit_of(self, load: Load, stream: Stream, siblings: list[Stream]) -> str:
        """A row with no unit has that of its tag's other rows, or else the ship file's."""
        others = {per_mw(other.unit): other.unit for other in siblings if other.unit}
        if stream.unit or not others:
            return stream.unit or load.unit or "MW"
        if stream.unit is None or len(others) > 1:
            raise InputError(
                f"{self._grid.at(stream.first_line)}: {quote(stream.tag.strip())} has no unit, though its "
                f"other rows have {quote_all(list(others.values()))}; complete the row or remove it"
            )
        return next(iter(others.values()))

    def _chosen(self, stream: Stream) -> Series:
        times_s = self.window.mission_times(np.frombuffer(stream.times_s))
        return Series(times_s, np.frombuffer(stream.values), np.frombuffer(stream.lines, np.intc))

    def _warn_of_ignored(self) -> list[str]:
        ignored = {
            "columns": [name for i, name in enumerate(self._grid.header) if name and i not in self._used],
            "tags": [tag for tag in self._ignored if tag],
            "readings that are not power": [
                f"{one.tag.strip()} in {one.unit}" for one in self._not_power.values()
            ],
        }
        return [
            f"{self._grid.name}: ignored {what}: {quote_all(names)}"
            for what, names in ignored.items()
            if names
        ]
