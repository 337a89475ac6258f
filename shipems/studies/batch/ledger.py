"""The results of a study that is not finished yet, kept by what was run, so that it can go on from them."""

import hashlib
import json
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from datetime import datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from shipems_protocol.errors import InputError

FORMAT = 1
# Another release may decide otherwise, so its results are not mixed with this one's.
RELEASE = metadata.version("shipems")


def fingerprint(value: object) -> str:
    """The same for equal values in any process, which a pickle is not."""
    digest = hashlib.sha256(RELEASE.encode())
    for piece in _pieces(value):
        digest.update(b"%d:" % len(piece) + piece)
    return digest.hexdigest()


def _pieces(value: object) -> Iterator[bytes]:
    if isinstance(value, np.ndarray):
        yield from (f"{value.dtype}{value.shape}".encode(), value.tobytes())
    elif isinstance(value, BaseModel):
        yield value.model_dump_json().encode()
    elif is_dataclass(value) and not isinstance(value, type):
        yield from _pieces({field.name: getattr(value, field.name) for field in fields(value)})
    elif isinstance(value, Mapping):
        yield from _pieces(list(value.items()))
    elif isinstance(value, list | tuple):
        yield b"%d" % len(value)
        for item in value:
            yield from _pieces(item)
    elif isinstance(value, bytes):
        yield value
    elif isinstance(value, str | int | float | Path | datetime | None):
        yield ascii(value).encode()
    elif name := getattr(value, "__qualname__", None):
        yield f"{value.__module__}.{name}".encode()
    else:
        raise TypeError(f"a task cannot be given a {type(value).__name__}")


class Ledger:
    """Results are JSON. Each is stored as it comes, so nothing finished is lost however the command ends."""

    def __init__(self, path: Path) -> None:
        self.path = path
        path.parent.mkdir(parents=True, exist_ok=True)
        with self._explained():
            self._store = sqlite3.connect(path, isolation_level=None)
            found = self._store.execute("PRAGMA user_version").fetchone()[0]
            if found > FORMAT:
                raise InputError(f"{path}: format is {found}, and this shipems reads {FORMAT}; upgrade it")
            self._store.execute(f"PRAGMA user_version = {FORMAT}")
            self._store.execute("CREATE TABLE IF NOT EXISTS results (key TEXT PRIMARY KEY, result TEXT)")

    def count(self) -> int:
        with self._explained():
            return int(self._store.execute("SELECT count(*) FROM results").fetchone()[0])

    def __contains__(self, key: str) -> bool:
        return self._text(key) is not None

    def __getitem__(self, key: str) -> Any:
        return json.loads(self._text(key) or "")

    def keep(self, key: str, result: object) -> Any:
        """Returns it as it will be read back, so that resuming changes nothing."""
        text = json.dumps(result)
        with self._explained():
            self._store.execute("INSERT OR REPLACE INTO results VALUES (?, ?)", (key, text))
        return json.loads(text)

    def close(self, *, discard: bool = False) -> None:
        self._store.close()
        if discard:
            self.path.unlink(missing_ok=True)

    def _text(self, key: str) -> str | None:
        with self._explained():
            row = self._store.execute("SELECT result FROM results WHERE key = ?", (key,)).fetchone()
        return str(row[0]) if row else None

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            raise OSError(f"{self.path}: cannot keep results there ({error})") from error
        except sqlite3.DatabaseError as error:
            raise InputError(f"{self.path}: damaged ({error}); delete it to start afresh") from error
