"""Modbus equipment, seen from the bridge. Each device has a thread, so a dead one holds up no other."""

import contextlib
import math
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from itertools import islice

import structlog

from shipems.bridge.far_side import Equipment, Frame, OwnClock, find
from shipems_protocol.logs import Throttle
from shipems_protocol.wire.addresses import Address
from shipems_protocol.wire.modbus_device import Connection, DeviceError, address_of
from shipems_protocol.wire.modbus_map import Device, ModbusMap

log = structlog.get_logger()

RETRY_S = 0.5


class _Poller(threading.Thread):
    """Reads one device on every tick, and writes to it as soon as there are setpoints."""

    def __init__(
        self, device: Device, address: Address, poll_s: float, rate_hz: float, tell: Callable[[], None]
    ) -> None:
        super().__init__(name=device.name, daemon=True)
        self.device, self._poll_s, self._interval_s, self._tell = device, poll_s, 1 / rate_hz, tell
        self._connection = Connection(device, address)
        self._log = log.bind(device=device.name, host=str(address), unit_id=device.settings.unit_id)
        points = [register.point for register in device.reads]
        self._clock, self._heartbeat = find(points, "time_s"), find(points, "heartbeat")
        self._beat, self._beat_s = math.nan, -math.inf
        self._orders: deque[Sequence[float]] = deque(maxlen=1)
        self._wake = threading.Event()
        self._stopping = self._failing = False
        self._throttle = Throttle()
        # The tick of the last poll, when it ended, and its values; None while the device is not believed.
        self.latest: tuple[float, float, list[float]] | None = None

    def order(self, values: Sequence[float]) -> None:
        if values:
            self._orders.append(values)
            self._wake.set()

    def stop(self) -> None:
        self._stopping = True
        self._wake.set()

    def run(self) -> None:
        poll_at_s = time.monotonic() if self.device.reads else math.inf
        write_at_s = 0.0
        while not self._stopping:
            due_s = min(poll_at_s, write_at_s if self._orders else math.inf)
            self._wake.wait(min(max(due_s - time.monotonic(), 0.0), 1.0))
            self._wake.clear()
            if self._orders and time.monotonic() >= write_at_s:
                write_at_s = time.monotonic() + self._interval_s
                self._write()
            if (now_s := time.monotonic()) >= poll_at_s:
                # Every device ticks together, so that whole periods fall on ticks.
                tick_s = math.floor(now_s / self._poll_s + 1e-6) * self._poll_s
                self._poll(tick_s)
                poll_at_s = time.monotonic() + RETRY_S if self._failing else tick_s + self._poll_s
        if self._orders:
            self._write()
        self._connection.close()

    def _write(self) -> None:
        try:
            self._connection.write(self._orders.pop())
        except DeviceError as error:
            if self._throttle.allows("write"):
                self._log.warning("cannot write to a device", reason=str(error))

    def _poll(self, tick_s: float) -> None:
        try:
            values = self._read()
            believed = self._is_beating(values)
        except DeviceError as error:
            self.latest, self._failing = None, True
            if self._throttle.allows("read"):
                self._log.warning("cannot read a device; its points are left out", reason=str(error))
            return
        if self._failing and self._throttle.allows("back"):
            self._log.info("a device answers again")
        self._failing = False
        self.latest = (tick_s, time.monotonic(), values) if believed else None
        self._tell()

    def _read(self) -> list[float]:
        registers, spans = self.device.reads, self._connection.read_spans
        cells = {}
        if self._clock is not None:
            # The clock is read first, and the rest only if it has moved: a simulator that steps between
            # two requests would otherwise give the new state under the old time.
            clock = registers[self._clock]
            first = [span for span in spans if span.holds(clock)] if clock.exponent is None else spans
            cells, spans = self._connection.read(first), [span for span in spans if span not in first]
            if self.latest and self._heartbeat is None and clock.read(cells) == self.latest[2][self._clock]:
                return self.latest[2]
        cells |= self._connection.read(spans)
        return [register.read(cells) for register in registers]

    def _is_beating(self, values: list[float]) -> bool:
        """A gateway goes on serving the last values of a device that has died. Only a change shows life."""
        if self._heartbeat is None:
            return True
        beat, now_s = values[self._heartbeat], time.monotonic()
        if not math.isnan(beat) and beat != self._beat:
            self._beat, self._beat_s = beat, now_s
        beating = now_s - self._beat_s <= self.device.settings.heartbeat_s
        if not beating and self._throttle.allows("heartbeat"):
            self._log.warning("a device's heartbeat has stopped; its points are left out")
        return beating


class ModbusEquipment(Equipment):
    """Its clock is the point `time_s` if a device has one, or else the bridge's own."""

    def __init__(self, modbus_map: ModbusMap, peer: str | None, period_s: float, rate_hz: float) -> None:
        addresses = [address_of(device, peer, "--peer") for device in modbus_map.devices]
        self.reads, self.writes = modbus_map.reads, modbus_map.writes
        self._time_place = find(self.reads, "time_s")
        self._own_clock = OwnClock()
        self._fresh_s = period_s + modbus_map.poll_s
        self._bell, self._ringer = socket.socketpair()
        self._bell.setblocking(False)
        self._ringer.setblocking(False)
        self._pollers = [
            _Poller(device, address, modbus_map.poll_s, rate_hz, self._ring)
            for device, address in zip(modbus_map.devices, addresses, strict=True)
        ]
        for poller in self._pollers:
            poller.start()

    @property
    def due_s(self) -> float:
        return math.inf

    def watched(self) -> list[int]:
        return [self._bell.fileno()]

    def read(self) -> Frame | None:
        for poller in self._pollers:
            if not poller.is_alive():
                raise RuntimeError(f"the thread for {poller.name} has died")
        try:
            self._bell.recv(2**16)
        except BlockingIOError:
            return None
        values: list[float] = []
        ticks_s, now_s = [], time.monotonic()
        for poller in self._pollers:
            if (latest := poller.latest) and now_s - latest[1] <= self._fresh_s:
                ticks_s.append(latest[0])
                values += latest[2]
            else:
                values += [math.nan] * len(poller.device.reads)
        if not ticks_s:
            return None
        time_s = self._own_clock.at(max(ticks_s)) if self._time_place is None else values[self._time_place]
        return None if math.isnan(time_s) else Frame(time_s, values)

    def write(self, values: Sequence[float]) -> None:
        rest = iter(values)
        for poller in self._pollers:
            poller.order(list(islice(rest, len(poller.device.writes))))

    def trouble(self) -> str:
        which = "no device answers" if self._time_place is None else "the device with time_s does not give it"
        return f"{which}; --probe reads each one once"

    def close(self) -> None:
        for poller in self._pollers:
            poller.stop()
        deadline_s = time.monotonic() + 2 * max(poller.device.settings.timeout_s for poller in self._pollers)
        for poller in self._pollers:
            poller.join(max(0.0, deadline_s - time.monotonic()))
        self._ringer.close()
        self._bell.close()

    def _ring(self) -> None:
        # A full socket has rung already, and a closed one has no listener.
        with contextlib.suppress(OSError):
            self._ringer.send(b"!")
