"""What the bridge's loop needs from the far side, whatever it speaks."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from shipems_protocol.wire.points import Point


@dataclass(frozen=True, slots=True)
class Frame:
    """One value for each point that is read, in the bus's units; NaN where there is none."""

    time_s: float
    values: Sequence[float]
    # It lay behind so many others that the kernel may have dropped newer ones.
    piled_up: bool = False


@dataclass(frozen=True, slots=True)
class Order:
    """One value for each point that is written. Unless it is `valid`, they are those of a lapsed command."""

    values: Sequence[float]
    valid: bool
    # By the monotonic clock.
    lapses_s: float


class Equipment(Protocol):
    """No method blocks, but `close`."""

    reads: Sequence[Point]
    writes: Sequence[Point]

    @property
    def due_s(self) -> float:
        """The monotonic time at which `read` must be called even if nothing arrives."""

    def watched(self) -> list[int]:
        """The descriptors that become readable when `read` has work."""

    def read(self) -> Frame | None:
        """The newest frame, if one has come since the last call."""

    def write(self, order: Order) -> None: ...

    def alarms(self) -> list[str]:
        """What is wrong now that only this side can know."""

    def trouble(self) -> str:
        """What to look at when no frames come."""

    def close(self) -> None:
        """Let the last write out, then close."""


def find(points: Sequence[Point], field: str) -> int | None:
    """The place of a point that belongs to no device, such as `time_s`."""
    return next((place for place, point in enumerate(points) if point.signal.field == field), None)


class OwnClock:
    """For equipment with no clock: Unix time, so that several bridges agree, but never stepped."""

    def __init__(self) -> None:
        self._epoch_s = time.time() - time.monotonic()

    def at(self, monotonic_s: float) -> float:
        return self._epoch_s + monotonic_s
