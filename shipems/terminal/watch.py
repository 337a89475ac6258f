"""What `shipems status` and the console share: hearing the controller's status, and the words for it."""

import math
from typing import cast

from shipems_protocol.bus.messages import STATUS, MessageError, decode
from shipems_protocol.bus.status import Status

REASONS = {
    "power": "short of power",
    "energy": "saving stored energy",
    "ramp": "sources still ramping",
    "line": "line at its limit",
    "reserve": "keeping the vital reserve",
    "off-time": "waiting out its off-time",
    "asking": "a heavy consumer, waiting for power",
    "order": "held off by order",
}
# The states in which a set may be off the bus with nothing wrong.
AT_EASE = ("standby", "starting", "stopping", "manual", "open", "closing")


def read_status(frames: list[bytes]) -> tuple[float, Status] | None:
    """The plant's time and the status, or None for another topic. Raises MessageError."""
    # A subscription is a prefix, so it also lets through topics that only begin this way.
    if frames[0] != STATUS.encode():
        return None
    message = decode(frames)
    if missing := sorted(Status.__required_keys__ - message.body.keys()):
        raise MessageError("malformed", f"it has no {missing[0]}")
    return message.time_s, cast(Status, message.body)


def without_nan(value: object) -> object:
    """JSON has no NaN or infinity, and a browser refuses the whole text for one. They become null."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: without_nan(inner) for key, inner in value.items()}
    return [without_nan(inner) for inner in value] if isinstance(value, list) else value
