"""The lines of a CSV file as rows or, where they are plain, as whole columns at a time."""

import csv
import re
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from shipems_protocol.errors import InputError
from shipems_protocol.tables.text import TooLongError

# A line number, counted from 1, and its cells.
Row = tuple[int, list[str]]
COMMENT = re.compile(r"(?m)^\s*#")
UNCLOSED = "a quote is not closed, or a cell is far too long; close the quote or remove it"


@dataclass(frozen=True)
class Block:
    """Rows of one width, by column."""

    lines: Sequence[int]
    columns: Sequence[Sequence[str]]

    def row(self, place: int) -> list[str]:
        return [column[place] for column in self.columns]


def trim(cells: list[str]) -> list[str]:
    header = [cell.strip() for cell in cells]
    while header and not header[-1]:
        header.pop()
    return header


def too_many_lines(path: Path, max_lines: int) -> TooLongError:
    return TooLongError(f"{path}: has over {max_lines:,} lines; shorten it or sample less often")


class Records:
    def __init__(
        self, path: Path, lines: Iterator[str], delimiter: str, skipped: int, max_lines: int
    ) -> None:
        self._path, self._lines, self._delimiter, self._max_lines = path, lines, delimiter, max_lines
        # Lines that `rows` has not seen, and lines that `plain_block` has put back for it.
        self._skipped = skipped
        self._put_back: deque[str] = deque()
        self._last_line = 0

    def rows(self) -> Iterator[Row]:
        reader = csv.reader(self._next_lines(), delimiter=self._delimiter, skipinitialspace=True)
        lines_read = width = 0
        try:
            for cells in reader:
                width = width or len(trim(cells))
                line, self._last_line = self._skipped + lines_read + 1, self._skipped + reader.line_num
                lines_read = reader.line_num
                # A note may span lines, but one that holds a whole row has swallowed it.
                if self._last_line > line and _holds_a_row(cells, self._delimiter, width):
                    raise InputError(f"{self._path}: line {line}: {UNCLOSED}")
                if line > self._max_lines:
                    raise too_many_lines(self._path, self._max_lines)
                yield line, cells
        except csv.Error:
            raise InputError(f"{self._path}: line {self._skipped + lines_read + 1}: {UNCLOSED}") from None

    def plain_block(self, after_line: int, count: int, header: list[str]) -> Block | None:
        """The lines after that one, split at several times the speed of `rows`.

        None, with nothing lost, if `rows` has read further or if they need its care: for a quote, a comment,
        a repeated header or another width.
        """
        if after_line != self._last_line or self._put_back or after_line + count > self._max_lines:
            return None
        lines, mark, stride = list(islice(self._lines, count)), self._delimiter, len(header) + 1
        text = "".join(lines)
        if lines and '"' not in text and not ("#" in text and COMMENT.search(text)):
            # Each line's end becomes a cell, and these fall in one column only if all are as wide.
            cells = text.replace("\n", f"{mark}\n{mark}").split(mark)[:-1]
            *columns, ends = (cells[index::stride] for index in range(stride))
            is_even = len(cells) == stride * len(lines) == stride * ends.count("\n")
            if is_even and not (header[-1] in text and header[-1] in map(str.strip, columns[-1])):
                self._skipped += len(lines)
                self._last_line += len(lines)
                return Block(range(after_line + 1, self._last_line + 1), columns)
        self._put_back.extend(lines)
        return None

    def _next_lines(self) -> Iterator[str]:
        while line := self._put_back.popleft() if self._put_back else next(self._lines, ""):
            yield line


def _holds_a_row(cells: list[str], delimiter: str, width: int) -> bool:
    later_lines = (line for cell in cells for line in cell.split("\n")[1:])
    return any(line.count(delimiter) >= max(width - 1, 1) for line in later_lines)
