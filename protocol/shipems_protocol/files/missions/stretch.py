"""The stretch of a log that --from and --to choose."""

import copy
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from shipems_protocol.arrays import Floats, Integers
from shipems_protocol.errors import InputError
from shipems_protocol.files.missions.bad_rows import BadRows
from shipems_protocol.files.missions.limits import TooMuchError
from shipems_protocol.files.missions.time_column import EPOCH_S, UNIX_DAY, TimeColumn
from shipems_protocol.names import quote
from shipems_protocol.ship.mission import MAX_MISSION_S
from shipems_protocol.tables.cells import CellError, Numbers
from shipems_protocol.tables.headers import S_PER_UNIT
from shipems_protocol.tables.records import Block
from shipems_protocol.tables.table import Grid, Row
from shipems_protocol.tables.timestamps import DAY_S, NO_DATE, Stamp, read_stamp

S_PER_SPAN = S_PER_UNIT | {"": 1.0, "m": 60.0, "hour": 3600.0, "d": DAY_S, "day": DAY_S, "days": DAY_S}
SPAN = re.compile(r"(\d+\.?\d*(?:e\+?\d+)?|\.\d+)\s*([a-z]*)")
# A timestamp read twice may differ in its last bits.
SAME_S = 5e-7
BACKWARDS = "--to comes before --from; a span such as 2h counts from the log's start in both"
BEFORE, INSIDE, AFTER = -1, 0, 1

Bound = str | float | datetime | None
# Seconds from the log's start, or a timestamp with one reading of its date.
Moment = float | Stamp | None


@dataclass(frozen=True)
class Stretch:
    start: Moment = None
    end: Moment = None

    @classmethod
    def parse(cls, start: Bound, end: Bound) -> "Stretch":
        stretch = cls(_parse_moment(start, "--from"), _parse_moment(end, "--to"))
        if (
            isinstance(stretch.start, float)
            and isinstance(stretch.end, float)
            and stretch.end < stretch.start
        ):
            raise InputError(BACKWARDS)
        return stretch

    @property
    def is_whole(self) -> bool:
        return self.start is None and self.end is None

    @property
    def day(self) -> int | None:
        """A date that it names."""
        return next(
            filter(None, (_day(each) for each in (self.start, self.end) if type(each) is Stamp)), None
        )


def _day(stamp: Stamp) -> int:
    """0 for a time of day alone."""
    return next(iter(stamp.days.values()))


