"""The mission file: demand over time in CSV or .xlsx, with a column to a load or a row to a reading."""

import re
from dataclasses import replace
from pathlib import Path

from shipems_protocol.errors import InputError
from shipems_protocol.files.missions.columns import LoadHeaders, column_name
from shipems_protocol.files.missions.limits import MAX_BYTES, STRETCHED
from shipems_protocol.files.missions.long import LongReader
from shipems_protocol.files.missions.long_layout import LongForm
from shipems_protocol.files.missions.stretch import Bound, Hindsight, Stretch
from shipems_protocol.files.missions.wide import WideReader
from shipems_protocol.names import printable
from shipems_protocol.ship.mission import Mission
from shipems_protocol.ship.ship import Ship
from shipems_protocol.tables.headers import merge_units_row
from shipems_protocol.tables.table import MAX_LINES, open_grid
from shipems_protocol.tables.text import TooLongError

INVENTED = re.compile(r"\W*(an )?invented\b", re.IGNORECASE)


def load_mission(path: Path | str, ship: Ship, *, start: Bound = None, end: Bound = None) -> Mission:
    """Read and check a mission file. What was assumed along the way is in its `warnings`.

    `start` and `end` choose a stretch, as --from and --to do: a timestamp, or seconds from the log's start.
    """
    path, stretch = Path(path), Stretch.parse(start, end)
    try:
        result = _read(path, ship, stretch, Hindsight())
    except TooLongError as error:
        more = f", or choose a stretch with --from and --to, which may be of a log {STRETCHED} times as long"
        raise InputError(f"{error}{more * stretch.is_whole}") from None
    # At most twice more: once for the form of its dates, and once for its start.
    while isinstance(result, Hindsight):
        if not path.is_file():
            raise InputError(f"{path}: must be read twice to place its times; save it as a file first")
        result = _read(path, ship, stretch, result)
    return result


def _read(path: Path, ship: Ship, stretch: Stretch, known: Hindsight) -> Mission | Hindsight:
    headers = LoadHeaders(ship)
    long_form = LongForm(headers.match)
    names = [*map(column_name, ship.loads), *ship.control.modes]
    room = 1 if stretch.is_whole else STRETCHED
    with open_grid(
        path, room * MAX_BYTES, headers.score, names, find_body=long_form, max_lines=room * MAX_LINES
    ) as grid:
        if grid.header_line:
            merge_units_row(grid)
        reader = (
            LongReader(grid, ship, headers, stretch, known)
            if long_form.found
            else WideReader(grid, ship, headers.find(grid), stretch, known)
        )
        reader.read()
    if hindsight := reader.window.hindsight():
        return hindsight
    reader.window.check_chosen()
    origin = "/".join(map(printable, str(path).split("/"))) + reader.window.describe()
    return replace(reader.finish(), origin=origin, invented=any(map(INVENTED.match, grid.titles)))
