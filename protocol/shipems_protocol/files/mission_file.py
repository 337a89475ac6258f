"""The mission file: demand over time in CSV or .xlsx, with a column to a load or a row to a reading."""

import re
from dataclasses import replace
from pathlib import Path

from shipems_protocol.errors import InputError
from shipems_protocol.files.missions.bad_rows import BadRowError, BadRows
from shipems_protocol.files.missions.channels import sort_out
from shipems_protocol.files.missions.columns import Headers
from shipems_protocol.files.missions.folder import open_folder
from shipems_protocol.files.missions.limits import MAX_BYTES, STRETCHED, TooMuchError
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


def load_mission(
    path: Path | str, ship: Ship, *, start: Bound = None, end: Bound = None, skip_bad_rows: bool = False
) -> Mission:
    """Read and check a mission: a file, or a folder with one for each tag. What was assumed is in `warnings`.

    `start` and `end` choose a stretch, as --from and --to do: a timestamp, or seconds from the log's start.
    With `skip_bad_rows`, a few rows that cannot be read are counted in a warning instead of being refused.
    """
    path, stretch = Path(path), Stretch.parse(start, end)
    result: Mission | Hindsight = Hindsight()
    # At most three times: again for the form of its dates, and for its start.
    while isinstance(result, Hindsight):
        if result != Hindsight() and not (path.is_file() or path.is_dir()):
            raise InputError(f"{path}: must be read twice to place its times; save it as a file first")
        try:
            result = _read(path, ship, stretch, result, BadRows(skip=skip_bad_rows))
        except TooLongError as error:
            more = (
                f", or choose a stretch with --from and --to, which may be of a log {STRETCHED} times as long"
            )
            raise TooMuchError(f"{error}{more * stretch.is_whole}") from None
        except BadRowError as error:
            raise InputError(f"{error} (or get past a few such rows with --skip-bad-rows)") from None
    return result


def _read(path: Path, ship: Ship, stretch: Stretch, known: Hindsight, bad: BadRows) -> Mission | Hindsight:
    headers = Headers(ship)
    long_form = LongForm(headers.match)
    names = [*headers.names.known, *ship.control.modes]
    room = 1 if stretch.is_whole else STRETCHED
    with (
        open_folder(path, headers.is_known, bad)
        if path.is_dir()
        else open_grid(
            path, room * MAX_BYTES, headers.score, names, find_body=long_form, max_lines=room * MAX_LINES
        )
    ) as grid:
        if grid.header_line:
            merge_units_row(grid)
        reader = (
            LongReader(grid, ship, headers, stretch, known, bad)
            if long_form.found or path.is_dir()
            else WideReader(grid, ship, headers.find(grid), stretch, known, bad)
        )
        reader.read()
    bad.refuse_many(reader.rows)
    if hindsight := reader.window.hindsight():
        return hindsight
    reader.window.check_chosen()
    mission = sort_out(reader.finish(), reader.channels, ship)
    bad.refuse_many(reader.rows)
    return replace(
        mission,
        warnings=(*bad.warnings(), *grid.warnings, *mission.warnings),
        origin="/".join(map(printable, str(path).split("/"))) + reader.window.describe(),
        invented=any(map(INVENTED.match, grid.titles)),
        starts_at=reader.window.starts_at(),
    )
