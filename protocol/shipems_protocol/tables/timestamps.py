"""Timestamps in their usual spellings, as seconds since the first."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from itertools import repeat
from typing import NamedTuple

import numpy as np

from shipems_protocol.arrays import Floats
from shipems_protocol.names import quote
from shipems_protocol.tables.cells import CellError

DAY_S = 86_400
CLOCK = re.compile(
    r"(?P<hours>\d{1,5}):(?P<minutes>[0-5]?\d)(?::(?P<seconds>[0-5]?\d|60))?(?:[.,](?P<fraction>\d{1,12}))?"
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
# The minutes and seconds of a timestamp. The rest is the same for an hour, and is parsed once.
WITHIN_HOUR = re.compile(r"(?:[^:]*[ T])?\d\d?:([0-5]\d)(?::([0-5]\d)(?:[.,](\d{1,12}))?)?(?![\d:.,])")
ZERO = ord("0")
MAX_HOURS_KEPT = 50_000


class Stamp(NamedTuple):
    # The day's number under each form of date that fits.
    days: dict[str, int]
    # Into that day, as written.
    clock_s: float
    # Ahead of UTC, where it is given.
    east_s: int | None = None
    zone: str | None = None


@lru_cache(maxsize=1024)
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


def read_stamp(cell: str) -> Stamp:
    text = cell.strip().lstrip("'").lower()[:100]
    if ":" not in text[:16]:
        text = OTHER_CLOCKS.sub(lambda found: " " + ":".join(filter(None, found.groups())), text)
    clock = CLOCK.search(text)
    if clock is None:
        # Spreadsheets leave out the clock at midnight.
        return Stamp(_read_date(text), 0.0)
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
    if clock["sign"]:
        return Stamp(days, clock_s, -east_s if clock["sign"] == "-" else east_s)
    return Stamp(days, clock_s, 0 if clock["zone"] in ("z", "utc", "gmt") else None, clock["zone"])


def has_clock(cell: str) -> bool:
    """Whether a cell is a timestamp with a time of day."""
    try:
        return bool(read_stamp(cell).days) and not is_date(cell)
    except CellError:
        return True


def has_date(cell: str) -> bool:
    try:
        return NO_DATE not in read_stamp(cell).days
    except CellError:
        return False


def is_date(cell: str) -> bool:
    """Whether a cell is a date alone."""
    text = without_midnight(cell).lower()[:100]
    return ":" not in text and bool(_read_date(text))


def without_midnight(cell: str) -> str:
    """A workbook's date carries a midnight of its own."""
    return cell.strip().removesuffix(" 00:00:00")


@dataclass
class _DateForm:
    """The dates so far, if they are all in one form. Days count from the first."""

    first_day: int
    lowest: int = 0
    highest: int = 0
    # Whether every time given out so far agrees with this form.
    followed: bool = True

    def doubt(self, near_day: int | None) -> tuple[int, int]:
        return self.highest - self.lowest, abs(self.first_day - near_day) if near_day else 0


