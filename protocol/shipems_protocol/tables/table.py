"""A table in a CSV file or a workbook, read a row at a time."""

import csv
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from pathlib import Path

from shipems_protocol.errors import InputError
from shipems_protocol.names import quote, quote_all
from shipems_protocol.tables.records import Block, Records, too_many_lines, trim
from shipems_protocol.tables.records import Row as Row
from shipems_protocol.tables.text import MIB, open_input, read_lines, skim

DELIMITERS = ",;\t|"
# Rows with no delimiter are titles, and count only toward the larger limit.
HEADER_SEARCH_ROWS, MOST_TITLES = 200, 2000
CLOCK = re.compile(r"\d:\d\d")
SAMPLE_ROWS = 5000
BLOCK_CELLS = 16_384
SKIM_ABOVE_BYTES = 2 * MIB
MAX_COLUMNS = 50_000
MAX_LINES = 10_000_000
OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "is an .xls or a password-protected workbook; save it as a plain .xlsx or as CSV",
    b"\x1f\x8b": "is compressed; unpack it first",
}

# How many of the wanted columns a row names.
Score = Callable[[list[str]], int]


@dataclass(frozen=True)
class Body:
    """Where a table's rows begin, for one that cannot be found by its header."""

    # The delimiter, or the sheet's title.
    key: str
    first_line: int
    # Made up, on line 0, where there is none.
    header: list[str]
    header_line: int


# Given the first rows of each sheet, or as each delimiter splits them.
FindBody = Callable[[dict[str, list[Row]]], Body | None]


