"""A mission's planned demand, as `forecast` messages."""

import math
from typing import Any

import numpy as np

from shipems_protocol.arrays import Floats, Integers
from shipems_protocol.bus.messages import FORECAST, MAX_MESSAGE_BYTES, Message, Source
from shipems_protocol.ship.mission import Mission
from shipems_protocol.ship.ship import Ship

# How often a sender should renew its forecast, in plant time.
RENEW_S = 60.0
# Lets one renewal be lost before the controller's view gets shorter.
MARGIN_S = 2 * RENEW_S
# A float takes 9 bytes in msgpack; the rest of the room is for ids.
VALUES_PER_MESSAGE = MAX_MESSAGE_BYTES // 32


def forecast_messages(source: Source, ship: Ship, mission: Mission, time_s: float) -> list[Message]:
    """The demand from `time_s` to beyond the controller's view. Empty once the mission is over."""
    control = ship.control
    period_s = control.period_s
    wanted = control.horizon_steps + math.ceil((control.lookahead_s + MARGIN_S) / period_s) + 1
    left = mission.steps(period_s) - math.floor(time_s / period_s + 1e-6)
    steps = min(wanted, left, VALUES_PER_MESSAGE)
    if steps <= 0:
        return []
    times_s = time_s + period_s * np.arange(steps)
    rows = mission.rows_at(times_s)
    ids = [load.id for load in ship.loads]
    loads_per_message = VALUES_PER_MESSAGE // steps
    messages = []
    for first in range(0, len(ids), loads_per_message):
        part = slice(first, first + loads_per_message)
        loads = dict(zip(ids[part], mission.demand_mw[rows, part].T.tolist(), strict=True))
        more = {"merge": True} if first else _mode_changes(mission, times_s, rows)
        messages.append(source.message(FORECAST, time_s, {"period_s": period_s, "loads": loads, **more}))
    return messages


def _mode_changes(mission: Mission, times_s: Floats, rows: Integers) -> dict[str, Any]:
    """The mode at the start and each change after it, where the mission sets modes."""
    if mission.modes is None:
        return {}
    changes: list[list[Any]] = []
    first = np.flatnonzero(np.diff(rows, prepend=-1))
    for time_s, row in zip(times_s[first].tolist(), rows[first].tolist(), strict=True):
        if not changes or changes[-1][1] != mission.modes[row]:
            changes.append([time_s, mission.modes[row]])
    return {"modes": changes}
