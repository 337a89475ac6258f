"""Numbers in cells, with a decimal point or comma and any thousands marks."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

from shipems_protocol.names import quote

EMPTY = frozenset(("", "-", "--", "\u2013", "\u2014", "na", "n/a", "#n/a", "nan", "-nan", "null", "none"))
# "1,234" and "1.234" each have two readings.
DOUBTFUL = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# With a decimal point that can be nothing else.
PLAIN = re.compile(r"-?[0-9]{1,15}\.([0-9]{1,2}|[0-9]{4,20})")
FORMS = {
    ".": re.compile(r"[+-]?(?=\.?\d)(\d*|[1-9]\d{0,2}([, ']\d{3})+)(\.\d*)?([eE][+-]?\d+)?"),
    ",": re.compile(r"[+-]?(?=,?\d)(\d*|[1-9]\d{0,2}([. ']\d{3})+)(,\d*)?([eE][+-]?\d+)?"),
}
TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2019": "'"})
# What a file's delimiter says of its decimal mark, where the numbers themselves say nothing.
USUAL_MARKS = {",": ".", ";": ","}


class CellError(ValueError):
    """What is wrong with a cell and what to do. The caller adds where it is."""


def is_empty(cell: str) -> bool:
    return cell.strip().lower() in EMPTY


def _tidy(cell: str) -> str:
    # Wide digits and narrow spaces become plain ones, but the 3 of a cube stays apart.
    plain = cell if re.search("[\xb2\xb3\xb9\u2070-\u2079]", cell) else unicodedata.normalize("NFKC", cell)
    return plain.translate(TYPOGRAPHY).strip().lstrip("'")


def _marks_that_fit(text: str) -> list[str]:
    return [mark for mark, form in FORMS.items() if form.fullmatch(text)]


class Numbers:
    """Reads the numbers of one file. A sample of them shows which decimal mark it uses."""

    def __init__(self, sample: Iterable[str], delimiter: str) -> None:
        fits = (_marks_that_fit(_tidy(cell)) for cell in set(sample))
        seen = {marks[0] for marks in fits if len(marks) == 1}
        self._mark = next(iter(seen)) if len(seen) == 1 else None
        self._usual = None if seen else USUAL_MARKS.get(delimiter)

    def read(self, cell: str, below_1000: bool = False) -> float:
        """A finite number. `below_1000` settles "1,234" where nothing else does."""
        if PLAIN.fullmatch(cell):
            return float(cell)
        text = _tidy(cell)
        marks = _marks_that_fit(text)
        if not marks:
            raise CellError(f"is {quote(cell.strip())}; write a number")
        mark = self._settle(text, below_1000) if DOUBTFUL.fullmatch(text) else marks[0]
        value = float(re.sub("[, ']" if mark == "." else "[. ']", "", text).replace(",", "."))
        if not math.isfinite(value):
            raise CellError(f"is {quote(text)}, which is too large; check it")
        return value

    def read_plain(self, cells: Sequence[str]) -> list[float] | None:
        """The fast way through a row, or None if any cell needs `read`."""
        mark = self._mark or self._usual
        if mark != "." and "." in "".join(cells):
            return None
        try:
            values = list(map(float, [cell.replace(",", ".") for cell in cells] if mark == "," else cells))
        except ValueError:
            return None
        return values if math.isfinite(sum(values)) else None

    def _settle(self, text: str, below_1000: bool) -> str:
        if self._mark:
            return self._mark
        if below_1000 or text[-4] == self._usual:
            return text[-4]
        whole, fraction = text[:-4], text[-3:]
        raise CellError(
            f"is {quote(text)}, which could be {whole}{fraction} or {whole}.{fraction}0; write one of those, "
            "or save the file with decimal points, commas between columns and no thousands marks"
        )
