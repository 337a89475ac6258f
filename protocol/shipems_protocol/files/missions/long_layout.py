"""Telling a log in long form, one reading to a row, and which of its columns holds what."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise

from shipems_protocol.errors import InputError
from shipems_protocol.names import fold, quote_all
from shipems_protocol.ship.flow_units import kg_h_per
from shipems_protocol.tables.cells import is_empty
from shipems_protocol.tables.headers import MW_PER_UNIT, names_time, split_unit
from shipems_protocol.tables.records import trim
from shipems_protocol.tables.table import Body, Grid, Row
from shipems_protocol.tables.timestamps import has_clock, is_date

MAX_COLUMNS = 256
# Headers, the most telling first.
TAG_NAMES = (
    "tag", "tagname", "tag_name", "tag_id", "signal", "signal_name", "topic", "point", "point_name",
    "channel", "variable", "var", "parameter", "sensor", "sensor_id", "metric", "field", "entity_id", "key",
    "name", "measurement", "meter", "device", "load", "item",
)  # fmt: skip
VALUE_NAMES = (
    "value",
    "val",
    "reading",
    "wert",
    "valeur",
    "valor",
    "verdi",
    "värde",
    "avg",
    "average",
    "mean",
)
UNIT_NAMES = ("unit", "units", "uom", "eng_unit", "eng_units", "engunits", "einheit", "unité", "enhet")
QUALITY_NAMES = ("quality", "status", "status_code", "statuscode")
# Enough to know a column of units by, so that a load in one of these is refused and not read as power.
OTHER_UNITS = frozenset((
    "va", "kva", "mva", "var", "kvar", "mvar", "wh", "kwh", "mwh", "mj", "hp", "a", "amp", "amps",
    "ampere", "v", "kv", "volt", "hz", "hertz", "%", "percent", "pu", "rpm", "bar", "knots", "degrees",
))  # fmt: skip
# What a column of flags says of a good reading: OPC DA's 192, OPC UA's 0, or true.
GOOD_FLAGS = ("192", "0", "1")
NUMBER = re.compile(r"'?[+\u2212-]?(?=[.,]?\d)[\d.,'\u2019\s]+(e[+-]?\d+)?\s?([km]?w)?", re.IGNORECASE)
MAY_BE_STAMP = re.compile(r"\d:\d|\d[-/. ](\d+|[a-z]{3,9})[-/. ]\d|\d{8}t\d", re.IGNORECASE)
PLACES = ("aft", "fwd", "fore", "bow", "stern", "port", "stbd", "starboard")
COUNTER = re.compile(r"(unnamed.*|index|id|row|nr|no\.?)?")
EMPTY, STAMP, NUMERIC, TEXT = "empty", "stamp", "number", "text"

IsWanted = Callable[[str], object]


def kind_of(cell: str) -> str:
    text = cell.strip()[:100]
    if is_empty(text):
        return EMPTY
    if MAY_BE_STAMP.search(text) and (has_clock(text) or is_date(text)):
        return STAMP
    return NUMERIC if NUMBER.fullmatch(text) else TEXT


def bare_unit(cell: str) -> str:
    return "" if is_empty(cell) else unicodedata.normalize("NFKC", cell).strip().strip("()[]'. ")


def own_unit(label: str) -> str:
    """Brackets may hold a unit, or a place, as in "pump (aft)"."""
    unit = split_unit(label)[1]
    return "" if unit.lower() in PLACES or unit.isdigit() else unit


def is_bad_quality(flag: str) -> bool:
    return flag.strip().lower().startswith("bad")


def value_unit(header: str) -> str:
    return header if header.lower() in MW_PER_UNIT else split_unit(header)[1]


def usual_kind(rows: Iterable[Row], index: int) -> str:
    kinds = Counter(kind_of(cell) for cell in {cells[index] for _, cells in rows if index < len(cells)})
    return next((kind for kind, _ in kinds.most_common() if kind != EMPTY), EMPTY)


def named(header: list[str], names: tuple[str, ...]) -> list[int]:
    folded = [fold(split_unit(cell)[0]) for cell in header]
    return [folded.index(name) for name in names if name in folded]


def _value_headers(header: list[str]) -> list[int]:
    powers = [i for i, cell in enumerate(header) if value_unit(cell).lower() in MW_PER_UNIT]
    return named(header, VALUE_NAMES)[:1] or powers


def _tag_headers(header: list[str]) -> list[int]:
    return [index for index in named(header, TAG_NAMES) if not split_unit(header[index])[1]]


def is_too_wide(header: list[str]) -> bool:
    """Whether only its width keeps it from being taken for a log in long form."""
    return len(header) > MAX_COLUMNS and bool(_tag_headers(header)) and bool(named(header, VALUE_NAMES))


def _is_labelled(header: list[str]) -> bool:
    return len(header) <= MAX_COLUMNS and bool(_tag_headers(header)) and len(_value_headers(header)) == 1


class LongForm:
    """Finds the body of a log in long form. `found` says whether it did.

    `is_wanted` knows the tags that are looked for. Without it, a file must be plainly long.
    """

    def __init__(self, is_wanted: IsWanted | None = None) -> None:
        self.found = False
        self._is_wanted = is_wanted

    def __call__(self, heads: dict[str, list[Row]]) -> Body | None:
        rated = [found for key, rows in heads.items() if (found := self._rate(key, rows))]
        # A header alone will do, so that what its rows lack is what the error names.
        rated = rated or [
            ((0, 0, False), Body(key, line + 1, trim(cells), line))
            for key, rows in heads.items()
            for line, cells in rows[:1]
            if self._is_wanted and _is_labelled(cells)
        ]
        if not rated:
            return None
        _, body = max(rated, key=lambda found: found[0])
        labelled = _is_labelled(body.header)
        for key, rows in heads.items():
            # Above a header that is plainly long, a list of the tags is only a title.
            skipped = body.header_line if labelled and key == body.key else 0
            if self._has_wide_header([row for row in rows if row[0] >= skipped]):
                return None
        self.found = True
        return body

    def _wants(self, cell: str) -> bool:
        return bool(self._is_wanted and self._is_wanted(cell))

    def _has_wide_header(self, rows: list[Row]) -> bool:
        """A header names loads over numbers. A reading names one among times or numbers of its own."""
        for (_, cells), (_, below) in pairwise([*rows, (0, [])]):
            if not (places := [i for i, cell in enumerate(cells) if self._wants(cell)]):
                continue
            kinds = list(map(kind_of, cells[:MAX_COLUMNS]))
            # A header may hold a date, but its column holds no other tag.
            column = (row[places[0]] for _, row in rows if row[1:] != cells[1:] and places[0] < len(row))
            if STAMP in kinds and (kind_of(cells[places[0]]) == NUMERIC or any(map(self._wants, column))):
                continue
            over_numbers = any(kind_of(below[i]) == NUMERIC for i in places if i < len(below))
            if over_numbers or any(map(names_time, cells)) or not {STAMP, NUMERIC} & set(kinds):
                return True
        return False

    def _rate(self, key: str, head: list[Row]) -> tuple[tuple[int, int, bool], Body] | None:
        """How well these rows fit, and their body."""
        rows = [(line, trim(cells)) for line, cells in head if len(cells) >= 3 and any(cells)]
        rows = [row for row in rows if 2 <= len(row[1]) <= MAX_COLUMNS]
        kinds = {line: list(map(kind_of, cells)) for line, cells in rows}
        stamps = Counter(i for row in kinds.values() for i, kind in enumerate(row) if kind == STAMP)
        numbers = Counter(i for row in kinds.values() for i, kind in enumerate(row) if kind == NUMERIC)
        if not numbers and not stamps:
            return None
        # A title may have a date, but then most rows do not.
        stamped = 2 * max(stamps.values(), default=0) >= max(numbers.values(), default=0)
        lead = (stamps if stamped else numbers).most_common(1)[0][0]
        readings = [
            (line, cells)
            for line, cells in rows
            if kinds[line][lead : lead + 1] == [STAMP if stamped else NUMERIC]
            or (NUMERIC in kinds[line] and any(map(self._wants, cells)))
        ]
        widths = Counter(len(cells) for _, cells in readings)
        width = max(each for each, count in widths.items() if 4 * count >= max(widths.values()))
        headers = [
            (line, cells)
            for line, cells in rows
            if line < readings[0][0] and len(cells) >= width and not {STAMP, NUMERIC} & set(kinds[line])
        ]
        # The last, unless that is a row of units or of types under the header.
        header_line, header = max(
            reversed(headers), key=lambda row: any(map(names_time, row[1])), default=(0, [])
        )
        body = Body(key, readings[0][0], header or [f"column {i + 1}" for i in range(width)], header_line)
        wanted = sum(any(self._wants(cell) for cell in cells) for _, cells in readings)
        if width < 3 or not (wanted or self._looks_long(body, readings, lead)):
            return None
        # Decimal commas can make rows between semicolons split at commas too.
        return (wanted, len(readings), key != ","), body

    def _looks_long(self, body: Body, readings: list[Row], lead: int) -> bool:
        header = body.header
        kinds = [usual_kind(readings, index) for index in range(len(header))]
        # Numbers under "load" are a quantity, but under "tag" or "sensor id" they are names.
        if _is_labelled(header) and any(
            kinds[i] != NUMERIC or re.search("tag|id$", fold(header[i])) for i in _tag_headers(header)
        ):
            return True
        texts = [i for i, kind in enumerate(kinds) if kind == TEXT and fold(header[i]) != "mode"]
        if not texts or not body.header_line:
            return bool(texts)
        if kinds.count(NUMERIC) > 1 + (STAMP not in kinds):
            return False
        times = [cells[lead] for _, cells in readings if lead < len(cells)]
        return self._is_wanted is not None or len(texts) > 1 or len(set(times)) < len(times)


def tag_columns(grid: Grid, sample: list[Row]) -> list[int]:
    """Those that may hold the tags, the likeliest first."""
    headed = _tag_headers(grid.header)
    rows = sample[:200]
    texts = [i for i in range(len(grid.header)) if i not in headed and usual_kind(rows, i) in (TEXT, EMPTY)]
    texts.sort(key=lambda i: (count_units(rows, i) > 0, -len({row[i] for _, row in rows if i < len(row)})))
    return headed + [i for i in texts if fold(grid.header[i]) not in (*VALUE_NAMES, "mode")]


def count_units(rows: list[Row], index: int) -> int:
    units = {bare_unit(cells[index]).lower() for _, cells in rows if index < len(cells)}
    return sum(unit in MW_PER_UNIT or unit in OTHER_UNITS or bool(kg_h_per(unit)) for unit in units)


@dataclass(frozen=True)
class Layout:
    tag: int
    value: int
    unit: int | None
    quality: int | None


def find_layout(grid: Grid, sample: list[Row], tag: int, times: Iterable[int]) -> Layout:
    header, taken = grid.header, {tag, *times}
    free = [index for index in range(len(header)) if index not in taken]
    values = [index for index in _value_headers(header) if index in free] or _infer_value(sample, free)
    if len(values) != 1:
        which = (
            f"each of {quote_all([header[index] for index in values])} may"
            if values
            else "no column seems to"
        )
        raise InputError(
            f"{grid.at(grid.header_line or sample[0][0])}: has one reading to a row, but {which} hold "
            'the value; name that column "value" in a header, and with decimal commas put semicolons '
            "between columns"
        )
    free.remove(values[0])
    units = [index for index in named(header, UNIT_NAMES) if index in free]
    units += [index for index in free if count_units(sample, index)]
    quality = [index for index in named(header, QUALITY_NAMES) if index in free]
    return Layout(tag, values[0], next(iter(units), None), next(iter(quality), None))


def _infer_value(sample: list[Row], free: list[int]) -> list[int]:
    def cells(index: int) -> list[str]:
        return [row[index].strip() for _, row in sample if index < len(row)]

    numeric = [index for index in free if any(kind_of(cell) == NUMERIC for cell in set(cells(index)))]
    others = [index for index in numeric if not _is_flag_or_counter(cells(index), index)]
    return numeric if len(numeric) == 1 else others or numeric


def _is_flag_or_counter(cells: list[str], index: int) -> bool:
    if len(set(cells)) == 1:
        return cells[0] in GOOD_FLAGS
    counts = [int(cell) for cell in cells if cell.isascii() and cell.isdigit() and len(cell) < 19]
    return index == 0 and len(counts) == len(cells) and sorted(set(counts)) in (counts, counts[::-1])
