"""The events file: trips, faults and restores."""

from pathlib import Path

from shipems_protocol.errors import InputError
from shipems_protocol.names import Names, fold, quote, quote_all
from shipems_protocol.ship.events import VALUED, EventError, EventRules
from shipems_protocol.ship.mission import MAX_MISSION_S, Event
from shipems_protocol.ship.ship import Ship
from shipems_protocol.tables.cells import CellError, Numbers, is_empty
from shipems_protocol.tables.headers import merge_units_row, seconds_per_unit
from shipems_protocol.tables.table import Grid, open_grid
from shipems_protocol.tables.text import MIB

MAX_BYTES = 16 * MIB
MAX_EVENTS = 100_000
COLUMNS = ("time_s", "event", "target")


def load_events(path: Path | str, ship: Ship) -> tuple[Event, ...]:
    """Read and check an events file. Events come back in order of time."""
    rules = EventRules(ship)
    devices, switched = Names(rules.targets["silence"]), Names(rules.targets["breaker_reads"])
    buses = Names(ship.buses)
    events: list[Event] = []
    with open_grid(Path(path), MAX_BYTES, _score, devices.known) as grid:
        merge_units_row(grid)
        indexes = _find_columns(grid)
        values = [place for place, header in enumerate(grid.header) if fold(header) == "value"]
        unit_s = seconds_per_unit(grid.header[indexes[0]]) or 1.0
        numbers = Numbers(
            (row[indexes[0]] for _, row in grid.sample() if indexes[0] < len(row)), grid.delimiter
        )
        for line, cells in grid.rows:
            grid.check_width((line, cells), max(indexes) + 1)
            if len(events) == MAX_EVENTS:
                raise InputError(f"{grid.at(line)}: is past the limit of {MAX_EVENTS:,} events; remove some")
            time, action, target = (cells[index].strip() for index in indexes)
            try:
                time_s = _read_time(time, numbers, unit_s)
                kind = rules.kind(fold(action))
                # Only an event that takes a value reads the cell, so that it can hold a remark otherwise.
                value = _read_value(cells, values) if kind in VALUED else None
                name = devices.find(target) or switched.find(target) or buses.find(target) or target
                name = target if target in rules.targets[kind] else name
                events.append(rules.event(time_s, kind, name, value))
            except (CellError, EventError) as error:
                raise InputError(f"{grid.at(line)}: {error}") from None
    # Each row stands alone, so people list them by device as often as by time.
    return tuple(sorted(events, key=lambda event: event.time_s))


def _role(header: str) -> str:
    return "time_s" if seconds_per_unit(header) else fold(header)


def _score(cells: list[str]) -> int:
    return len(set(map(_role, cells)).intersection(COLUMNS))


def _find_columns(grid: Grid) -> list[int]:
    roles = list(map(_role, grid.header))
    for name in COLUMNS:
        if roles.count(name) != 1:
            raise InputError(
                f"{grid.at(grid.header_line)}: the header ({quote_all(grid.header)}) has "
                f"{'more than one' if name in roles else 'no'} {name} column; write it as {','.join(COLUMNS)}"
            )
    return [roles.index(name) for name in COLUMNS]


def _read_time(cell: str, numbers: Numbers, unit_s: float) -> float:
    try:
        time_s = round(numbers.read(cell.removesuffix("s") if unit_s == 1 else cell) * unit_s, 9)
    except CellError as error:
        raise CellError(f"the time {error}") from None
    if not 0 <= time_s <= MAX_MISSION_S:
        raise CellError(f"the time is {quote(cell)}; write seconds from the mission's start, up to a year")
    return time_s


def _read_value(cells: list[str], places: list[int]) -> float | None:
    if len(places) > 1:
        raise CellError("the header has more than one value column; keep one")
    cell = cells[places[0]].strip() if places and places[0] < len(cells) else ""
    if is_empty(cell):
        return None
    try:
        value = Numbers((), "").read(cell.removesuffix("%"), below_1000=True)
    except CellError as error:
        raise CellError(f"the value {error}") from None
    return value / 100 if cell.endswith("%") else value
