"""trace.csv: one row for each step of a run, at full precision."""

import csv
import io
import math
import re
import sys
from array import array
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shipems_protocol.arrays import Floats
from shipems_protocol.errors import InputError
from shipems_protocol.names import Names, quote
from shipems_protocol.ship.run import Run
from shipems_protocol.ship.ship import Ship
from shipems_protocol.tables.table import Grid, open_grid

# A spreadsheet runs a cell that starts like this as a formula. Matching any apostrophes that are
# already there makes the guard reversible.
FORMULA = re.compile(r"'*\s*[=+\-@]")
MAX_TRACE_BYTES = 16 * 2**30
FLAGS = ("online", "told_to_run", "available", "told_closed", "line_available", "alternate", "live")
OPTIONAL = ("frequency_hz", "mvar", "told_mw", "allowed", "limit_mw", "charge_limit_mw", *FLAGS)
CELLS_AT_ONCE = 50_000
REMEDY = "use the trace as shipems wrote it, or run again"


def _guard(text: str) -> str:
    return f"'{text}" if FORMULA.match(text) else text


def _unguard(text: str) -> str:
    return text[1:] if text.startswith("'") and FORMULA.match(text) else text


def _columns(ship: Ship) -> dict[str, list[str]]:
    """The headers of each of a run's arrays, in the order they are written."""
    switched = [device.id for group in (ship.generators, ship.storage, ship.lines) for device in group]
    sources = switched[: len(ship.generators) + len(ship.storage)]
    startable = [generator.id for generator in ship.generators if generator.start_s is not None]
    operated = [line.id for line in ship.lines if line.close_s is not None]
    return {
        "generator_mw": [f"{generator.id}.mw" for generator in ship.generators],
        "storage_mw": [f"{unit.id}.mw" for unit in ship.storage],
        "soc": [f"{unit.id}.soc" for unit in ship.storage],
        "line_mw": [f"{line.id}.mw" for line in ship.lines],
        "demand_mw": [f"{load.id}.demand_mw" for load in ship.loads],
        "served": [f"{load.id}.served" for load in ship.loads],
        "imbalance_mw": ["imbalance_mw"],
        "step_ms": ["step_ms"],
        "frequency_hz": [f"{bus}.frequency_hz" for bus in ship.buses],
        "online": [f"{name}.online" for name in switched],
        "told_to_run": [f"{name}.run" for name in startable],
        "available": [f"{name}.available" for name in startable],
        "told_mw": [f"{name}.told_mw" for name in sources],
        "allowed": [f"{load.id}.allowed" for load in ship.loads],
        "limit_mw": [f"{name}.limit_mw" for name in sources],
        "charge_limit_mw": [f"{unit.id}.charge_limit_mw" for unit in ship.storage],
        "told_closed": [f"{name}.closed" for name in operated],
        "line_available": [f"{name}.available" for name in operated],
        "alternate": [f"{load.id}.alternate" for load in ship.loads if load.alternate_bus is not None],
        "mvar": [f"{name}.mvar" for name in sources],
        "live": [f"{bus}.live" for bus in ship.buses],
    }


def write_trace(run: Run, path: Path) -> None:
    columns = {name: heads for name, heads in _columns(run.ship).items() if getattr(run, name) is not None}
    arrays = [getattr(run, name).reshape(run.steps, len(heads)) for name, heads in columns.items()]
    arrays = [part.astype(np.uint8) if part.dtype == np.bool_ else part for part in arrays]
    heads = ["time_s", "mode", *(head for heads in columns.values() for head in heads)]
    modes, rows_at_once = {mode: _cell(mode) for mode in set(run.modes)}, CELLS_AT_ONCE // len(heads) + 1
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(map(_cell, heads)) + "\n")
        for first in range(0, run.steps, rows_at_once):
            rows = slice(first, first + rows_at_once)
            names = np.array([[modes[mode]] for mode in run.modes[rows]], object)
            cells = np.hstack(
                [_cells(run.time_s[rows, None]), names, *(_cells(part[rows]) for part in arrays)]
            )
            file.writelines(",".join(row) + "\n" for row in cells.tolist())


def _cell(text: str) -> str:
    line = io.StringIO()
    # With a second cell, since an empty one that stands alone is quoted.
    csv.writer(line, lineterminator="\n").writerow([_guard(text), ""])
    return line.getvalue().removesuffix(",\n")


def _cells(values: NDArray[Any]) -> NDArray[np.object_]:
    """Writing a number out is the slow part, and most are the one above them again."""
    columns = values.ravel("F")
    new = np.ones(len(columns), bool)
    new[1:] = columns[1:] != columns[:-1]
    texts = np.array(list(map(repr, columns[new].tolist())), object)
    return np.reshape(texts.take(np.cumsum(new) - 1), values.shape, order="F")


def read_trace(path: Path, ship: Ship) -> Run:
    names = Names(("time_s", "mode", *(head for heads in _columns(ship).values() for head in heads)))

    def find(cells: list[str]) -> dict[str, int]:
        return {name: place for place, cell in enumerate(cells) if (name := names.find(_unguard(cell)))}

    with open_grid(path, MAX_TRACE_BYTES, lambda cells: len(find(cells)), names.known) as grid:
        places = find(grid.header)
        columns = {"time_s": ["time_s"]} | {
            name: heads
            for name, heads in _columns(ship).items()
            if name not in OPTIONAL or (heads and heads[0] in places)
        }
        heads = [head for group in columns.values() for head in group]
        if missing := [head for head in (*heads, "mode") if head not in places]:
            raise InputError(f"{path}: no column {missing[0]!r}; {REMEDY}")
        modes, table = _read_rows(grid, ship, places["mode"], [places[head] for head in heads])
    edges = np.cumsum([len(group) for group in columns.values()])[:-1]
    arrays: dict[str, Any] = dict(zip(columns, np.split(table, edges, axis=1), strict=True))
    for name in ("time_s", "imbalance_mw", "step_ms"):
        arrays[name] = arrays[name][:, 0]
    for name in arrays.keys() & FLAGS:
        arrays[name] = arrays[name] != 0
    return Run(ship=ship, modes=modes, **arrays)


def _read_rows(grid: Grid, ship: Ship, mode_place: int, places: list[int]) -> tuple[tuple[str, ...], Floats]:
    known_modes = Names(ship.modes)
    modes, values = [], array("d")
    for line, cells in grid.rows:
        grid.check_width((line, cells), len(grid.header))
        if (mode := known_modes.find(_unguard(cells[mode_place].strip()))) is None:
            raise InputError(f"{grid.at(line)}: the ship has no mode {quote(cells[mode_place])}; {REMEDY}")
        modes.append(sys.intern(mode))
        values.extend(_number(grid, line, place, cells[place]) for place in places)
    return tuple(modes), np.frombuffer(values).reshape(len(modes), len(places))


def _number(grid: Grid, line: int, place: int, cell: str) -> float:
    try:
        # A spreadsheet that does not put commas between columns may write decimal commas.
        number = float(cell if grid.delimiter == "," else cell.replace(",", "."))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(
            f"{grid.at(line)}: {quote(grid.header[place])} is {quote(cell)}, not a finite number; {REMEDY}"
        )
    return number
