"""The sheets of an .xlsx workbook as rows of text, like those of a CSV file."""

import datetime
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import openpyxl

from shipems_protocol.errors import InputError
from shipems_protocol.names import printable
from shipems_protocol.tables.text import MIB

MAX_UNPACKED_BYTES = 256 * MIB
# Sheets are streamed; every other part is held in memory.
MAX_HELD_BYTES = 32 * MIB
MAX_ROWS = 1_048_576
# A count of days below this is no date that a logger wrote.
MOST_DURATION_DAYS = 3650
UNCALCULATED = "a formula with no saved value"

Rows = Iterator[tuple[int, list[str]]]


@contextmanager
def open_sheets(path: Path) -> Iterator[dict[str, Rows]]:
    """The rows of each visible sheet, by its title."""
    with path.open("rb") as file, warnings.catch_warnings():
        # Its warnings are about styles and extensions, which hold no data.
        warnings.filterwarnings("ignore", module="openpyxl")
        with _refusing_damage(path):
            with zipfile.ZipFile(file) as archive:
                _check_unpacked_size(path, archive)
            values = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            formulas = openpyxl.load_workbook(file, read_only=True, keep_links=False)
            sheets = {
                sheet.title: _rows(path, sheet, formulas[sheet.title])
                for sheet in values.worksheets
                if sheet.sheet_state == "visible"
            }
        with closing(values), closing(formulas):
            yield sheets


@contextmanager
def _refusing_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    # openpyxl has no error of its own: damage surfaces as whatever its zip or XML reader meets.
    except Exception as error:
        raise InputError(
            f"{path}: is not an .xlsx workbook, or is damaged ({printable(str(error))}); "
            "save it again as .xlsx or CSV"
        ) from error


def _check_unpacked_size(path: Path, archive: zipfile.ZipFile) -> None:
    parts = [part for part in archive.infolist() if "/media/" not in part.filename]
    held = sum(part.file_size for part in parts if "worksheets/" not in part.filename)
    if held > MAX_HELD_BYTES or sum(part.file_size for part in parts) > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path}: unpacks to over {MAX_UNPACKED_BYTES // MIB} MiB of cells or "
            f"{MAX_HELD_BYTES // MIB} MiB of text and styles; save the sheet as CSV"
        )


def _rows(path: Path, values: Any, formulas: Any) -> Rows:
    with _refusing_damage(path):
        # Some programs save a wrong size, which would cut the table short.
        values.reset_dimensions()
        formulas.reset_dimensions()
        # Read only as far as there are empty cells to ask about.
        written = enumerate(formulas.iter_rows(values_only=True), 1)
        for number, row in enumerate(values.iter_rows(), 1):
            if number > MAX_ROWS:
                raise InputError(f"{path}: has over {MAX_ROWS:,} rows; save the sheet as CSV")
            cells = [_as_text(_value(cell, values.parent.epoch)) for cell in row]
            # A formula whose result is empty text has the type "str".
            if doubtful := [i for i, cell in enumerate(row) if cell.value is None and cell.data_type == "n"]:
                source = next(source for index, source in written if index == number)
                for column in doubtful:
                    cells[column] = "" if source[column] is None else UNCALCULATED
            if any(cells):
                yield number, cells


def _value(cell: Any, epoch: datetime.datetime) -> object:
    """A time of day that was filled down past midnight has gained a day, and comes back as a date."""
    value = cell.value
    if isinstance(value, datetime.datetime) and (value - epoch).days < MOST_DURATION_DAYS:
        shows_date = re.search("[dy]", re.sub(r'\[.*?\]|".*?"', "", cell.number_format.lower()))
        # Spreadsheets count a 29 February in 1900, so openpyxl puts the days before it one later.
        early = datetime.datetime(1900, 1, 1) <= value < datetime.datetime(1900, 3, 1)
        return value if shows_date else value - epoch - datetime.timedelta(days=early)
    return value


def _as_text(value: object) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    # The extra zero keeps 1.234 from looking like a thousand and more.
    if isinstance(value, float) and repr(value)[-4:-3] == "." and "e" not in repr(value):
        return f"{value!r}0"
    return "" if value is None else str(value)
