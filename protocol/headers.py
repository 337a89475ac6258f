"""The name and the unit in a column's header."""

import re

from protocol.names import fold

MW_PER_UNIT = {
    "w": 1e-6, "watt": 1e-6, "watts": 1e-6, "kw": 1e-3, "kwe": 1e-3, "kilowatt": 1e-3, "kilowatts": 1e-3,
    "mw": 1.0, "mwe": 1.0, "megawatt": 1.0, "megawatts": 1.0,
}  # fmt: skip
S_PER_UNIT = {
    "ms": 1e-3, "s": 1.0, "sec": 1.0, "secs": 1.0, "seconds": 1.0, "min": 60.0, "minutes": 60.0,
    "h": 3600.0, "hours": 3600.0,
}  # fmt: skip
TIME_NAMES = ("time", "t", "elapsed", "elapsed_time", "timestamp")
BRACKETED = re.compile(r"(.*)[(\[]([^()\[\]]*)[)\]]\s*", re.DOTALL)
TRAILING = re.compile(r"(.*?)(?:\sin)?[\s_/,-]+([a-zA-Z]+)\s*", re.DOTALL)


def split_unit(header: str) -> tuple[str, str]:
    """A header less its unit, and the unit. Without brackets, only a known unit counts as one."""
    if len(header) <= 300:
        if found := BRACKETED.fullmatch(header):
            return found[1], found[2].strip()
        if (found := TRAILING.fullmatch(header)) and is_unit(found[2]):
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
