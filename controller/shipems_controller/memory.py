"""All that the controller remembers, as one value that is keyed by device id.

A class lists what it keeps in `REMEMBERS`. A reload, a restart and a standby then all take the same path.
"""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any, ClassVar, Literal

import msgpack
import numpy as np

from shipems_protocol.ship.ship import Ship

FORMAT = 1
# An array or list whose last axis runs over those devices; a `whole` value of plain numbers, text, lists,
# maps and arrays; or a `part` that has a REMEMBERS of its own.
Kind = Literal[
    "generators", "storage", "sources", "lines", "switched", "loads", "metered", "devices", "buses",
    "whole", "part",
]  # fmt: skip
# Each stored key, with the attribute that it fills. Keys are in users' files: rename attributes, never keys.
Remembers = Mapping[str, tuple[str, Kind]]
# Keys that a release wrote, and that bind no later command. They must not be given a new meaning.
RETIRED = frozenset(
    {
        "intake.succession.devices",
        "intake.succession.challenged_s",
        "foresight.shortages.owed_mj",
        "foresight.shortages.deepest_mj",
        "estimator.sound",
        "estimator.sources.exact",
        *(f"estimator.load_meters.{key}" for key in ("books_before_mw", "books_mw", "jump_mw")),
        *(
            f"estimator.load_meters.watch.{key}"
            for key in ("books_then_mw", "change_mw", "changes", "read_mw", "repeats", "turns", "way")
        ),
    }
)
_ARRAY = 1


class Remembering:
    """To remember an object of another type, name a property that gives and takes it as a plain value."""

    REMEMBERS: ClassVar[Remembers] = {}

    def restored(self) -> None:
        """Work out again whatever follows from what was restored, perhaps from another ship file."""


@dataclass(frozen=True)
class Memory:
    """It shares nothing with the controller that it came from, so another thread may keep it."""

    # For each kind of array, the device at each place.
    ids: dict[str, list[str]]
    values: dict[str, Any]

    def to_bytes(self) -> bytes:
        return msgpack.packb({"format": FORMAT, "ids": self.ids, "values": self.values}, default=_pack)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Memory":
        """Raises ValueError if it is damaged, or of a later format."""
        try:
            body = msgpack.unpackb(data, ext_hook=_unpack, strict_map_key=False)
            if body["format"] != FORMAT:
                raise ValueError(f"its format is {body['format']!r:.20}, and this shipems reads {FORMAT}")
            return cls(dict(body["ids"]), dict(body["values"]))
        except (TypeError, KeyError, msgpack.UnpackException) as error:
            raise ValueError(f"it is not a controller's memory: {error!r:.200}") from error


def device_ids(ship: Ship) -> dict[str, list[str]]:
    """With its kind, since another ship file may give a generator's id to a load."""
    generators, storage, lines, loads = (
        [f"{kind}/{device.id}" for device in getattr(ship, kind)]
        for kind in ("generators", "storage", "lines", "loads")
    )
    return {
        "generators": generators,
        "storage": storage,
        "sources": generators + storage,
        "lines": lines,
        "switched": generators + storage + lines,
        "loads": loads,
        "metered": generators + storage + loads,
        "devices": generators + storage + lines + loads,
        "buses": list(ship.buses),
    }


def save(root: Remembering, ids: dict[str, list[str]], leave_out: tuple[str, ...] = ()) -> Memory:
    """`leave_out` holds paths; one that ends in a dot stands for a whole part."""
    values = {}
    parts = tuple(path for path in leave_out if path.endswith("."))
    for path, owner, name, kind in _fields(root, ""):
        if path in leave_out or path.startswith(parts):
            continue
        value = getattr(owner, name)
        values[path] = copy.deepcopy(value) if kind == "whole" else np.array(value)
    return Memory(ids, values)


def restore(root: Remembering, ids: dict[str, list[str]], memory: Memory) -> list[str]:
    """Devices and fields that the memory lacks stay as they are. Returns the keys that nothing took."""
    _restore(root, ids, memory, "")
    return sorted(memory.values.keys() - {path for path, *_ in _fields(root, "")} - RETIRED)


def _restore(owner: Remembering, ids: dict[str, list[str]], memory: Memory, prefix: str) -> None:
    for key, (name, kind) in owner.REMEMBERS.items():
        path, (holder, name) = prefix + key, _holder(owner, name)
        if kind == "part":
            if (part := getattr(holder, name)) is not None:
                _restore(part, ids, memory, f"{path}.")
        elif path not in memory.values:
            continue
        elif kind == "whole":
            setattr(holder, name, copy.deepcopy(memory.values[path]))
        else:
            now = getattr(holder, name)
            merged = by_id(np.array(now), ids[kind], memory.values[path], memory.ids[kind])
            setattr(holder, name, merged.tolist() if isinstance(now, list) else merged)
    owner.restored()


def by_id(fresh: Any, ids: list[str], old: Any, old_ids: list[str]) -> Any:
    """`fresh`, with the old value of each device that is in both lists."""
    # A history's length follows the period, which a new ship file may change.
    if fresh.shape[:-1] == old.shape[:-1]:
        places = {name: at for at, name in enumerate(old_ids)}
        here = [at for at, name in enumerate(ids) if name in places]
        fresh[..., here] = old[..., [places[ids[at]] for at in here]]
    return fresh


def _holder(owner: object, name: str) -> tuple[object, str]:
    """A dotted name reaches a field that has moved to another object since its key was given."""
    *way, name = name.split(".")
    return reduce(getattr, way, owner), name


def _fields(owner: Remembering, prefix: str) -> Iterator[tuple[str, object, str, Kind]]:
    for key, (name, kind) in owner.REMEMBERS.items():
        path, (holder, name) = prefix + key, _holder(owner, name)
        if kind != "part":
            yield path, holder, name, kind
        elif (part := getattr(holder, name)) is not None:
            yield from _fields(part, f"{path}.")


def _pack(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    if not isinstance(value, np.ndarray):
        raise TypeError(f"a {type(value).__name__} cannot be remembered")
    return msgpack.ExtType(_ARRAY, msgpack.packb([value.dtype.str, value.shape, value.tobytes()]))


def _unpack(_code: int, data: bytes) -> object:
    kind, shape, content = msgpack.unpackb(data)
    return np.frombuffer(content, kind).reshape(shape).copy()
