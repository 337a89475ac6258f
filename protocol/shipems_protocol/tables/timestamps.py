"""Timestamps in their usual spellings, as seconds since the first."""

import re
from datetime import datetime
from functools import lru_cache

from shipems_protocol.names import quote
from shipems_protocol.tables.cells import CellError

DAY_S = 86_400
CLOCK = re.compile(
    r"(?P<hours>\d{1,3}):(?P<minutes>[0-5]?\d)(?::(?P<seconds>[0-5]?\d|60))?(?:[.,](?P<fraction>\d{1,12}))?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<zone>[a-z]{1,5})?"
    r"\s*(?:(?P<sign>[+-])(?P<east_hours>\d\d?)(?::?(?P<east_minutes>\d\d))?)?(?:\s*[(\[][^()\[\]]*[)\]])?"
    r"(?P<year>\s\d{4})?"
)
# Clocks without colons: 20210409T220000, and the Nordic 9.4.2021 22.00.00.
OTHER_CLOCKS = re.compile(
    r"(?<=\d{8})[t _]?(\d\d)(\d\d)(\d\d)(?!\d)|(?<=\d[ t])(\d\d?)\.(\d\d)\.(\d\d)(?!\d)"
)
DATE_NOISE = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|(?<=\d)t$|\bat\b")
DATE_FORMS = (
    "%Y %m %d", "%d %m %Y", "%m %d %Y", "%y %m %d", "%d %m %y", "%m %d %y",
    "%d %b %Y", "%d %b %y", "%b %d %Y", "%b %d %y", "%Y %b %d",
)  # fmt: skip
MONTH = re.compile(r"\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*")
NO_DATE = "no date"


@lru_cache(maxsize=64)
def _read_date(text: str) -> dict[str, int]:
    """The day's number under each form that fits."""
    plain = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3", DATE_NOISE.sub("", text).strip())
    words = " ".join(re.findall(r"\d+|[a-z]+", MONTH.sub(r"\1", plain)))
    days = {}
    for form in DATE_FORMS:
        try:
            days[form] = datetime.strptime(words, form).toordinal()
        except ValueError:
            continue
    return days


def _read(cell: str) -> tuple[dict[str, int], float, str | None]:
    """The readings of the date, the seconds into that day, and the name of the zone."""
    text = cell.strip().lstrip("'").lower()[:100]
    if ":" not in text[:16]:
        text = OTHER_CLOCKS.sub(lambda found: " " + ":".join(filter(None, found.groups())), text)
    clock = CLOCK.search(text)
    if clock is None:
        # Spreadsheets leave out the clock at midnight.
        return _read_date(text), 0.0, None
    date = f"{text[: clock.start()]} {text[clock.end() :]}{clock['year'] or ''}".strip()
    days = _read_date(date) if date else {NO_DATE: 0}
    hours, minutes, seconds = int(clock["hours"]), int(clock["minutes"]), int(clock["seconds"] or 0)
    if not clock["seconds"] and clock["fraction"]:
        hours, minutes, seconds = 0, hours, minutes
    elif not (clock["seconds"] or date or clock["half"]):
        raise CellError(f"is {quote(cell)}, which could be hours or minutes; write it as hh:mm:ss")
    if date and hours > 24:
        days = {}
    if clock["half"]:
        hours = hours % 12 + 12 * (clock["half"] == "p")
    east_s = int(clock["east_hours"] or 0) * 3600 + int(clock["east_minutes"] or 0) * 60
    clock_s = hours * 3600 + minutes * 60 + seconds + float(f"0.{clock['fraction'] or 0}")
    return (
        days,
        clock_s + (east_s if clock["sign"] == "-" else -east_s),
        "" if clock["sign"] else clock["zone"],
    )


def has_clock(cell: str) -> bool:
    """Whether a cell is a timestamp with a time of day."""
    try:
        return bool(_read(cell)[0]) and not is_date(cell)
    except CellError:
        return True


def has_date(cell: str) -> bool:
    try:
        return NO_DATE not in _read(cell)[0]
    except CellError:
        return False


def is_date(cell: str) -> bool:
    """Whether a cell is a date alone."""
    text = without_midnight(cell).lower()[:100]
    return ":" not in text and bool(_read_date(text))


def without_midnight(cell: str) -> str:
    """A workbook's date carries a midnight of its own."""
    return cell.strip().removesuffix(" 00:00:00")


class Stopwatch:
    """Seconds since the first timestamp.

    01/02/2024 needs no guess. While the date stays, day-first and month-first give the same time; when it
    changes, the wrong order jumps by a month or more, which no mission does.
    """

    def __init__(self) -> None:
        self._first_days: dict[str, int] = {}
        self._first_s = 0.0
        self._last_s = 0.0
        self._midnights = 0
        self._zone: str | None = None

    def read(self, cell: str) -> float:
        days, clock_s, zone = _read(cell)
        if not self._first_days:
            self._first_days, self._first_s, self._last_s = days, clock_s, clock_s
        passed = [day - self._first_days[form] for form, day in days.items() if form in self._first_days]
        if not passed:
            raise CellError(f"is {quote(cell)}; remove the row, or write all like 2024-03-01 14:30:00")
        if zone and self._zone and zone != self._zone:
            raise CellError(
                f"is {quote(cell)}, in another time zone than before; use UTC or offsets like +02:00"
            )
        if NO_DATE in days and self._last_s >= DAY_S - 3600 and clock_s < 3600:
            self._midnights += 1
        self._zone, self._last_s = zone or self._zone, clock_s
        return round((min(passed, key=abs) + self._midnights) * DAY_S + clock_s - self._first_s, 6)
