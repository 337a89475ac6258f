"""Which column of a mission holds what."""

from dataclasses import dataclass
from functools import lru_cache

from shipems_protocol.errors import InputError
from shipems_protocol.names import Names, closest, fold, quote, quote_all
from shipems_protocol.ship.ship import Load, Ship
from shipems_protocol.tables.headers import MW_PER_UNIT, RESERVED, names_time, split_unit
from shipems_protocol.tables.table import Grid


@dataclass(frozen=True)
class DemandColumn:
    """Where a load's demand stands, and in what unit."""

    load: Load
    index: int
    unit: str

    @property
    def mw_per_unit(self) -> float:
        return MW_PER_UNIT[self.unit.lower()]


class LoadHeaders:
    """Matches headers to a ship's loads."""

    def __init__(self, ship: Ship) -> None:
        self._loads = ship.loads
        self._names = Names(column_name(load) for load in ship.loads)
        self.match = lru_cache(maxsize=1024)(self._match)

    def score(self, cells: list[str]) -> int:
        matches = {match[0] for cell in cells if (match := self.match(cell))}
        return len(matches) + any(map(names_time, cells))

    def find(self, grid: Grid) -> list[DemandColumn]:
        """One column for each load, in the ship's order."""
        found: dict[str, list[tuple[int, str]]] = {}
        for index, header in enumerate(grid.header):
            if match := self.match(header):
                found.setdefault(match[0], []).append((index, match[1]))
        if missing := [load for load in self._loads if column_name(load) not in found]:
            raise InputError(f"{grid.at(grid.header_line)}: {self.explain_missing(missing, grid.header)}")
        return [_choose(grid, load, found[column_name(load)]) for load in self._loads]

    def _match(self, header: str) -> tuple[str, str] | None:
        """The `column` that a header or a tag names, and the unit that it gives."""
        if fold(header) in RESERVED:
            return None
        name, unit = split_unit(header)
        if whole := self._names.find(header):
            # The end of a name such as "pump (aft)" or "winch_w" is no unit.
            return whole, unit if unit.lower() in ("kw", "mw") or header.endswith(("(W)", "[W]")) else ""
        known = self._names.find(name)
        return (known, unit) if known else None

    def explain_missing(self, missing: list[Load], header: list[str], noun: str = "column") -> str:
        name = column_name(missing[0])
        spare = [cell for cell in header if cell and not self.match(cell)]
        others = f" (nor for {quote_all([load.id for load in missing[1:]], 3)})" if missing[1:] else ""
        problem = f"there is no {noun} {quote(name)} for the load of that name{others}"
        if name != missing[0].id:
            problem = f"there is no {noun} {quote(name)} for load {quote(missing[0].id)}{others}"
        if near := closest(name, [split_unit(cell)[0].strip() for cell in spare]):
            return (
                f"{problem}; if it is {quote(near)}, rename that, or set the load's `column` in the ship file"
            )
        if len(header) == 1 and noun == "column":
            return f"{problem}; put commas, semicolons or tabs between columns"
        return f"{problem}; add it, or set the load's `column` in the ship file"


def column_name(load: Load) -> str:
    return load.column or load.id


def _choose(grid: Grid, load: Load, matches: list[tuple[int, str]]) -> DemandColumn:
    where = f"{grid.at(grid.header_line)}: load {quote(load.id)}"
    # A logger may also hold the load's current or speed under the same name.
    powers = [(index, unit) for index, unit in matches if not unit or unit.lower() in MW_PER_UNIT]
    if not powers:
        raise InputError(f"{where} is given in {quote(matches[0][1])}; give its power in W, kW or MW")
    if len(powers) > 1:
        headers = quote_all([grid.header[index] for index, _ in powers])
        raise InputError(f"{where} has {len(powers)} columns ({headers}); remove or rename all but one")
    index, unit = powers[0]
    return DemandColumn(load, index, unit or load.unit or "MW")


def find_mode_column(grid: Grid, taken: set[int]) -> int | None:
    found = [
        i for i, header in enumerate(grid.header) if i not in taken and fold(split_unit(header)[0]) == "mode"
    ]
    if len(found) > 1:
        raise InputError(f"{grid.at(grid.header_line)}: there are {len(found)} mode columns; keep one")
    return found[0] if found else None
