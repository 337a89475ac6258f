"""`shipems init`."""

import shlex
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from shipems import examples
from shipems_protocol.errors import InputError
from shipems_protocol.ship.events import KINDS

FILES = {"--ship": "ship.toml", "--mission": "mission.csv", "--events": "events.csv"}
MISSION_NOTE = (
    "An invented mission. Each row holds until the next. Demand is in MW unless a header ends in (kW) or (W)."
)
EVENTS_NOTE = f"Invented events. The kinds are {' / '.join(KINDS)}."


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write the files.")],
    example: Annotated[
        examples.ShipName,
        typer.Option(
            help="strict adds vital loads and off-times; ring puts that ship on four buses; "
            "workboat starts and stops its sets to save fuel."
        ),
    ] = "one-bus",
    force: Annotated[bool, typer.Option("--force", help="Replace files of the same names.")] = False,
) -> None:
    """Write an example ship, mission and events to edit."""
    paths = {option: folder / name for option, name in FILES.items()}
    for path in paths.values():
        if path.is_dir():
            raise InputError(f"{path}: is a folder; choose another place")
        if (path.exists() or path.is_symlink()) and not force:
            raise InputError(f"{path}: already exists; choose another folder, or replace it with --force")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"{folder}: a file is in the way; name a folder") from None
    _write_example(example, folder)
    options = " ".join(f"{option} {shlex.quote(str(path))}" for option, path in paths.items())
    print(f"Wrote {', '.join(FILES.values())} in {folder}. Edit them, then run:")
    print(f"  shipems check {options}")
    print(f"  shipems simulate {options} --out {shlex.quote(str(folder / 'run'))}")


def _write_example(example: str, folder: Path) -> None:
    ship = examples.example_ship(example)
    # Drafted apart, so that a full disk leaves no half-written file.
    with tempfile.TemporaryDirectory(dir=folder, prefix=".init-") as draft:
        ship_path, mission_path, events_path = (Path(draft, name) for name in FILES.values())
        ship_path.write_text(examples.example_ship_text(example), encoding="utf-8")
        examples.write_mission(examples.example_mission(ship), ship, mission_path, MISSION_NOTE)
        examples.write_events(examples.example_events(ship), events_path, EVENTS_NOTE)
        for path in (ship_path, mission_path, events_path):
            path.replace(folder / path.name)
