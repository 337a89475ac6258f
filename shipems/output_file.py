"""A study's result file. It is written whole or not at all, and replaces another only when asked."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from shipems_protocol.errors import InputError


def check_file_free(path: Path, force: bool) -> None:
    """Refuse now what `write_file` would refuse after the work."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a file; give --out a file's name")
    if path.exists() and not force:
        raise InputError(f"{path} already exists; choose another --out, or add --force to replace it")
    parent = next(parent for parent in path.absolute().parents if parent.exists())
    if not parent.is_dir() or not os.access(parent, os.W_OK | os.X_OK):
        raise InputError(f"{path}: cannot write in {parent}; choose another --out")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write, which takes the file's place if the block ends well."""
    target = path.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".shipems-", dir=target.parent) as staging:
        draft = Path(staging, "draft")
        yield draft
        draft.replace(target)


def write_file(path: Path, text: str, force: bool) -> None:
    check_file_free(path, force)
    with replacing(path) as draft:
        # A folder's name need not be valid Unicode, and may be in the text.
        draft.write_text(text, encoding="utf-8", errors="replace")
