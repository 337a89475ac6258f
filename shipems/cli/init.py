"""`shipems init`."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from shipems import examples
from shipems.examples.draft import GUESS, draft_ship
from shipems.inputs import MISSION_FILE
from shipems.terminal.overview import count
from shipems_protocol.errors import InputError
from shipems_protocol.files.missions.survey import survey
from shipems_protocol.files.ship_file import parse_ship
from shipems_protocol.posix import shell_word
from shipems_protocol.ship.events import KINDS

SHIP, POLICY = "ship.toml", "policy.py"
POLICY_CLASS = "MyPolicy"
# A longer log is first tried in part.
FIRST_RUN_S = 1200
FILES = {"--ship": SHIP, "--mission": MISSION_FILE, "--events": "events.csv"}
MISSION_NOTE = (
    "An invented mission. Each row holds until the next. Demand is in MW unless a header ends in (kW) or (W)."
)
EVENTS_NOTE = f"Invented events. The kinds are {' / '.join(KINDS)}."


def init(
    folder: Annotated[
        Path | None, typer.Argument(metavar="DIR", help="Where to write the files. With --from, here.")
    ] = None,
    example: Annotated[
        examples.ShipName,
        typer.Option(
            help="strict adds vital loads and off-times; ring puts that ship on four buses; "
            "workboat starts and stops its sets to save fuel."
        ),
    ] = "one-bus",
    log: Annotated[
        Path | None, typer.Option("--from", metavar="LOG", help="Draft the ship from this log's power.")
    ] = None,
    policy: Annotated[
        bool,
        typer.Option(
            "--policy", help=f"Also write {POLICY}, to start your own from. Beside a ship, only that."
        ),
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace files of the same names.")] = False,
) -> None:
    """Write an example ship, mission and events to edit, or draft a ship from a log."""
    if log is None and folder is None:
        raise InputError("name a folder for the example, or a log with --from")
    if log is not None and example != "one-bus":
        raise InputError("--example and --from both give a ship; give only one")
    folder = folder or Path()
    keeps_ship = policy and not log and (folder / SHIP).exists()
    names = [] if keeps_ship else [SHIP] if log else list(FILES.values())
    _check_free([folder / name for name in names + [POLICY] * policy], force)
    if log:
        options = _draft_from(log, folder)
    elif keeps_ship:
        print(f"Kept {folder / SHIP}.")
        mission = folder / MISSION_FILE if (folder / MISSION_FILE).exists() else "YOUR_LOG"
        options = f"--ship {shell_word(folder / SHIP)} --mission {shell_word(mission)}"
    else:
        options = _write_example(example, folder)
    if policy:
        options += _write_policy(folder)
    if log or policy:
        print(f"Then run:\n  shipems compare {options} --out {shell_word(folder / 'runs')}")
        print(f"  shipems report {shell_word(folder / 'runs')}")
    else:
        print(f"Then run:\n  shipems check {options}")
        print(f"  shipems simulate {options} --out {shell_word(folder / 'run')}")


def _check_free(paths: list[Path], force: bool) -> None:
    for path in paths:
        if path.is_dir():
            raise InputError(f"{path}: is a folder; choose another place")
        if (path.exists() or path.is_symlink()) and not force:
            raise InputError(f"{path}: already exists; choose another folder, or replace it with --force")


@contextmanager
def _drafting(folder: Path) -> Iterator[Path]:
    """A place apart, so that a full disk leaves no half-written file."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"{folder}: a file is in the way; name a folder") from None
    with tempfile.TemporaryDirectory(dir=folder, prefix=".init-") as draft:
        yield Path(draft)
        for path in list(Path(draft).iterdir()):
            path.replace(folder / path.name)


def _write_example(example: str, folder: Path) -> str:
    """Each of these returns the options that use what it wrote."""
    ship = examples.example_ship(example)
    with _drafting(folder) as draft:
        ship_path, mission_path, events_path = (draft / name for name in FILES.values())
        ship_path.write_text(examples.example_ship_text(example), encoding="utf-8")
        examples.write_mission(examples.example_mission(ship), ship, mission_path, MISSION_NOTE)
        examples.write_events(examples.example_events(ship), events_path, EVENTS_NOTE)
    print(f"Wrote {', '.join(FILES.values())} in {folder}. The demand is invented. Edit them.")
    return " ".join(f"{option} {shell_word(folder / name)}" for option, name in FILES.items())


def _write_policy(folder: Path) -> str:
    with _drafting(folder) as draft:
        (draft / POLICY).write_bytes((resources.files(examples) / f"{POLICY}.txt").read_bytes())
    print(f"Wrote {folder / POLICY}. Make its decide() your own.")
    return f" --policy {shell_word(f'{folder / POLICY}:{POLICY_CLASS}')}"


def _draft_from(log: Path, folder: Path) -> str:
    found = survey(log)
    text = draft_ship(log, found)
    ship = parse_ship(text, f"the ship drafted from {log}")
    with _drafting(folder) as draft:
        (draft / SHIP).write_text(text, encoding="utf-8")
    options = f"--ship {shell_word(folder / SHIP)} --mission {shell_word(log)}"
    loads, generators = count(len(ship.loads), "load"), count(len(ship.generators), "generator")
    print(f"Wrote {folder / SHIP}, with {loads} and {generators}.")
    if found.span_s > FIRST_RUN_S:
        print(f"The log lasts about {found.span_s / 3600:,.1f} h; --from and --to choose a stretch of it.")
        options += f" --to {FIRST_RUN_S // 60}min"
    print(f"Check the {text.count(GUESS)} lines marked GUESS. Policies differ only where power runs short.")
    return options
