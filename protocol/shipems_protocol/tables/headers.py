"""The name and the unit in a column's header."""

import re
import unicodedata

from shipems_protocol.errors import InputError
from shipems_protocol.names import fold, quote
from shipems_protocol.ship.flow_units import ENDS_IN_FLOW
from shipems_protocol.tables.cells import is_empty
from shipems_protocol.tables.table import Grid

MW_PER_UNIT = {
    "w": 1e-6, "watt": 1e-6, "watts": 1e-6, "kw": 1e-3, "kwe": 1e-3, "kilowatt": 1e-3, "kilowatts": 1e-3,
    "mw": 1.0, "mwe": 1.0, "megawatt": 1.0, "megawatts": 1.0,
}  # fmt: skip
S_PER_UNIT = {
    "ms": 1e-3, "s": 1.0, "sec": 1.0, "secs": 1.0, "seconds": 1.0, "min": 60.0, "minutes": 60.0,
    "h": 3600.0, "hours": 3600.0,
}  # fmt: skip
# A load of one of these names needs a unit in its header.
RESERVED = ("time_s", "mode")
TIME_NAMES = ("time", "t", "elapsed", "elapsed_time", "timestamp")
BRACKETED = re.compile(r"(.*)[(\[]([^()\[\]]*)[)\]]\s*", re.DOTALL)
TRAILING = re.compile(r"(.*?)(?:\sin)?[\s_/,-]+([a-zA-Z]+)\s*", re.DOTALL)


def split_unit(header: str) -> tuple[str, str]:
    """A header less its unit, and the unit. Without brackets, only a known unit counts as one."""
    if len(header) <= 300:
        plain = unicodedata.normalize("NFKC", header)
        if found := BRACKETED.fullmatch(plain):
            return found[1], "".join(found[2].split())
        if found := ENDS_IN_FLOW.fullmatch(plain):
            return found[1], found[2]
        if (found := TRAILING.fullmatch(plain)) and is_unit(found[2]):
            return found[1], found[2]
    return header, ""


def is_unit(text: str) -> bool:
    return text.lower() in MW_PER_UNIT or text.lower() in S_PER_UNIT


def seconds_per_unit(header: str) -> float | None:
    """The scale of a header such as `time_s` or `Time (min)`; None for any other."""
    name, unit = split_unit(header)
    if fold(name) == "time_s":
        return S_PER_UNIT.get(unit.lower() or "s")
    return S_PER_UNIT.get(unit.lower()) if fold(name) in TIME_NAMES else None


def names_time(header: str) -> bool:
    return fold(split_unit(header)[0]) in (*TIME_NAMES, "time_s")


def merge_units_row(grid: Grid) -> None:
    """Move a row of units, as loggers write under the header, into the header."""
    for line, cells in grid.sample()[:1]:
        units = [cell.strip().strip("()[]").strip() for cell in cells]
        looks_right = any(map(is_unit, units)) or all(map(is_empty, units))
        if not looks_right or any(unit[:1].isdigit() for unit in units):
            return
        next(grid.rows)
        for index, (header, unit) in enumerate(zip(grid.header, units, strict=False)):
            own = split_unit(header)[1]
            if is_unit(own) and is_unit(unit) and own.lower() != unit.lower():
                raise InputError(
                    f"{grid.at(line)}: {quote(header)} has a second unit, {quote(unit)}; keep one"
                )
            if not is_empty(unit) and own.lower() != unit.lower():
                grid.header[index] = f"{header} ({unit})"
