"""Writing missions and events as CSV that reads back the same."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

from shipems_protocol.names import fold
from shipems_protocol.ship.mission import Event, Mission
from shipems_protocol.ship.ship import Ship
from shipems_protocol.tables.headers import RESERVED, split_unit


def write_mission(mission: Mission, ship: Ship, path: Path, comment: str = "") -> None:
    columns = {load.column or load.id: index for index, load in enumerate(ship.loads)}
    modes = mission.modes if ship.control.modes else None
    header = ["time_s", *(["mode"] if modes else []), *(_header(name, ship) for name in columns)]
    demand_mw = mission.demand_mw[:, list(columns.values())]
    rows = (
        [time_s, *([modes[row]] if modes else []), *demand_mw[row].tolist()]
        for row, time_s in enumerate(mission.time_s.tolist())
    )
    _write(path, comment, header, rows)


def write_events(events: Iterable[Event], path: Path, comment: str = "") -> None:
    rows: list[list[str | float]] = [
        [event.time_s, event.event, event.target, "" if event.value is None else event.value]
        for event in events
    ]
    width = 4 if any(row[3] != "" for row in rows) else 3
    _write(path, comment, ["time_s", "event", "target", "value"][:width], (row[:width] for row in rows))


def _header(name: str, ship: Ship) -> str:
    other_units = any(load.unit for load in ship.loads)
    return f"{name} (MW)" if other_units or split_unit(name)[1] or fold(name) in RESERVED else name


def _write(path: Path, comment: str, header: list[str], rows: Iterable[Sequence[str | float]]) -> None:
    with Path(path).open("w", encoding="utf-8", newline="") as file:
        file.writelines(f"# {line}\n" for line in comment.splitlines())
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(inert, header))
        writer.writerows(map(inert, row) for row in rows)


def inert(cell: str | float) -> str | float:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@")) else cell
