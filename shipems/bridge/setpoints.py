"""The controller's last command, as the values to write."""

import math
from collections.abc import Sequence

import structlog

from shipems.bridge.far_side import Order
from shipems_protocol.bus.messages import Command
from shipems_protocol.logs import Throttle
from shipems_protocol.wire.points import Point
from shipems_protocol.wire.signals import Signal

log = structlog.get_logger()


class Setpoints:
    """Nothing before the first command; after a lapse, the last values with `valid` at 0."""

    def __init__(self, points: Sequence[Point], period_s: float) -> None:
        self._signals = [point.signal for point in points]
        # Longer than a period, so that a repeat does not cross the answer that a simulator is waiting for.
        self._repeat_s = min(1.5 * period_s, 1.0)
        self._held: list[float] | None = None
        self._lapses_s = math.inf
        self._write_s = math.inf
        self._beats = 0
        self._throttle = Throttle()
        self.valid = False
        self.mode = 0
        # Where each set, line and second feed stood when last read.
        self.online: dict[str, bool] = {}

    @property
    def due_s(self) -> float:
        return min(self._write_s, self._lapses_s)

    def accept(self, command: Command, now_s: float) -> None:
        held = self._held or [math.nan] * len(self._signals)
        values = [
            self._value(signal, command, last) for signal, last in zip(self._signals, held, strict=True)
        ]
        for signal, value in zip(self._signals, values, strict=True):
            if math.isnan(value):
                # Any number in its place would be obeyed.
                if self._throttle.allows("unknown"):
                    log.error("the controller gives no setpoint; has it this ship file?", point=signal.name)
                return
        if not self.valid:
            log.info("sending setpoints", time_s=command.time_s)
        self._held, self.valid = values, True
        self._write_s, self._lapses_s = now_s, now_s + command.valid_s

    def lapse(self, now_s: float) -> None:
        if self.valid:
            self.valid, self._write_s, self._lapses_s = False, now_s, math.inf

    def take(self, now_s: float) -> Order | None:
        """What to write now, if anything."""
        if now_s >= self._lapses_s:
            log.warning("the command has lapsed; valid is 0 and the last setpoints are held")
            self.lapse(now_s)
        if self._held is None or now_s < self._write_s:
            return None
        self._write_s = now_s + self._repeat_s
        # The heartbeat stops with the command, so that equipment with no `valid` learns of a lapse.
        self._beats += self.valid
        own = {"valid": float(self.valid), "heartbeat": self._beats, "mode": self.mode}
        if not self.valid:
            self._held = [
                self._left_running(signal, last) if signal.field == "run" else last
                for signal, last in zip(self._signals, self._held, strict=True)
            ]
        pairs = zip(self._signals, self._held, strict=True)
        return Order([own.get(signal.field, value) for signal, value in pairs], self.valid, self._lapses_s)

    def _value(self, signal: Signal, command: Command, last: float) -> float:
        if not signal.device:
            return command.time_s if signal.field == "time_s" else 0.0
        if signal.field == "run":
            return float(command.run.get(signal.device, self._left_running(signal, last)))
        if signal.kind == "flag":
            # With no order, a breaker is told to stay as it is.
            last = float(self.online.get(signal.device, last))
        elif signal.otherwise is not None:
            last = signal.otherwise
        value = float(getattr(command, signal.group).get(signal.device, last))
        if signal.on_trip:
            armed: dict[str, dict[str, float]] = getattr(command, signal.field)
            return min(value, armed.get(signal.on_trip, {}).get(signal.device, value))
        return value

    def _left_running(self, signal: Signal, last: float) -> float:
        """With no order for it, a set is not stopped, even one that someone else has started."""
        online = self.online.get(signal.device, math.nan)
        return float(online) if online is True or math.isnan(last) else last
