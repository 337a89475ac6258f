"""A user's policy with the files that it needs, for a worker that has none of them."""

import ast
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from shipems.studies.batch.ledger import fingerprint
from shipems_controller.policies.catalogue import Choice
from shipems_controller.policies.user.loading import UserClass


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
                (draft / name).write_bytes(content)
            try:
                draft.rename(folder)
            except OSError:
                # Another of the worker's threads was first.
                if not folder.exists():
                    raise
        _forget_others(root, folder)
        return UserClass(self.choice.name, folder / self.choice.place.name)


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    """Removed when the worker ends."""
    return tempfile.TemporaryDirectory(prefix="shipems-")


def _forget_others(root: Path, folder: Path) -> None:
    """A worker outlives a study, and must not import an earlier policy's module of the same name."""
    for path in folder.glob("*.py"):
        home = Path(getattr(sys.modules.get(path.stem), "__file__", None) or "").parent
        if home.parent == root and home != folder:
            sys.modules.pop(path.stem, None)
    sys.path[:] = [entry for entry in sys.path if Path(entry).parent != root or Path(entry) == folder]


def pack(choice: Choice, *, travels: bool = False) -> PackedPolicy:
    """A policy's file, and those beside it that it imports or names."""
    if not isinstance(choice, UserClass):
        return PackedPolicy(choice, {})
    if isinstance(choice.place, Path):
        start = choice.place
    else:
        start = Path(getattr(sys.modules.get(choice.place), "__file__", None) or "")
    files: dict[str, bytes] = {}
    waiting = [start] if start.is_file() else []
    beside = {path.name: path for path in start.parent.iterdir() if path.is_file()} if waiting else {}
    while waiting:
        if (path := waiting.pop()).name not in files:
            files[path.name] = path.read_bytes()
            if path.suffix.lower() == ".py":
                waiting += [beside[name] for name in _named_in(files[path.name]) if name in beside]
    return PackedPolicy(choice, dict(sorted(files.items())), travels)


def _named_in(source: bytes) -> Iterator[str]:
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        # If it is ever imported, the run says what is wrong with it.
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            # stable-baselines3 adds the ending by itself.
            yield from (node.value, f"{node.value}.zip")
        elif isinstance(node, ast.Import):
            yield from (f"{alias.name}.py" for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield f"{node.module}.py"
