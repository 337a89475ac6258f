"""Polls one Modbus device, and judges whether it is alive."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

from shipems.bridge.far_side import find
from shipems_protocol.wire.modbus_device import Connection, Replies
from shipems_protocol.wire.modbus_link import DeviceError
from shipems_protocol.wire.modbus_map import Device
from shipems_protocol.wire.registers import Span


class Poll(NamedTuple):
    tick_s: float
    ended_s: float
    values: list[float]


class Reader:
    """`between` is called before each request, since a slow device may take seconds over a poll."""

    def __init__(self, device: Device, connection: Connection, between: Callable[[], None]) -> None:
        self._device, self._connection, self._between = device, connection, between
        points = [register.point for register in device.reads]
        self._clock, self._heartbeat = find(points, "time_s"), find(points, "heartbeat")
        self._breakers = sorted({each.span for each in device.reads if each.point.signal.field == "online"})
        self._beat, self._beat_s = math.nan, -math.inf
        self._first_read_s = math.inf
        self._refusal = ""
        # None while the device is not believed.
        self.latest: Poll | None = None
        self.failing = False
        # For the operator; empty while all is well.
        self.problem = ""

    def poll(self, tick_s: float) -> None:
        try:
            values = self._read()
        except DeviceError as error:
            self.latest, self.failing, self.problem = None, True, f"cannot be read: {error}"
            # A gateway that has restarted serves other numbers, and that change is no sign of life.
            self._beat = math.nan
            return
        now_s = time.monotonic()
        self._first_read_s = min(self._first_read_s, now_s)
        beating = self._is_beating(values, now_s)
        self.latest, self.failing = Poll(tick_s, now_s, values) if beating else None, False
        if not beating and now_s - self._first_read_s > self._device.settings.heartbeat_s:
            self.problem = "is not believed: its heartbeat has stopped"
        else:
            self.problem = self._refusal and f"refuses a read: {self._refusal}"

    def _read(self) -> list[float]:
        registers, spans = self._device.reads, self._connection.read_spans
        replies = Replies({}, {})
        if self._clock is not None:
            # The clock is read first, and the rest only if it has moved: a simulator that steps between
            # two requests would otherwise give the new state under the old time.
            clock = registers[self._clock]
            first = [span for span in spans if span.covers(clock.span)] if clock.exponent is None else spans
            self._ask(first, replies)
            spans, latest = [span for span in spans if span not in first], self.latest
            if latest and self._heartbeat is None and clock.read(replies.cells) == latest.values[self._clock]:
                return latest.values
        self._ask(spans, replies)
        # A trip often takes its device's meters with it, and must be heard though they are refused.
        refused = [span for span in replies.refused if span.count > 1]
        self._ask([one for one in self._breakers if any(span.covers(one) for span in refused)], replies)
        self._refusal = next(iter(replies.refused.values()), "")
        if not replies.cells:
            raise DeviceError(self._refusal)
        return [register.read(replies.cells) for register in registers]

    def _ask(self, spans: list[Span], replies: Replies) -> None:
        more = self._connection.read_each(spans, self._between)
        replies.cells.update(more.cells)
        replies.refused.update(more.refused)

    def _is_beating(self, values: list[float], now_s: float) -> bool:
        """A gateway goes on serving the last values of a device that has died. Only a change shows life."""
        if self._heartbeat is None:
            return True
        last, self._beat = self._beat, values[self._heartbeat]
        if abs(self._beat - last) > 0:
            self._beat_s = now_s
        return now_s - self._beat_s <= self._device.settings.heartbeat_s
