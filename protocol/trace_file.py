"""trace.csv: one row for each step of a run, at full precision."""

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from protocol.arrays import Floats
from protocol.errors import InputError
from protocol.run import Run
from protocol.ship import Ship
from protocol.text import read_text

# A spreadsheet runs a cell that starts like this as a formula. Matching any apostrophes that are
# already there makes the guard reversible.
FORMULA = re.compile(r"'*\s*[=+\-@]")
OPTIONAL = ("frequency_hz", "online")
REMEDY = "use the trace as shipems wrote it, or run again"


def _guard(text: str) -> str:
    return f"'{text}" if FORMULA.match(text) else text


def _unguard(text: str) -> str:
    return text[1:] if text.startswith("'") and FORMULA.match(text) else text


def _columns(ship: Ship) -> dict[str, list[str]]:
    """The headers of each of a run's arrays, in the order they are written."""
    switched = [device.id for group in (ship.generators, ship.storage, ship.lines) for device in group]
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
    }


def write_trace(run: Run, path: Path) -> None:
    columns = {name: heads for name, heads in _columns(run.ship).items() if getattr(run, name) is not None}
    arrays = [getattr(run, name).reshape(run.steps, len(heads)) for name, heads in columns.items()]
    arrays = [array.astype(np.uint8) if array.dtype == np.bool_ else array for array in arrays]
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["time_s", "mode", *(_guard(head) for heads in columns.values() for head in heads)])
        for step, (time_s, mode) in enumerate(zip(run.time_s.tolist(), run.modes, strict=True)):
            values = (value for array in arrays for value in array[step].tolist())
            writer.writerow([time_s, _guard(mode), *values])


def read_trace(path: Path, ship: Ship, notes: dict[str, Any]) -> Run:
    rows = _rows(path)
    places = {_unguard(head): place for place, head in enumerate(next(rows, (0, []))[1])}
    columns = {"time_s": ["time_s"]} | {
        name: heads for name, heads in _columns(ship).items() if name not in OPTIONAL or heads[0] in places
    }
    heads = [head for group in columns.values() for head in group]
    if missing := [head for head in ("mode", *heads) if head not in places]:
        raise InputError(f"{path}: no column {missing[0]!r}; {REMEDY}")
    modes, table = [], []
    for line, row in rows:
        if len(row) != len(places):
            raise InputError(f"{path}: line {line} has {len(row)} cells, not {len(places)}; {REMEDY}")
        modes.append(_unguard(row[places["mode"]]))
        if modes[-1] not in ship.modes:
            raise InputError(f"{path}: line {line}: the ship has no mode {modes[-1]!r}; {REMEDY}")
        table.append(_numbers([row[places[head]] for head in heads], f"{path}: line {line}"))
    edges = np.cumsum([len(group) for group in columns.values()])[:-1]
    parts = np.split(np.array(table).reshape(len(table), len(heads)), edges, axis=1)
    arrays: dict[str, Any] = dict(zip(columns, parts, strict=True))
    for name in ("time_s", "imbalance_mw", "step_ms"):
        arrays[name] = arrays[name][:, 0]
    if "online" in arrays:
        arrays["online"] = arrays["online"] != 0
    return Run(ship=ship, modes=tuple(modes), notes=notes, **arrays)


def _rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(read_text(path), newline=""))
    try:
        yield from ((reader.line_num, row) for row in reader if any(row))
    except csv.Error as error:
        raise InputError(f"{path}: line {reader.line_num}: {error}; {REMEDY}") from error


def _numbers(cells: list[str], where: str) -> Floats:
    try:
        numbers = np.array(cells, dtype=float)
    except ValueError as error:
        raise InputError(f"{where}: {error}; {REMEDY}") from error
    if not np.isfinite(numbers).all():
        raise InputError(f"{where}: a number is not finite; {REMEDY}")
    return numbers
