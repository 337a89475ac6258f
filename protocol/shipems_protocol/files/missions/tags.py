"""Which of a long log's tags are the ship's, and in what units."""

from dataclasses import dataclass
from itertools import chain, repeat

import numpy as np

from shipems_protocol.arrays import Integers
from shipems_protocol.errors import InputError
from shipems_protocol.files.missions.channels import FLOW, Channel
from shipems_protocol.files.missions.columns import Headers
from shipems_protocol.files.missions.limits import MAX_TAGS
from shipems_protocol.files.missions.long_layout import (
    OTHER_UNITS,
    Layout,
    bare_unit,
    value_unit,
)
from shipems_protocol.names import fold, quote, quote_all
from shipems_protocol.ship.flow_units import kg_h_per
from shipems_protocol.tables.headers import MW_PER_UNIT
from shipems_protocol.tables.records import Block
from shipems_protocol.tables.table import Grid, Row

# Stands in a cell that a short row lacks.
ABSENT = "\0absent"
UNWANTED, UNSEEN = -1, -2


@dataclass(frozen=True)
class Stream:
    """The readings of one tag in one unit."""

    # The `column` of some loads, or None for the mode.
    name: str | None
    tag: str
    # As the log gives it: "" for none, and None where the row ends before its unit.
    unit: str | None
    first_line: int


def _size(unit: str) -> float | None:
    """Of a unit of power or of flow. The density only keeps litres apart from kilograms."""
    return MW_PER_UNIT.get(unit.lower()) or kg_h_per(unit, 0.85)


class Tags:
    """Sorts rows into `streams`, each known by its place there."""

    def __init__(self, grid: Grid, headers: Headers) -> None:
        self._grid, self._headers = grid, headers
        self.streams: list[Stream] = []
        self._numbers: dict[tuple[str | None, str, str | None], int] = {}
        self._routes: dict[tuple[str, str], int] = {}
        self._ignored: dict[str, None] = {}
        self._not_power: dict[str, Stream] = {}

    def is_wanted(self, row: Row, tag: int) -> bool:
        return tag < len(row[1]) and self.is_known(row[1][tag])

    def is_known(self, tag: str) -> bool:
        return self._headers.is_known(tag)

    def skip_to_wanted(self, candidates: list[int]) -> int:
        """The column of tags. In a log sorted by tag, the first that is wanted may be far down."""
        seen: dict[int, dict[str, None]] = {index: {} for index in candidates}
        for line, cells in self._grid.rows:
            for index, tags in seen.items():
                if index >= len(cells) or cells[index] in tags:
                    continue
                if self.is_known(cells[index]):
                    self._ignored = dict.fromkeys(tag.strip() for tag in tags)
                    self._grid.rows = chain([(line, cells)], self._grid.rows)
                    return index
                if len(tags) < MAX_TAGS:
                    tags[cells[index]] = None
            if len(cells) > len(self._grid.header) and any(map(self.is_known, cells)):
                self._grid.check_width((line, cells), 0)
        names = [*chain.from_iterable(seen.values()), *self._grid.header]
        problem = self._headers.explain_missing(self._headers.required, names, "column or tag")
        raise InputError(f"{self._grid.name}: {problem}")

    def route(self, block: Block, layout: Layout) -> Integers:
        """The stream of each row, or UNWANTED."""
        tags = block.columns[layout.tag]
        units = [""] * len(tags) if layout.unit is None else block.columns[layout.unit]
        numbers = np.fromiter(map(self._routes.get, zip(tags, units, strict=True), repeat(UNSEEN)), np.intp)
        for place in np.flatnonzero(numbers == UNSEEN).tolist():
            if (key := (tags[place], units[place])) not in self._routes:
                if len(self._routes) >= MAX_TAGS:
                    where = self._grid.at(block.lines[place])
                    raise InputError(f"{where}: is past the limit of {MAX_TAGS:,} tags; export fewer")
                self._routes[key] = self._route(block.lines[place], *key, self._grid.header[layout.value])
            numbers[place] = self._routes[key]
        return numbers

    def number(self, stream: Stream) -> int:
        """Spellings of one tag, or of one unit, share a stream."""
        key = (stream.name, fold(stream.tag), stream.unit and stream.unit.lower())
        if key not in self._numbers:
            self._numbers[key] = len(self.streams)
            self.streams.append(stream)
        return self._numbers[key]

    def refuse_missing(self) -> None:
        found = {stream.name for stream in self.streams}
        missing = [channel for channel in self._headers.required if channel.column not in found]
        if missing and (other := self._not_power.get(missing[0].column)):
            raise InputError(
                f"{self._grid.at(other.first_line)}: {missing[0].owner} {quote(missing[0].id)} is given in "
                f"{quote(other.unit or '')}; give {missing[0].usual_units}"
            )
        if missing:
            problem = self._headers.explain_missing(missing, list(self._ignored), "tag")
            raise InputError(f"{self._grid.name}: {problem}")

    def units(self, channel: Channel, numbers: list[int]) -> list[str]:
        """Of a channel's streams. One with none has that of its tag's other rows, or else the ship file's."""
        streams = [self.streams[number] for number in numbers]
        if len(tags := {fold(stream.tag): stream.tag for stream in streams}) > 1:
            raise InputError(
                f"{self._grid.name}: {channel.owner} {quote(channel.id)} has {len(tags)} tags "
                f"({quote_all(list(tags.values()))}); write the whole of one "
                f"as its `{channel.key}` in the ship file"
            )
        stated = {channel.per(stream.unit): stream.unit for stream in streams if stream.unit}
        for stream in streams:
            if stated and not stream.unit and (stream.unit is None or len(stated) > 1):
                raise InputError(
                    f"{self._grid.at(stream.first_line)}: {quote(stream.tag.strip())} has no unit, though "
                    f"its other rows have {quote_all(list(stated.values()))}; complete the row or remove it"
                )
        return [stream.unit or next(iter(stated.values()), channel.unit) for stream in streams]

    def warnings(self, used: set[int | None]) -> list[str]:
        ignored = {
            "columns": [name for i, name in enumerate(self._grid.header) if name and i not in used],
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

    def _route(self, line: int, tag: str, unit_cell: str, value_header: str) -> int:
        if not (match := self._headers.match(tag)):
            if self.is_known(tag):
                return self.number(Stream(None, tag, "", line))
            self._ignored[tag.strip()] = None
            return UNWANTED
        name, own = match
        stated = "" if unit_cell == ABSENT else bare_unit(unit_cell)
        if own and stated and _size(own) != _size(stated):
            if _size(own):
                raise InputError(
                    f"{self._grid.at(line)}: {quote(tag)} has a second unit, {quote(stated)}; keep one"
                )
            stated = own
        unit = stated or own or value_unit(value_header)
        channels = [channel for channel in self._headers.channels if channel.column == name]
        if not any(channel.takes(unit) for channel in channels):
            if stated and not own and unit.lower() not in OTHER_UNITS and not _size(unit):
                raise InputError(
                    f"{self._grid.at(line)}: {quote(tag.strip())} is given in {quote(unit)}; "
                    + ("write kg/h or l/h" if channels[0].key == FLOW else "write W, kW or MW")
                )
            self._not_power.setdefault(name, Stream(name, tag, unit, line))
            return UNWANTED
        return self.number(Stream(name, tag, unit or (None if unit_cell == ABSENT else ""), line))
