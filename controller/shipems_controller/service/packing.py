"""Snapshots and plans as plain bytes. Pickling their many small arrays would take longer than solving."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from shipems_controller.ship.snapshot import Plan, Snapshot

# For each field, a flat array's type and bytes, or None and any other value.
Packed = list[tuple[str | None, Any]]


def pack(fields: Snapshot | Plan) -> Packed:
    return [
        (value.dtype.char, value.tobytes())
        if type(value) is np.ndarray and value.ndim == 1
        else (None, value)
        for value in fields
    ]


def _unpack(packed: Packed) -> Iterable[Any]:
    return [value if kind is None else np.frombuffer(value, kind) for kind, value in packed]


def unpack_snapshot(packed: Packed) -> Snapshot:
    return Snapshot(*_unpack(packed))


def unpack_plan(packed: Packed) -> Plan:
    return Plan(*_unpack(packed))
