"""Which column of a mission holds what."""

from dataclasses import dataclass
from functools import lru_cache

from shipems_protocol.errors import InputError
from shipems_protocol.files.missions.channels import DEMAND, FLOW, UNIT_KEYS, Channel, channels_of
from shipems_protocol.files.missions.long_layout import MAX_COLUMNS, is_too_wide
from shipems_protocol.names import Names, closest, fold, quote, quote_all
from shipems_protocol.ship.flow_units import kg_h_per
from shipems_protocol.ship.ship import Ship
from shipems_protocol.tables.headers import RESERVED, names_time, split_unit
from shipems_protocol.tables.table import HEADER_SEARCH_ROWS, Grid


@dataclass(frozen=True)
class Column:
    """Where a channel stands, and in what unit."""

    channel: Channel
    index: int
    unit: str
    # How many of that make one of ours.
    per: float


class Headers:
    """Matches headers to a ship's channels."""

    def __init__(self, ship: Ship) -> None:
        self.channels = channels_of(ship)
        self.required = [channel for channel in self.channels if channel.key == DEMAND] or self.channels
        self.names = Names(channel.column for channel in self.channels)
        self._flows = {channel.column for channel in self.channels if channel.key == FLOW}
        self._has_modes = bool(ship.control.modes)
        self.match = lru_cache(maxsize=1024)(self._match)

    def score(self, cells: list[str]) -> int:
        matches = {match[0] for cell in cells if (match := self.match(cell))}
        return len(matches) + any(map(names_time, cells))

    def is_known(self, tag: str) -> bool:
        return bool(self.match(tag) or (self._has_modes and fold(tag) == "mode"))

    def find(self, grid: Grid) -> list[Column]:
        """One column for each load, in the ship's order, and then those of the sets that the log has."""
        found: dict[str, list[tuple[int, str]]] = {}
        for index, header in enumerate(grid.header):
            if match := self.match(header):
                found.setdefault(match[0], []).append((index, match[1]))
        if missing := [channel for channel in self.required if channel.column not in found]:
            problem = _limit_met(grid) or self.explain_missing(missing, grid.header)
            raise InputError(f"{grid.at(grid.header_line)}: {problem}")
        return [_choose(grid, each, found[each.column]) for each in self.channels if each.column in found]

    def _match(self, header: str) -> tuple[str, str] | None:
        """The `column` that a header or a tag names, and the unit that it gives."""
        if fold(header) in RESERVED:
            return None
        name, unit = split_unit(header)
        if whole := self.names.find(header):
            # The end of a name such as "pump (aft)" or "winch_w" is no unit.
            sure = unit.lower() in ("kw", "mw") or header.endswith(("(W)", "[W]"))
            return whole, unit if sure or (whole in self._flows and kg_h_per(unit)) else ""
        known = self.names.find(name)
        return (known, unit) if known else None

    def explain_missing(self, missing: list[Channel], header: list[str], noun: str = "column") -> str:
        name = missing[0].column
        spare = [cell for cell in header if cell and not self.match(cell)]
        others = f" (nor for {quote_all([load.id for load in missing[1:]], 3)})" if missing[1:] else ""
        problem = f"there is no {noun} {quote(name)} for the load of that name{others}"
        if name != missing[0].id:
            problem = (
                f"there is no {noun} {quote(name)} for {missing[0].owner} {quote(missing[0].id)}{others}"
            )
        if near := closest(name, [split_unit(cell)[0].strip() for cell in spare]):
            return (
                f"{problem}; if it is {quote(near)}, rename that, or set the load's `column` in the ship file"
            )
        if len(header) == 1 and noun == "column":
            return f"{problem}; put commas, semicolons or tabs between columns"
        return f"{problem}; add it, or set the load's `column` in the ship file"


def _limit_met(grid: Grid) -> str:
    if is_too_wide(grid.header):
        return f"has a reading to a row, and is past the limit of {MAX_COLUMNS} columns for that; remove some"
    if grid.search_gave_up:
        return (
            f"no header names the ship's loads or a time within the limit of {HEADER_SEARCH_ROWS} rows; "
            "put one at the top"
        )
    return ""


def _choose(grid: Grid, channel: Channel, matches: list[tuple[int, str]]) -> Column:
    where = f"{grid.at(grid.header_line)}: {channel.owner} {quote(channel.id)}"
    # A logger may also hold the load's current or speed under the same name.
    fitting = [(index, unit) for index, unit in matches if channel.takes(unit)]
    if not fitting:
        raise InputError(f"{where} is given in {quote(matches[0][1])}; give {channel.usual_units}")
    if len(fitting) > 1:
        headers = quote_all([grid.header[index] for index, _ in fitting])
        raise InputError(f"{where} has {len(fitting)} columns ({headers}); remove or rename all but one")
    index, unit = fitting[0]
    return Column(channel, index, unit or channel.unit, scale(grid, channel, unit or channel.unit))


def scale(grid: Grid, channel: Channel, unit: str) -> float:
    if (per := channel.per(unit)) is None:
        raise InputError(
            f"{grid.name}: {quote(channel.column)} has no unit; give {channel.owner} {quote(channel.id)} "
            f'its `{UNIT_KEYS[channel.key]}` in the ship file, such as "l/h" or "kg/h"'
        )
    return per


def find_mode_column(grid: Grid, taken: set[int]) -> int | None:
    found = [
        i for i, header in enumerate(grid.header) if i not in taken and fold(split_unit(header)[0]) == "mode"
    ]
    if len(found) > 1:
        raise InputError(f"{grid.at(grid.header_line)}: there are {len(found)} mode columns; keep one")
    return found[0] if found else None
