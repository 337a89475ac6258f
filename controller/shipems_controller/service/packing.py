"""Snapshots and plans as plain bytes. Pickling their many small arrays would take longer than solving."""

from typing import Any

import numpy as np

from shipems_controller.ship.snapshot import Plan, Snapshot

Packed = tuple[Any, ...]


def pack_snapshot(snapshot: Snapshot) -> Packed:
    return snapshot.time_s, snapshot.mode, [(array.tobytes(), array.dtype.char) for array in snapshot[2:]]


def unpack_snapshot(packed: Packed) -> Snapshot:
    return Snapshot(packed[0], packed[1], *[np.frombuffer(data, kind) for data, kind in packed[2]])


def pack_plan(plan: Plan) -> Packed:
    return plan.source_mw.tobytes(), plan.served.tobytes(), *plan[2:]


def unpack_plan(packed: Packed) -> Plan:
    return Plan(np.frombuffer(packed[0]), np.frombuffer(packed[1]), *packed[2:])