class Stopwatch:
    """Seconds since the first timestamp.

    01/02/2024 needs no guess. While the date stays, day-first and month-first give the same time; when it
    changes, the wrong order jumps by a month or more, or meets a thirteenth month. So the dates are taken
    in the form that fits them all and spans least.
    """

    def __init__(self, form: str | None = None, *, may_turn_back: bool = False) -> None:
        """`may_turn_back` lets a time of day with no date pass midnight backwards, too."""
        self.first = Stamp({}, 0.0)
        self._only, self._may_turn_back = form, may_turn_back
        self._forms: dict[str, _DateForm] = {}
        self._hours: dict[str, float] = {}
        self._zone: str | None = None
        self._last_s = 0.0
        self._midnights = 0

    def read(self, cell: str) -> float:
        time_s = self._read_by_hour(cell)
        if NO_DATE not in self._forms:
            return time_s
        clock_s = time_s + self.first.clock_s
        self._midnights += self._last_s >= DAY_S - 3600 and clock_s < 3600
        self._midnights -= self._may_turn_back and self._last_s < 3600 and DAY_S - 3600 <= clock_s < DAY_S
        self._last_s = clock_s
        return time_s + self._midnights * DAY_S

    def read_plain(self, cells: Sequence[str]) -> Floats | None:
        """The fast way through many dated timestamps, or None if any needs `read`."""
        try:
            if not self._forms:
                self.read(cells[0])
            if NO_DATE in self._forms:
                return None
            times_s = np.empty(len(cells))
            shapes = np.fromiter(map(len, cells), int) << 32
            shapes += np.fromiter(map(str.find, cells, repeat(":")), int)
            for shape in np.unique(shapes):
                places = np.flatnonzero(shapes == shape)
                alike = cells if len(places) == len(cells) else [cells[place] for place in places.tolist()]
                found_s = self._read_alike(alike)
                times_s[places] = list(map(self.read, alike)) if found_s is None else found_s
        except CellError:
            return None
        return times_s

    def form(self, near_day: int | None = None) -> str:
        """The likeliest form of the dates so far. `near_day` settles a tie."""
        return min(self._forms, key=lambda name: self._forms[name].doubt(near_day))

    def is_sure_of_date(self, near_day: int | None) -> bool:
        least = self._forms[self.form(near_day)].doubt(near_day)
        return len({form.first_day for form in self._forms.values() if form.doubt(near_day) == least}) == 1

    def has_followed(self, form: str) -> bool:
        return self._forms[form].followed

    def _read_by_hour(self, cell: str) -> float:
        if not self._forms or not (found := WITHIN_HOUR.match(cell)):
            return self._read_whole(cell)
        minutes, seconds, fraction = found.groups()
        try:
            hour_s = self._read_hour(
                f"{cell[: found.start(1)]}{'00:00' if seconds else '00'}{cell[found.end() :]}"
            )
        except CellError:
            return self._read_whole(cell)
        return hour_s + int(minutes) * 60 + float(f"{seconds or 0}.{fraction or 0}")

    def _read_alike(self, cells: Sequence[str]) -> Floats | None:
        """Timestamps of one length, as a table of characters."""
        joined, found = "".join(cells), WITHIN_HOUR.match(cells[0])
        if not found or not joined.isascii() or "\0" in joined:
            return None
        table = np.frombuffer(joined.encode(), np.uint8).reshape(len(cells), -1).copy()
        minutes, seconds, fraction = (list(range(*found.span(group))) for group in (1, 2, 3))
        places = minutes + seconds + fraction
        digits = table[:, places] - ZERO
        if digits.max() > 9 or table[:, minutes[:1] + seconds[:1]].max() > ZERO + 5:
            return None
        table[:, places] = ZERO
        hours = table.view(f"S{table.shape[1]}").ravel().tolist()
        hours_s = {}
        for hour in dict.fromkeys(hours):
            alike = WITHIN_HOUR.match(text := hour.decode())
            if not alike or (alike.span(), alike.span(1)) != (found.span(), found.span(1)):
                return None
            hours_s[hour] = self._read_hour(text)
        weights_s = [600, 60, *[10, 1][: len(seconds)], *(0.1 ** np.arange(1, len(fraction) + 1))]
        return np.asarray(digits @ np.array(weights_s, float) + list(map(hours_s.__getitem__, hours)))

    def _read_hour(self, text: str) -> float:
        if text not in self._hours:
            if len(self._hours) >= MAX_HOURS_KEPT:
                self._hours.clear()
            self._hours[text] = self._read_whole(text)
        return self._hours[text]

    def _read_whole(self, cell: str) -> float:
        stamp = read_stamp(cell)
        if not self._forms:
            self.first, self._last_s = stamp, stamp.clock_s
            self._forms = {
                name: _DateForm(day) for name, day in stamp.days.items() if self._only in (name, None)
            }
        fitting = {name: form for name, form in self._forms.items() if name in stamp.days}
        if not fitting:
            raise CellError(f"is {quote(cell)}; remove the row, or write all like 2024-03-01 14:30:00")
        if stamp.zone and self._zone and stamp.zone != self._zone:
            raise CellError(
                f"is {quote(cell)}, in another time zone than before; use UTC or offsets like +02:00"
            )
        self._forms, self._zone = fitting, stamp.zone or self._zone
        passed = {name: stamp.days[name] - form.first_day for name, form in fitting.items()}
        for name, form in fitting.items():
            form.lowest, form.highest = min(form.lowest, passed[name]), max(form.highest, passed[name])
        days = passed[self.form()]
        for name, form in fitting.items():
            form.followed &= passed[name] == days
        east_s = (stamp.east_s or 0) - (self.first.east_s or 0)
        return days * DAY_S + stamp.clock_s - self.first.clock_s - east_s
