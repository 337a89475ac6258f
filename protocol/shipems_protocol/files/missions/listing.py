"""Which of a folder's entries are missions."""

import re
from collections.abc import Sequence
from pathlib import Path

from shipems_protocol.errors import InputError

ENDINGS = (".csv", ".tsv", ".txt", ".xlsx")


def list_missions(folder: Path, others: Sequence[Path | None] = ()) -> tuple[list[Path], list[str]]:
    """A folder's missions in order of name, and the names passed over. `others` are known to be none."""
    if not folder.is_dir():
        remedy = "for one file, use --mission" if folder.exists() else "name one that holds mission files"
        raise InputError(f"--missions: {folder} is not a folder; {remedy}")
    known = {path.resolve() for path in others if path}
    # Excel marks an open workbook with a file whose name begins ~$.
    seen = [
        path
        for path in folder.iterdir()
        if not path.name.startswith((".", "~$")) and path.resolve() not in known
    ]
    missions = {path for path in seen if path.is_dir() or path.suffix.lower() in ENDINGS}
    if not missions:
        raise InputError(f"{folder} holds no {', '.join(ENDINGS)} file, so no mission")
    return sorted(missions, key=_natural), sorted(path.name for path in seen if path not in missions)


def _natural(path: Path) -> tuple[str, str]:
    """So that day2 comes before day10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), path.name.casefold()), path.name
