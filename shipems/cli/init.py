"""`shipems init`."""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import resources
from pathlib import Path
from typing import Annotated, Literal

import typer

from shipems import examples
from shipems.cli.options import SkipBadRowsOption
from shipems.examples.draft import GUESS, draft_ship
from shipems.examples.makers import MAKERS, example_map_text
from shipems.examples.raw_log import write_raw_log
from shipems.inputs import MISSION_FILE
from shipems.playback.recorded_mission import recorded_ship
from shipems.terminal.overview import count
from shipems_protocol.errors import InputError
from shipems_protocol.files.mission_file import load_mission
from shipems_protocol.files.missions.limits import TooMuchError
from shipems_protocol.files.missions.survey import survey
from shipems_protocol.files.ship_file import load_ship, parse_ship, ship_to_toml
from shipems_protocol.posix import shell_word
from shipems_protocol.recording.recording_reader import is_recording
from shipems_protocol.ship.mission import Mission
from shipems_protocol.ship.ship import Ship

SHIP, POLICY, MAP = "ship.toml", "policy.py", "map.toml"
LOG = "log.csv"
POLICY_CLASS = "MyPolicy"
# A longer log is first tried in part.
FIRST_RUN_S = 1200
# Tried in turn on a log that is too long to keep.
STRETCHES = ("365d", "30d", "7d", "1d", "1h", "1min")
FILES = {"--ship": SHIP, "--mission": MISSION_FILE, "--events": "events.csv"}
MISSION_NOTE = (
    "An invented mission. Each row holds until the next. Demand is in MW unless a header ends in (kW) or (W)."
)
EVENTS_NOTE = (
    "Invented events. Other kinds are derate / stick / fail_start / clog / meter_gain / silence and more."
)


