"""Finds a user's class. Only a UserClass causes an import, and only a command line or the API makes one."""

import importlib
import inspect
import sys
import traceback
import zlib
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import cast

from shipems_controller.policies.user.interface import Decider
from shipems_protocol.errors import InputError
from shipems_protocol.names import quote, suggest
from shipems_protocol.ship.ship import Ship

FORMS = "FILE.py:Name or module:Name"
# A script that calls sys.exit() has failed like any other. Ctrl-C still goes through.
FAILURES = (Exception, SystemExit)
# The policies' folders that have been put on the path.
_added: list[str] = []


@dataclass(frozen=True)
class UserClass:
    """Where a class is, or the class itself."""

    name: str
    # A file's whole path, or a module's name.
    place: Path | str = ""
    given: type[Decider] | None = None

    @classmethod
    def named(cls, text: str) -> "UserClass":
        """Checks the spelling and that a file is there, and runs nothing."""
        place, _, name = text.rpartition(":")
        if not place or not name.isidentifier():
            raise InputError(f"policy {quote(text)} names no class; write it as {FORMS}")
        if not place.lower().endswith(".py"):
            if not all(part.isidentifier() for part in place.split(".")):
                raise InputError(f"policy {quote(text)} names no .py file or module; write it as {FORMS}")
            return cls(name, place)
        if not (path := Path(place).expanduser()).is_file():
            raise InputError(
                f"{place}: no such file; `shipems init DIR --policy` writes a policy to start from"
            )
        return cls(name, path.absolute())

    def __str__(self) -> str:
        """Its name in a status, a run and a recording."""
        place = self.place.name if isinstance(self.place, Path) else self.place
        return f"{place}:{self.name}" if place else self.name

    def check(self) -> type[Decider]:
        """Runs the user's module. Raises InputError, with their traceback, if the class cannot serve."""
        found = self.given or self._load()
        self._check_call(found, "__init__(self, ship)")
        decide = getattr(found, "decide", None)
        takes_self = inspect.isfunction(inspect.getattr_static(found, "decide", None))
        self._check_call(decide, "decide(self, state)", 1 + takes_self)
        return found

    def make(self, ship: Ship) -> Decider:
        found = self.check()
        try:
            return found(ship)
        except FAILURES as error:
            raise InputError(f"policy {self} failed as it was made:\n{own_traceback(error)}") from None

    def _check_call(self, function: object, wanted: str, arguments: int = 1) -> None:
        if not callable(function) or inspect.iscoroutinefunction(function):
            raise InputError(f"policy {self} needs a plain method {wanted}")
        try:
            inspect.signature(function).bind(*[None] * arguments)
        except (TypeError, ValueError) as error:
            raise InputError(f"policy {self} needs {wanted}; calling its own fails with: {error}") from None

    def _load(self) -> type[Decider]:
        _look_in(self.place.parent if isinstance(self.place, Path) else Path.cwd())
        try:
            importlib.invalidate_caches()
            module = (
                _run_file(self.place) if isinstance(self.place, Path) else importlib.import_module(self.place)
            )
        except FAILURES as error:
            raise InputError(f"policy {self} could not be imported:\n{own_traceback(error)}") from None
        found = getattr(module, self.name, None)
        if not inspect.isclass(found):
            known = [
                name
                for name, each in vars(module).items()
                if inspect.isclass(each) and hasattr(each, "decide")
            ]
            remedy = suggest(self.name, known) if known else "it has none with a method decide(self, state)"
            raise InputError(f"{self.place} has no class {quote(self.name)}; {remedy}")
        return cast(type[Decider], found)


def _look_in(folder: Path) -> None:
    """Last on the path, so that what lies beside a policy hides nothing but another policy's modules."""
    if str(folder) in sys.path and str(folder) not in _added:
        return
    others = [entry for entry in _added if entry != str(folder)]
    # Two versions of one policy have modules of the same names, and each must get its own.
    clashing = {path.stem for path in folder.glob("*") if _home(path.stem) in others}
    for name in [name for name in sys.modules if name.partition(".")[0] in clashing]:
        del sys.modules[name]
    _added[:] = [str(folder), *others]
    sys.path[:] = [entry for entry in sys.path if entry not in _added] + _added


def _home(name: str) -> str:
    """The folder on the path from which a module or package was imported, if it has been."""
    spec = getattr(sys.modules.get(name), "__spec__", None)
    place = spec and next(iter(spec.submodule_search_locations or ()), spec.origin)
    return str(Path(place).parent) if place else ""


def _run_file(path: Path) -> ModuleType:
    """From the source each time, under a name that hides no other module."""
    module = ModuleType(f"_shipems_policy_{zlib.crc32(bytes(path)):08x}")
    module.__file__ = str(path)
    # Dataclasses and pickle look a class's module up by its name.
    sys.modules[module.__name__] = module
    exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
    return module


def own_frames(frames: traceback.StackSummary) -> traceback.StackSummary:
    """Less those of ours that lead up to the user's code."""
    ours = str(Path(__file__).parent)
    first = max((at + 1 for at, frame in enumerate(frames) if frame.filename.startswith(ours)), default=0)
    return traceback.StackSummary.from_list(
        [each for each in frames[first:] if "importlib" not in each.filename]
    )


def own_traceback(error: BaseException) -> str:
    described = traceback.TracebackException.from_exception(error)
    described.stack = own_frames(described.stack)
    return "".join(described.format()).rstrip()