def _parse_moment(given: Bound, option: str) -> Moment:
    if given is None:
        return None
    text = str(given).strip()
    if (span := SPAN.fullmatch(text.lower())) and span[2] in S_PER_SPAN:
        seconds = float(span[1]) * S_PER_SPAN[span[2]]
        if seconds < EPOCH_S[0]:
            return seconds
        if seconds <= EPOCH_S[1]:
            return Stamp({"unix": UNIX_DAY + int(seconds // DAY_S)}, seconds % DAY_S, 0)
    with suppress(CellError):
        stamp = read_stamp(f"{text}:00" if re.fullmatch(r"\d\d?:\d\d", text) else text)
        if len(set(stamp.days.values())) == 1:
            return stamp
        if stamp.days:
            raise InputError(f"{option} is {quote(text)}, which could be several dates; write the year first")
    raise InputError(
        f"{option} is {quote(text)}; give a time such as 2024-03-01T14:30, "
        "or how far into the log, such as 90s, 15min, 2h or 3d"
    )


@dataclass(frozen=True)
class Hindsight:
    """What only a whole log tells: the form of its dates, and when it starts."""

    form: str | None = None
    first_s: float | None = None


class Window:
    """A stretch on a log's clock. It says where each row falls, and keeps what is chosen within a year.

    It is placed from the first rows and the last. If the rest prove that wrong, `hindsight` says so, and the
    log is read again.
    """

    def __init__(
        self, grid: Grid, time: TimeColumn, numbers: Numbers, stretch: Stretch, known: Hindsight
    ) -> None:
        self._grid, self._time, self._numbers, self._stretch, self._known = (
            grid,
            time,
            numbers,
            stretch,
            known,
        )
        # Of the whole log, and then of the rows chosen.
        self.first_s, self.last_s = (0.0 if time.counts_from_zero else math.inf), -math.inf
        self._lowest_s, self._highest_s = (math.inf, -math.inf)
        self.start_s, self.end_s = -math.inf, math.inf
        self._assumed_first_s = -math.inf

    def place(self, sample: list[Row], last_row: Row | None) -> None:
        """`last_row` lets a log that is too long be refused before its rows are parsed."""
        # The first row that a clock reads is its zero, which its copy must share.
        for _, cells in sample[:1]:
            with suppress(CellError, IndexError):
                self._time.read(cells, self._numbers)
        ahead, times_s = copy.deepcopy(self._time), []
        for line, cells in [*sample, last_row] if last_row else sample:
            # A row that is unreadable is reported in its turn.
            with suppress(CellError, IndexError):
                times_s.append((ahead.read(cells, self._numbers), line))
        if not times_s:
            return
        guessed = self._known.first_s is None
        first_s = min(self.first_s, min(times_s)[0]) if self._known.first_s is None else self._known.first_s
        self.start_s, self.end_s = self._bounds(ahead, first_s)
        if guessed and self._bounds(ahead, first_s - DAY_S) != (self.start_s, self.end_s):
            self._assumed_first_s = first_s
        if self._stretch.is_whole and last_row and times_s[-1][1] == last_row[0]:
            self._check_span(last_row[0], abs(times_s[-1][0] - times_s[0][0]))

    def read(self, line: int, cells: list[str]) -> float:
        try:
            return self._time.read(cells, self._numbers)
        except CellError as error:
            raise InputError(f"{self._grid.at(line)}: {self._time.name} {error}") from None

    def read_all(self, block: Block, bad: BadRows) -> Floats:
        """NaN for a row that is skipped."""
        times_s = self._time.read_plain(block.columns, self._numbers)
        if times_s is None:
            times_s = np.full(len(block.lines), np.nan)
            for place, line in enumerate(block.lines):
                try:
                    times_s[place] = self.read(line, block.row(place))
                except InputError as error:
                    bad.meet(line, str(error))
        return times_s

    def sides(self, lines: Sequence[int], times_s: Floats) -> Integers:
        """`side` for many rows. Only the earliest and the latest can change anything."""
        for place in (int(times_s.argmin()), int(times_s.argmax())):
            self.side(lines[place], float(times_s[place]))
        sides = np.select(
            [times_s > self.end_s + SAME_S, times_s < self.start_s - SAME_S], [AFTER, BEFORE], INSIDE
        )
        if len(inside := np.flatnonzero(sides == INSIDE)):
            for place in inside[[times_s[inside].argmin(), times_s[inside].argmax()]]:
                self.side(lines[place], float(times_s[place]))
        return sides

    def holds(self, time_s: float) -> bool:
        return self.start_s - SAME_S <= time_s <= self.end_s + SAME_S

    def side(self, line: int, time_s: float) -> int:
        if self._lowest_s <= time_s <= self._highest_s:
            return INSIDE
        if time_s > self.last_s:
            self.last_s = time_s
        if time_s < self.first_s and not self._time.counts_from_zero:
            self.first_s = time_s
            if time_s < self._assumed_first_s - SAME_S:
                # It counts from a start that was not the start, so nothing is worth keeping.
                self.start_s = self._lowest_s = math.inf
                self.end_s = self._highest_s = -math.inf
        if time_s > self.end_s + SAME_S:
            return AFTER
        if time_s < self.start_s - SAME_S:
            return BEFORE
        if time_s > self._highest_s:
            self._highest_s = time_s
        if time_s < self._lowest_s:
            self._lowest_s = time_s
        if time_s < 0 and self._time.counts_from_zero:
            raise InputError(f"{self._grid.at(line)}: {self._time.name} is below 0; start the mission at 0")
        if self._highest_s - self._lowest_s > MAX_MISSION_S or self._time.counts_from_zero:
            self._check_span(line, self._highest_s - self.origin_s)
        return INSIDE

    def hindsight(self) -> Hindsight | None:
        """After the last row: what to read the log again with, or None if this reading stands."""
        if self._known.first_s is not None:
            return None
        watch = self._time.stopwatch
        form = watch.form(self._stretch.day) if watch else None
        if watch and form and not watch.has_followed(form):
            # Its start is known only once its dates are.
            return Hindsight(form)
        bounds = self._bounds(self._time, self.first_s)
        if all(
            a == b or abs(a - b) < SAME_S for a, b in zip(bounds, (self.start_s, self.end_s), strict=True)
        ):
            return None
        return Hindsight(form, self.first_s)

    @property
    def origin_s(self) -> float:
        """Where the mission's time is 0."""
        return max(self.start_s, self.first_s)

    @property
    def length_s(self) -> float:
        return min(self.end_s, self.last_s) - self.origin_s

    @property
    def end_of_mission_s(self) -> float:
        return max(float(self.mission_times(np.array([self.origin_s + self.length_s]))[0]), 0.0)

    def mission_times(self, log_s: Floats) -> Floats:
        # Adding 0 turns a rounded -0 into 0.
        return np.round(log_s - self.origin_s, 9 if self._time.counts_from_zero else 6) + 0.0

    def check_chosen(self) -> None:
        if self.last_s == -math.inf:
            raise InputError(f"{self._grid.name}: has no row that can be read")
        if self.end_s < self.start_s:
            raise InputError(BACKWARDS)
        if self.length_s < -SAME_S:
            raise InputError(
                f"{self._grid.name}: runs from {self._show(self.first_s)} to {self._show(self.last_s)}, "
                "so --from and --to choose none of it"
            )
        self._check_span(0, self.length_s)

    def describe(self) -> str:
        """The stretch that was read, for a mission's origin."""
        if self._stretch.is_whole:
            return ""
        return f" from {self._show(self.origin_s)} to {self._show(self.origin_s + self.length_s)}"

    def _check_span(self, line: int, span_s: float) -> None:
        if span_s <= MAX_MISSION_S + SAME_S:
            return
        remedy = "choose at most a year with --from and --to"
        if self._stretch.is_whole:
            remedy = "choose a stretch with --from and --to, such as --to 2h"
            remedy += ", or check the unit of time" * self._time.is_numeric
        raise TooMuchError(f"{self._grid.at(line)}: is over a year from the start; {remedy}")

    def _bounds(self, time: TimeColumn, first_s: float) -> tuple[float, float]:
        start, end = self._stretch.start, self._stretch.end
        # A time of day is the first after the log starts, give or take the hour before.
        start_s = -math.inf if start is None else self._locate(start, time, first_s, first_s - 3600)
        end_s = math.inf if end is None else self._locate(end, time, first_s, max(start_s, first_s))
        return start_s, end_s

    def _locate(self, moment: float | Stamp, time: TimeColumn, first_s: float, after_s: float) -> float:
        if not isinstance(moment, Stamp):
            return first_s + moment
        zero = time.zero(self._stretch.day)
        if zero is None or (NO_DATE in zero.days and NO_DATE not in moment.days):
            raise InputError(
                f"{self._grid.name}: has no dates, so give --from and --to as spans, such as 90s or 2h"
            )
        if zero.east_s is None and moment.east_s:
            raise InputError(f"{self._grid.name}: names no time zone, so give --from and --to with none")
        east_s = 0 if moment.east_s is None else moment.east_s - (zero.east_s or 0)
        clock_s = moment.clock_s - zero.clock_s - east_s
        if NO_DATE in moment.days:
            return clock_s + DAY_S * math.ceil((after_s - clock_s - SAME_S) / DAY_S)
        return clock_s + DAY_S * (_day(moment) - _day(zero))

    def starts_at(self) -> datetime | None:
        """The mission's 0 on the log's own clock, if the log leaves no doubt of the date."""
        zero = self._sure_zero()
        return _moment(zero, self.origin_s) if zero and _day(zero) else None

    def _sure_zero(self) -> Stamp | None:
        watch = self._time.stopwatch
        return (
            None
            if watch and not watch.is_sure_of_date(self._stretch.day)
            else self._time.zero(self._stretch.day)
        )

    def _show(self, time_s: float) -> str:
        if (zero := self._sure_zero()) is None:
            return f"{round(time_s - self.first_s, 6):,.10g} s"
        at = _moment(zero, time_s)
        return at.strftime("%Y-%m-%d %H:%M:%S" if _day(zero) else "%H:%M:%S") if at else "an impossible date"


def _moment(zero: Stamp, time_s: float) -> datetime | None:
    # No log is near the calendar's ends, but a damaged date may be.
    with suppress(OverflowError):
        return datetime.fromordinal(_day(zero) or UNIX_DAY) + timedelta(
            seconds=round(zero.clock_s + time_s, 3)
        )
    return None