def init(
    folder: Annotated[
        Path | None, typer.Argument(metavar="DIR", help="Where to write the files. With --from, here.")
    ] = None,
    example: Annotated[
        Literal[examples.ShipName, "log"],
        typer.Option(
            help="strict adds vital loads and off-times; ring puts that ship on four buses, and zonal adds "
            "second feeds; offshore is a DP2 hybrid with two boards; "
            "workboat starts and stops its sets to save fuel; log is only a raw log, to draft a ship from."
        ),
    ] = "one-bus",
    log: Annotated[
        Path | None,
        typer.Option(
            "--from",
            metavar="LOG",
            help="Draft the ship from this log: a file, a folder of them, or a recording.",
        ),
    ] = None,
    policy: Annotated[
        bool,
        typer.Option(
            "--policy", help=f"Also write {POLICY}, to start your own from. Beside a ship, only that."
        ),
    ] = False,
    makers: Annotated[
        list[str] | None,
        typer.Option(
            "--map",
            metavar="[ID=]MAKER",
            help=f"Write {MAP} for the ship in DIR, from examples: {', '.join(MAKERS)}. Repeat it for more.",
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace files of the same names.")] = False,
    skip_bad_rows: SkipBadRowsOption = False,
) -> None:
    """Write an example ship, mission and events to edit, or draft a ship from a log."""
    if log is None and folder is None:
        raise InputError("name a folder for the example, or a log with --from")
    if log is not None and example != "one-bus":
        raise InputError("--example and --from both give a ship; give only one")
    folder = folder or Path()
    if example == "log":
        _write_log(folder, policy, force)
        return
    if makers:
        if log or policy:
            raise InputError("--map writes only a map, for a ship that is there; run it by itself")
        _write_map(makers, folder, example, force)
        return
    keeps_ship = policy and not log and (folder / SHIP).exists()
    names = [] if keeps_ship else [SHIP] if log else list(FILES.values())
    _check_free([folder / name for name in names + [POLICY] * policy], force)
    if log and is_recording(log):
        options = _copy_from(log, folder)
    elif log:
        options = _draft_from(log, folder, skip_bad_rows)
    elif keeps_ship:
        print(f"Kept {folder / SHIP}.")
        mission = folder / MISSION_FILE if (folder / MISSION_FILE).exists() else "YOUR_LOG"
        options = f"--ship {shell_word(folder / SHIP)} --mission {shell_word(mission)}"
    else:
        options = _write_example(example, folder)
    if policy:
        options += _write_policy(folder)
    if log or policy:
        print(
            f"{'To compare policies,' if log else 'Then'} run:\n  shipems compare {options} --out "
            f"{shell_word(folder / 'runs')}"
        )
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


def _write_log(folder: Path, policy: bool, force: bool) -> None:
    if policy:
        raise InputError("--policy needs a ship; give it with --from, once the log is written")
    _check_free([folder / LOG], force)
    with _drafting(folder) as draft:
        write_raw_log(draft / LOG)
    print(f"Wrote {folder / LOG}, an invented week of a research vessel. Then run:")
    print(f"  shipems init {shell_word(folder)} --from {shell_word(folder / LOG)}")


def _write_policy(folder: Path) -> str:
    with _drafting(folder) as draft:
        (draft / POLICY).write_bytes((resources.files(examples) / f"{POLICY}.txt").read_bytes())
    print(f"Wrote {folder / POLICY}. Make its decide() your own.")
    return f" --policy {shell_word(f'{folder / POLICY}:{POLICY_CLASS}')}"


def _write_map(makers: list[str], folder: Path, example: str, force: bool) -> None:
    """With no ship there yet, the example comes with it."""
    has_ship = (folder / SHIP).exists()
    ship = load_ship(folder / SHIP) if has_ship else examples.example_ship(example)
    text = example_map_text(ship, makers)
    _check_free([folder / name for name in ([MAP] if has_ship else [MAP, *FILES.values()])], force)
    if not has_ship:
        _write_example(example, folder)
    with _drafting(folder) as draft:
        (draft / MAP).write_text(text, encoding="utf-8")
    print(f"Wrote {folder / MAP}. It was not tried on hardware: check it with your manuals, and add hosts.")
    options = f"--ship {shell_word(folder / SHIP)} --format modbus --map {shell_word(folder / MAP)}"
    print(f"Then run:\n  shipems bridge {options} --probe")


def _copy_from(recording: Path, folder: Path) -> str:
    """A recording holds its own ship, so nothing is guessed."""
    text = ship_to_toml(recorded_ship(recording))
    with _drafting(folder) as draft:
        (draft / SHIP).write_text(text, encoding="utf-8")
    print(f"Wrote {folder / SHIP}, the ship that it was recorded with. Edit it to try another plant.")
    return f"--ship {shell_word(folder / SHIP)} --mission {shell_word(recording)}"


def _read_log(log: Path, ship: Ship, skip_bad_rows: bool) -> tuple[Mission, str]:
    """As `check` will, so that the two agree. Of a log too long to keep, its start, and how long that is."""
    for end in (None, *STRETCHES[:-1]):
        with suppress(TooMuchError):
            return load_mission(log, ship, end=end, skip_bad_rows=skip_bad_rows), end or ""
    return load_mission(log, ship, end=STRETCHES[-1], skip_bad_rows=skip_bad_rows), STRETCHES[-1]


def _draft_from(log: Path, folder: Path, skip_bad_rows: bool) -> str:
    found, name = survey(log), f"the ship drafted from {log}"
    mission, end = _read_log(log, parse_ship(draft_ship(log, found), name), skip_bad_rows)
    text = draft_ship(log, found, mission)
    ship, length_s = parse_ship(text, name), float(mission.time_s[-1])
    with _drafting(folder) as draft:
        (draft / SHIP).write_text(text, encoding="utf-8")
    # The draft itself lists what it left out.
    for warning in mission.warnings:
        if ": ignored " not in warning:
            print(f"warning: {warning}", file=sys.stderr)
    options = f"--ship {shell_word(folder / SHIP)} --mission {shell_word(log)}"
    options += " --skip-bad-rows" * skip_bad_rows
    loads, generators = count(len(ship.loads), "load"), count(len(ship.generators), "generator")
    print(f"Wrote {folder / SHIP}, with {loads} and {generators}.")
    if end:
        print(f"The log is too long to read at once, so only its first {end} were checked and fitted to.")
    elif length_s > FIRST_RUN_S:
        print(f"The log lasts about {length_s / 3600:,.1f} h; --from and --to choose a stretch of it.")
    print(f"Check the {text.count(GUESS)} lines marked GUESS, the sets' ratings first.")
    print(f"To find which battery pays, run:\n  shipems size {options} --out {shell_word(folder / 'study')}")
    return options + f" --to {FIRST_RUN_S // 60}min" * (length_s > FIRST_RUN_S)
