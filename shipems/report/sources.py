"""Finds the runs that the paths on a command line mean, and labels them."""

from collections.abc import Sequence
from pathlib import Path

from protocol.errors import InputError
from protocol.recording_reader import is_recording, open_recordings
from protocol.run import Run
from protocol.run_folder import SUMMARY, TRACE, read_run
from shipems.recorded_run import recorded_runs


def _is_run(folder: Path) -> bool:
    return (folder / SUMMARY).exists() or (folder / TRACE).exists()


def _expand(path: Path) -> list[Path]:
    if not path.exists():
        raise InputError(f"{path}: no such file or folder; name a run's folder or a recording")
    if path.is_file() and path.name in (SUMMARY, TRACE):
        return [path.parent]
    if is_recording(path) or _is_run(path):
        return [path]
    if path.is_dir() and (inside := sorted(filter(_is_run, path.iterdir()))):
        return inside
    raise InputError(f"{path}: neither a run nor a recording; name what --out or --record wrote")


def _labels(paths: Sequence[Path]) -> list[str]:
    """The shortest ends of the paths that tell them all apart."""
    depth = 1
    while len(set(labels := [Path(*path.resolve().parts[-depth:]).as_posix() for path in paths])) < len(
        paths
    ):
        depth += 1
    return labels


def load_runs(paths: Sequence[Path]) -> tuple[dict[str, Run], list[str]]:
    """Runs by label, and what a reader should know of them. A path may be a folder of runs."""
    found = list({each.resolve(): each for path in paths for each in _expand(path)}.values())
    runs, caveats = {}, []
    for label, path in zip(_labels(found), found, strict=True):
        if _is_run(path):
            runs[label] = read_run(path)
            continue
        parts, notes = recorded_runs(open_recordings(path))
        if not parts:
            raise InputError(f"{path}: the recording holds no decision; the controller heard no plant")
        for number, run in enumerate(parts, 1):
            runs[label if len(parts) == 1 else f"{label} (ship {number})"] = run
        caveats += [f"{label}: {note}" for note in notes]
    return runs, caveats
