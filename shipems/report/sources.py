"""Finds the runs that the paths on a command line mean, and labels them."""

from collections import Counter
from collections.abc import Sequence
from itertools import count
from pathlib import Path

from shipems.playback.recorded_run import recorded_runs
from shipems.terminal.progress import counter
from shipems_protocol.errors import InputError
from shipems_protocol.files.run_folder import SUMMARY, TRACE, read_run
from shipems_protocol.recording.recording_reader import is_recording, open_recordings
from shipems_protocol.ship.run import Run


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
    for depth in count(1):
        labels = [Path(*path.parts[-depth:]).as_posix() for path in paths]
        if len(set(labels)) == len(paths):
            break
    return labels


def _gather(paths: Sequence[Path]) -> dict[Path, list[Path]]:
    """What to read for each real path. Files of a recording that share a folder are read as one."""
    found = {each.resolve(): each for path in paths for each in _expand(path)}
    files_in = Counter(real.parent for real in found if real.is_file())
    sources: dict[Path, list[Path]] = {}
    for real, given in found.items():
        sources.setdefault(real.parent if real.is_file() and files_in[real.parent] > 1 else real, []).append(
            given
        )
    return sources


def load_runs(paths: Sequence[Path]) -> tuple[dict[str, Run], list[str]]:
    """Runs by label, and what a reader should know of them. A path may be a folder of runs."""
    sources = _gather(paths)
    runs, caveats = {}, []
    for label, given in zip(_labels(list(sources)), sources.values(), strict=True):
        if _is_run(given[0]):
            runs[label] = read_run(given[0])
            continue
        with counter("Messages read") as progress:
            parts, notes = recorded_runs(open_recordings(*given), progress)
        if not parts:
            raise InputError(f"{given[0]}: the recording holds no decision; the controller heard no plant")
        for number, run in enumerate(parts, 1):
            runs[label if len(parts) == 1 else f"{label} (ship {number})"] = run
        caveats += [f"{label}: {note}" for note in notes]
    return runs, caveats
