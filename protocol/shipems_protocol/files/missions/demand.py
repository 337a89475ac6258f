"""What is checked and assumed of demand, whichever shape its log has."""

import re
from collections.abc import Callable

import numpy as np

from shipems_protocol.arrays import Floats, Integers
from shipems_protocol.errors import InputError
from shipems_protocol.files.missions.bad_rows import BadRows
from shipems_protocol.files.missions.channels import DEMAND, FLOW, UNIT_KEYS, Channel
from shipems_protocol.files.missions.limits import MAX_VALUES, TooMuchError
from shipems_protocol.names import Names, quote, suggest
from shipems_protocol.ship.ship import Ship
from shipems_protocol.ship.units import units_of
from shipems_protocol.tables.cells import is_empty
from shipems_protocol.tables.table import Grid
from shipems_protocol.tables.tally import Tally

MAX_TIMES_RATING = 10
# A pause this long, in a log that is otherwise far denser, is often a change to summer time.
LONG_GAP_S = 3000.0
WITH_UNIT = re.compile(r"(.*\d)\s?([km]?w)", re.IGNORECASE)
SHORTEN = "choose a shorter stretch with --from and --to"


class Checks:
    """Refuses demand that must be in a wrong unit, and gathers the warnings."""

    def __init__(self, grid: Grid, ship: Ship, bad: BadRows) -> None:
        self._grid, self._ship, self.bad = grid, ship, bad
        self.held, self.repeated, self._negative = Tally(), Tally(), Tally()
        self._mode_names = Names(ship.control.modes)
        self._most_of_rating = 0.0

    def count_values(self, line: int, rows: int) -> None:
        if rows * len(self._ship.loads) > MAX_VALUES:
            raise TooMuchError(
                f"{self._grid.at(line)}: is past the limit of {MAX_VALUES:,} values (rows times loads); "
                + SHORTEN
            )

    def read_mode(self, line: int, cell: str) -> float:
        """Its place among the ship's modes, or NaN for an empty cell."""
        if mode := self._mode_names.find(cell):
            return self._ship.modes.index(mode)
        if is_empty(cell):
            return np.nan
        remedy = suggest(cell, self._ship.control.modes)
        self.bad.meet(line, f"{self._grid.at(line)}: the ship has no mode {quote(cell.strip())}; {remedy}")
        return np.nan

    def screen(self, channel: Channel, unit: str, values: Floats, lines: Integers) -> None:
        """In place: what is negative becomes 0, unless the load feeds back, and what is skipped NaN."""
        below = (values < 0) & (not channel.feeds_back)
        if channel.key == DEMAND and below.any():
            self._negative.add(int(lines[below].min()), channel.id, int(below.sum()))
        values[below] = 0.0
        limit = MAX_TIMES_RATING * channel.rated * (1 - 1e-12)
        for row in np.flatnonzero(np.abs(values) >= limit).tolist():
            given = f"{values[row] * (channel.per(unit) or 1):g} {unit}"
            self.bad.meet(
                int(lines[row]), f"{self._grid.at(lines[row])}: {self._too_high(channel, given, unit)}"
            )
            values[row] = np.nan
        if channel.key == DEMAND and len(values):
            self._most_of_rating = np.fmax(
                self._most_of_rating, np.fmax.reduce(np.abs(values)) / channel.rated
            )

    def _too_high(self, channel: Channel, given: str, unit: str) -> str:
        problem = f"burns {given}, far more than it could"
        if channel.key != FLOW:
            verb, rating = (
                "asks for" if channel.key == DEMAND else "gives",
                units_of(self._ship).power(channel.rated),
            )
            problem = f"{verb} {given}, at least ten times its rating of {rating}"
        return (
            f"{channel.owner} {quote(channel.id)} {problem}; if the log's unit is not {unit}, give the "
            f"{channel.owner} its `{UNIT_KEYS[channel.key]}` in the ship file, or end its header with "
            f"the right one, such as {'(l/h)' if channel.key == FLOW else '(kW) or (W)'}"
        )

    def warnings(self, time_s: Floats, line_of: Callable[[int], int], *, stamped: bool) -> list[str]:
        grid, gaps_s = self._grid, np.diff(time_s)
        warnings = [
            *self.held.warnings(grid, "an empty cell holds the last value"),
            *self._negative.warnings(grid, "negative demand counts as 0"),
            *self.repeated.warnings(grid, "a row repeats the time before, and replaces that row"),
        ]
        if time_s[0] > 0:
            warnings.append(
                f"{grid.at(line_of(0))}: is at {time_s[0]:g} s, and also holds from 0 s until then"
            )
        if stamped and len(gaps_s) and gaps_s.max() > max(LONG_GAP_S, 5 * np.median(gaps_s)):
            line = line_of(int(gaps_s.argmax()) + 1)
            warnings.append(
                f"{grid.at(line)}: comes after a gap of {gaps_s.max():g} s; did the clock change?"
            )
        if 0 < self._most_of_rating < 0.002:
            warnings.append(f"{grid.name}: no load ever asks for 0.2% of its rating; check the units")
        return warnings

    def refuse_lost_seconds(self, rows: int) -> None:
        if self.repeated.count > max(2, rows / 2):
            raise InputError(
                f"{self._grid.at(self.repeated.first_line)}: {self.repeated.count:,} rows repeat the "
                "timestamp before; save the file with the seconds and their fractions shown"
            )
