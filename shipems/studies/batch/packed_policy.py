"""A user's policy with the files that it needs, for a worker that has none of them."""

import ast
import re
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from shipems.studies.batch.ledger import fingerprint
from shipems_controller.policies.catalogue import Choice
from shipems_controller.policies.user.loading import UserClass

# Folders below a policy's own. A limit, since links may form a loop.
DEEPEST = 6


@dataclass(frozen=True)
class PackedPolicy:
    """The files also tell a ledger when the policy has been edited, or its agent trained again."""

    choice: Choice
    files: dict[str, bytes]
    # Whether to run it from these files, and not from where it lies.
    travels: bool = False

    def unpack(self) -> Choice:
        """In a worker."""
        if not (self.travels and isinstance(self.choice, UserClass) and isinstance(self.choice.place, Path)):
            return self.choice
        root = Path(_scratch().name)
        folder = root / fingerprint(self.files)[:16]
        if not folder.exists():
            draft = Path(tempfile.mkdtemp(dir=root))
            for name, content in self.files.items():
                (draft / name).parent.mkdir(parents=True, exist_ok=True)
                (draft / name).write_bytes(content)
            draft.rename(folder)
        return UserClass(self.choice.name, folder / self.choice.place.name)


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    """Removed when the worker ends."""
    return tempfile.TemporaryDirectory(prefix="shipems-")


def pack(choice: Choice, *, travels: bool = False) -> PackedPolicy:
    """A policy's file, and those in or below its folder that it imports or names."""
    if not isinstance(choice, UserClass):
        return PackedPolicy(choice, {})
    if isinstance(choice.place, Path):
        start = choice.place
    else:
        start = Path(getattr(sys.modules.get(choice.place), "__file__", None) or "")
    files: dict[str, bytes] = {}
    names, found = {"__init__.py"}, [start] if start.is_file() else []
    while found:
        for path in found:
            content = files[path.relative_to(start.parent).as_posix()] = path.read_bytes()
            if path.suffix.lower() == ".py":
                names.update(_named_in(content))
        # Beside an installed module lie all the other packages.
        named = _named_files(start.parent, names, DEEPEST if isinstance(choice.place, Path) else 0)
        found = [path for path in named if path.relative_to(start.parent).as_posix() not in files]
    return PackedPolicy(choice, dict(sorted(files.items())), travels)


def _named_files(folder: Path, names: set[str], depth: int) -> Iterator[Path]:
    """Each part of the path must be named, so that to mention a folder is not to send all that is in it."""
    for path in folder.iterdir():
        if path.name in names and path.is_file():
            yield path
        elif path.name in names and path.is_dir() and depth:
            yield from _named_files(path, names, depth - 1)


def _named_in(source: bytes) -> Iterator[str]:
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        # If it is ever imported, the run says what is wrong with it.
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            # stable-baselines3 adds the ending by itself.
            yield from re.split(r"[/\\]", f"{node.value}/{node.value}.zip")
        elif isinstance(node, ast.alias | ast.ImportFrom):
            dotted = node.name if isinstance(node, ast.alias) else node.module or ""
            yield from (part + ending for part in dotted.split(".") for ending in ("", ".py"))