@dataclass
class Grid:
    """A header and the rows under it, none blank. `delimiter` is empty for a workbook."""

    name: str
    delimiter: str
    header_line: int
    header: list[str]
    rows: Iterator[Row]
    # Of a large text file, so that one beyond a limit is refused without being parsed.
    last_row: Row | None = None
    # The lines above the table.
    titles: list[str] = field(default_factory=list)
    records: Records | None = None
    warnings: list[str] = field(default_factory=list)
    # Whether the search for a header ended at its limit, with none that named anything wanted.
    search_gave_up: bool = False

    def at(self, line: int) -> str:
        return f"{self.name}: {'line' if self.delimiter else 'row'} {line}" if line else self.name

    def sample(self) -> list[Row]:
        """The first rows, which stay to be read."""
        first = take(self.rows, SAMPLE_ROWS)
        self.rows = chain(first, self.rows)
        return first

    def blocks(self, fit: Callable[[int, list[str]], list[str]]) -> Iterator[Block]:
        """The rest of the rows. `fit` gives one of another width at least the header's, or refuses it.

        Blank rows may be among them, and cells may start with spaces.
        """
        width, line = len(self.header), -1
        count = max(BLOCK_CELLS // width, 1)
        while True:
            block = self.records and self.records.plain_block(line, count, self.header)
            if not block:
                if not (rows := list(islice(self.rows, count))):
                    return
                fitted = (cells if len(cells) == width else fit(line, cells) for line, cells in rows)
                block = Block([line for line, _ in rows], list(zip(*fitted, strict=False))[:width])
            line = block.lines[-1]
            yield block

    def check_width(self, row: Row, needed: int) -> None:
        """Refuse a row whose cells may have slipped from under their headers."""
        line, cells = row
        if len(cells) < needed:
            raise InputError(
                f"{self.at(line)}: has {len(cells)} of {self._model}'s {len(self.header)} cells; "
                "complete the row or remove it"
            )
        if len(cells) > len(self.header) and any(map(str.strip, cells[len(self.header) :])):
            raise InputError(
                f"{self.at(line)}: has {len(cells)} cells, but {self._model} has {len(self.header)}; "
                "name every column, and with decimal commas put semicolons between columns"
            )

    @property
    def _model(self) -> str:
        return "the header" if self.header_line else "a usual row"


@contextmanager
def open_grid(
    path: Path,
    max_bytes: int,
    score: Score,
    names: Collection[str],
    *,
    find_body: FindBody = lambda _: None,
    max_lines: int = MAX_LINES,
) -> Iterator[Grid]:
    """Find the table, whatever stands above it: by `find_body`, or else by its header's score.

    `names` help to tell the encoding.
    """
    with ExitStack() as stack:
        file = stack.enter_context(open_input(path, max_bytes))
        start = file.peek(4)
        for magic, problem in OTHER_FORMATS.items():
            if start.startswith(magic):
                raise InputError(f"{path}: {problem}")
        if start.startswith(b"PK\x03\x04"):
            from shipems_protocol.tables.workbook import open_sheets  # openpyxl is slow to import

            yield _pick_sheet(path, stack.enter_context(open_sheets(path)), score, find_body)
        else:
            yield _split_text(path, read_lines(path, file, max_bytes, names), score, find_body, max_lines)


def take(rows: Iterator[Row], most: int) -> list[Row]:
    """The next rows, but not much over a MiB of them."""
    taken: list[Row] = []
    size = 0
    for row in islice(rows, most):
        taken.append(row)
        size += len(row[1]) + sum(map(len, row[1]))
        if size > MIB and len(taken) > 1:
            break
    return taken


def _rank(cells: list[str], score: Score) -> tuple[int, int]:
    # A title may mention a column, but a header is wider.
    filled = sum(any(map(str.isalpha, cell)) for cell in cells[:MAX_COLUMNS])
    return score(cells[:MAX_COLUMNS]), filled + any(map(str.strip, cells))


def _split_text(path: Path, lines: Iterator[str], score: Score, find_body: FindBody, max_lines: int) -> Grid:
    head: list[str] = []
    size = split = 0
    for line in lines:
        head.append(line)
        size += len(line)
        split += any(delimiter in line for delimiter in DELIMITERS)
        if split >= HEADER_SEARCH_ROWS or len(head) >= MOST_TITLES or size > MIB:
            break
    splits = {
        delimiter: [
            (start + 1, _first_record(head[start:], delimiter))
            for start, line in enumerate(head)
            if delimiter in line or delimiter == ","
        ]
        for delimiter in DELIMITERS
    }
    body = find_body(splits) or _find_text_header(path, splits, score)
    if len(body.header) > MAX_COLUMNS:
        raise InputError(f"{path}: has over {MAX_COLUMNS:,} columns; remove those that are not needed")
    first, doubtful = _rows_above(splits[body.key], body)
    # From the header on, which may span lines.
    above = (first or body.header_line or body.first_line) - 1
    records = Records(path, chain(head[above:], lines), body.key, above, max_lines)
    rows = _data_rows(islice(records.rows(), bool(body.header_line and not first), None), body.header)
    grid = Grid(
        str(path), body.key, body.header_line, body.header, rows, titles=head[:above], records=records
    )
    grid.warnings += _warn_of_rows_above(grid, doubtful)
    grid.search_gave_up = (split >= HEADER_SEARCH_ROWS or len(head) >= MOST_TITLES) and not score(body.header)
    if path.is_file() and path.stat().st_size > SKIM_ABOVE_BYTES:
        count, last = skim(path, max_lines)
        if count > max_lines:
            raise too_many_lines(path, max_lines)
        grid.last_row = (count, _first_record([last], body.key))
    return grid


def _rows_above(head: list[Row], body: Body) -> tuple[int, list[int]]:
    """A logger that restarts may write its header after some readings.

    Returns the line from which they run up to the header, or 0, and the lines of others that look like them.
    Without a timestamp, a row of numbers may as well be the channels' gains.
    """

    def shape(cells: list[str]) -> list[str]:
        return [re.sub(r"[-+]?[\d.,]+", "0", cell) for cell in trim(cells)]

    below = [cells for line, cells in head if line > body.header_line and trim(cells) != body.header]
    usual = [each for each in map(shape, below[:5]) if len(each) > 1 and "0" in each]
    above = [(line, cells) for line, cells in head if line < body.header_line and any(map(str.strip, cells))]
    first = 0
    while above and shape(above[-1][1]) in usual and any(map(CLOCK.search, above[-1][1])):
        first = above.pop()[0]
    alike = [line for line, cells in above if shape(cells) in usual]
    return first, alike


def _warn_of_rows_above(grid: Grid, lines: list[int]) -> list[str]:
    more = f" and {len(lines) - 1:,} more" if lines[1:] else ""
    finding = "looks like a reading but is above the header, so it was left out; move the header to the top"
    return [f"{grid.at(line)}{more}: {finding}" for line in lines[:1]]


def _find_text_header(path: Path, splits: dict[str, list[Row]], score: Score) -> Body:
    candidates = [(row, delimiter) for delimiter, rows in splits.items() for row in rows]
    candidates.sort(key=lambda candidate: candidate[0][0])
    ranks = [_rank(cells, score) for (_, cells), _ in candidates]
    if max(ranks, default=(0, 0)) == (0, 0):
        raise InputError(f"{path}: is empty; write a header and at least one row")
    (line, cells), delimiter = candidates[ranks.index(max(ranks))]
    return Body(delimiter, line + 1, trim(cells), line)


def _first_record(lines: list[str], delimiter: str) -> list[str]:
    try:
        return next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []


def _data_rows(rows: Iterable[Row], header: list[str]) -> Iterator[Row]:
    """Leave out blank rows, comments, and the header where joined logs repeat it."""
    for row in rows:
        cells = row[1]
        first = cells[0].strip() if cells else ""
        if not first and not any(map(str.strip, cells)):
            continue
        if first[:1] == "#" and (re.match(r"#+\s", first) or not any(map(str.strip, cells[1:]))):
            continue
        if first != header[0] or trim(cells) != header:
            yield row


def _pick_sheet(path: Path, sheets: dict[str, Iterator[Row]], score: Score, find_body: FindBody) -> Grid:
    heads = {title: take(rows, HEADER_SEARCH_ROWS) for title, rows in sheets.items()}
    body = find_body(heads) or _find_sheet_header(path, heads, score)
    first, doubtful = _rows_above(heads[body.key], body)
    width, above = len(body.header), first - 1 if first else body.header_line or body.first_line - 1
    # Cells cannot slip in a workbook: a short row ends in empty ones, and a long one in a side note.
    fitted = (
        (number, (row + [""] * width)[:width])
        for number, row in chain(heads[body.key], sheets[body.key])
        if number > above
    )
    name, rows = f"{path}, sheet {quote(body.key)}", _data_rows(fitted, body.header)
    titles = [row[0] for number, row in heads[body.key] if number <= above]
    grid = Grid(name, "", body.header_line, body.header, rows, titles=titles)
    gave_up = len(heads[body.key]) >= HEADER_SEARCH_ROWS and not score(body.header)
    return replace(grid, warnings=_warn_of_rows_above(grid, doubtful), search_gave_up=gave_up)


def _find_sheet_header(path: Path, heads: dict[str, list[Row]], score: Score) -> Body:
    found = {
        title: max(head, key=lambda row: _rank(row[1], score), default=(0, []))
        for title, head in heads.items()
    }
    scores = {title: score(trim(cells)) for title, (_, cells) in found.items() if trim(cells)}
    best = [title for title in scores if scores[title] == max(scores.values())]
    if not best:
        raise InputError(f"{path}: is empty; write a header and at least one row")
    if len(best) > 1 and scores[best[0]] > 0:
        raise InputError(f"{path}: the sheets {quote_all(best)} fit equally well; hide or remove all but one")
    line, cells = found[best[0]]
    return Body(best[0], line + 1, trim(cells), line)
