"""A run's folder. It is written whole or not at all, and replaces another only when asked."""

import json
import os
import shutil
import tempfile
from pathlib import Path
from typing import Any

from shipems_protocol import posix
from shipems_protocol.errors import InputError
from shipems_protocol.files.ship_file import load_ship, ship_to_toml
from shipems_protocol.files.trace_file import read_trace, write_trace
from shipems_protocol.ship.run import FORMAT, Run
from shipems_protocol.tables.text import read_text

SUMMARY, TRACE, SHIP = "summary.json", "trace.csv", "ship.toml"
# Made from a run, so out of date once the run is replaced.
REPORT = "report.html"


def check_free(folder: Path, force: bool = False) -> None:
    """Refuse now what `write_run` would refuse after the run."""
    target = _real(folder)
    parent = next(parent for parent in (*target.parents, target) if parent.exists())
    if not parent.is_dir() or not os.access(parent, os.W_OK | os.X_OK):
        raise InputError(f"{folder}: cannot make a folder in {parent}; choose another --out")
    if not target.exists():
        return
    if not target.is_dir():
        raise InputError(f"{folder} is a file; choose another --out")
    if target == Path.cwd() or os.path.ismount(target):
        raise InputError(f"{folder} is in use as a working folder or a mount; name a folder inside it")
    names = {path.name for path in target.iterdir()}
    if not names:
        return
    if not {SUMMARY, TRACE, SHIP} <= names:
        raise InputError(f"{folder} is not empty and holds no run; choose a new or empty folder for --out")
    if others := sorted(names - {SUMMARY, TRACE, SHIP, REPORT}):
        raise InputError(f"{folder} holds {others[0]!r} as well as a run; move it, or choose another --out")
    if not force:
        raise InputError(f"{folder} already holds a run; choose another --out, or add --force to replace it")


def write_run(run: Run, folder: Path, force: bool = False) -> None:
    check_free(folder, force)
    target = _real(folder)
    target.parent.mkdir(parents=True, exist_ok=True)
    # Beside the target, because only a rename within one file system is atomic.
    staging = Path(tempfile.mkdtemp(prefix=".shipems-", dir=target.parent))
    new, old = staging / "new", staging / "old"
    try:
        _write_files(run, new)
        if force and target.exists():
            target.rename(old)
        # This fails, rather than replacing it, if another run has filled the folder meanwhile.
        posix.rename_folder(new, target)
    finally:
        if old.exists() and new.exists():
            old.rename(target)
        shutil.rmtree(staging)


def read_run(folder: Path) -> Run:
    if missing := [name for name in (SUMMARY, TRACE, SHIP) if not (folder / name).is_file()]:
        raise InputError(f"{folder}: no {missing[0]} there; name a folder that --out wrote")
    summary = _read_summary(folder / SUMMARY)
    run = read_trace(folder / TRACE, load_ship(folder / SHIP))
    if run.steps != summary.get("steps"):
        raise InputError(
            f"{folder}: {TRACE} has {run.steps} steps but {SUMMARY} says {summary.get('steps')!r}; "
            "copy the folder again, or run again"
        )
    figures = run.summary()
    run.notes.update({key: value for key, value in summary.items() if key not in figures})
    return run


def _real(folder: Path) -> Path:
    """Where the folder really is, so that a link to it is followed rather than replaced."""
    return Path(os.path.realpath(folder))


def _write_files(run: Run, folder: Path) -> None:
    folder.mkdir()
    (folder / SHIP).write_text(ship_to_toml(run.ship), encoding="utf-8")
    (folder / SUMMARY).write_text(json.dumps(run.summary(), indent=2) + "\n", encoding="utf-8")
    write_trace(run, folder / TRACE)
    # Otherwise a power cut could leave the new name on empty files.
    for path in folder.iterdir():
        with path.open("ab") as file:
            os.fsync(file.fileno())


def _read_summary(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        summary = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not JSON ({error}); copy the folder again, or run again") from error
    if type(summary) is not dict or type(summary.get("format")) is not int:
        raise InputError(f"{path}: no format number; name a folder that --out wrote")
    if summary["format"] != FORMAT:
        raise InputError(
            f"{path}: format is {summary['format']}, and this shipems reads {FORMAT}; upgrade it"
        )
    return summary
