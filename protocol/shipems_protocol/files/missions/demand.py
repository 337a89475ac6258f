"""What is checked and assumed of demand, whichever shape its log has."""

import re
from collections.abc import Callable

import numpy as np

from shipems_protocol.arrays import Floats, Integers
from shipems_protocol.errors import InputError
from shipems_protocol.files.missions.limits import MAX_VALUES
from shipems_protocol.names import Names, quote, suggest
from shipems_protocol.ship.ship import Load, Ship
from shipems_protocol.ship.units import units_of
from shipems_protocol.tables.cells import is_empty
from shipems_protocol.tables.headers import MW_PER_UNIT
from shipems_protocol.tables.table import Grid
from shipems_protocol.tables.tally import Tally

MAX_TIMES_RATING = 10
# A pause this long, in a log that is otherwise far denser, is often a change to summer time.
LONG_GAP_S = 3000.0
WITH_UNIT = re.compile(r"(.*\d)\s?([km]?w)", re.IGNORECASE)
SHORTEN = "choose a shorter stretch with --from and --to"


def per_mw(unit: str) -> int:
    """Dividing by a whole number gives 135 kW the very float that 0.135 MW is."""
    return round(1 / MW_PER_UNIT[unit.lower()])


class Checks:
    """Refuses demand that must be in a wrong unit, and gathers the warnings."""

    def __init__(self, grid: Grid, ship: Ship) -> None:
        self._grid, self._ship = grid, ship
        self.held, self.repeated, self._negative = Tally(), Tally(), Tally()
        self._mode_names = Names(ship.control.modes)
        self._most_of_rating = 0.0

    def count_values(self, line: int, rows: int) -> None:
        if rows * len(self._ship.loads) > MAX_VALUES:
            raise InputError(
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
        raise InputError(f"{self._grid.at(line)}: the ship has no mode {quote(cell.strip())}; {remedy}")

    def screen(self, load: Load, unit: str, demand_mw: Floats, lines: Integers) -> None:
        """Negative demand becomes 0 in place, unless the load feeds back."""
        lowest_mw, highest_mw = np.fmin.reduce(demand_mw), np.fmax.reduce(demand_mw)
        if lowest_mw < 0 and not load.feeds_back:
            below = demand_mw < 0
            self._negative.add(int(lines[below].min()), load.id, int(below.sum()))
            demand_mw[below] = lowest_mw = 0.0
        peak_mw, limit_mw = max(highest_mw, -lowest_mw), MAX_TIMES_RATING * load.rated_mw * (1 - 1e-12)
        self._most_of_rating = max(self._most_of_rating, peak_mw / load.rated_mw)
        if peak_mw >= limit_mw:
            row, units = int(np.argmax(np.abs(demand_mw) >= limit_mw)), units_of(self._ship)
            raise InputError(
                f"{self._grid.at(lines[row])}: load {quote(load.id)} asks for "
                f"{demand_mw[row] * per_mw(unit):g} {unit}, at least ten times its rating of "
                f"{units.power(load.rated_mw)}; if the log's unit is not {unit}, give the load its `unit` in "
                "the ship file, or end its header with the right one, such as (kW) or (W)"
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
