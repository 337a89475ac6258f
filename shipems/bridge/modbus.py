"""Modbus equipment, seen from the bridge. Each device has a thread, so a dead one holds up no other."""

import contextlib
import math
import socket
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from itertools import islice

import structlog

from shipems.bridge.far_side import Equipment, Frame, Order, OwnClock, find
from shipems.bridge.modbus_actions import Actions
from shipems.bridge.modbus_reader import Reader
from shipems.bridge.modbus_writer import Writer
from shipems_protocol.logs import Throttle
from shipems_protocol.wire.modbus_device import Connection
from shipems_protocol.wire.modbus_entries import CONTROL
from shipems_protocol.wire.modbus_link import DeviceError, Link, links_to
from shipems_protocol.wire.modbus_map import Device, ModbusMap

log = structlog.get_logger()

RETRY_S = 0.5
LAST_TRIES, LAST_RETRY_S = 3, 0.1
# Enough for the request in hand and for lowering `valid`, each with a new connection, and one more try.
CLOSING_TIMEOUTS = 10
# Within the TimeoutStopSec of its systemd unit.
MOST_CLOSING_S = 10.0
# By then the controller has heard of a device, and a command has come if one will.
SETTLING_PERIODS = 2


class _StoppingError(Exception):
    """The bridge is stopping, so the rest of a poll is not wanted."""


class _Poller(threading.Thread):
    """Reads one device on every tick, and writes to it as soon as there are setpoints."""

    def __init__(
        self,
        device: Device,
        link: Link,
        *,
        poll_s: float,
        period_s: float,
        rate_hz: float,
        tell: Callable[[], None],
        online: Callable[[str], float],
    ) -> None:
        super().__init__(name=device.name, daemon=True)
        self.device, self._poll_s, self._interval_s, self._tell = device, poll_s, 1 / rate_hz, tell
        self._settling_s = SETTLING_PERIODS * period_s + poll_s
        self._connection = Connection(device, link)
        self.writer = Writer(device, self._connection)
        self.reader = Reader(device, self._connection, self._between_reads)
        self.actions = Actions(device, self._connection, online, self._settling_s)
        self._log = log.bind(device=device.name, host=link.place, unit_id=device.settings.unit_id)
        # The controller's setpoint for a source that it has never heard is 0, which must not be obeyed.
        self._withheld_until_s = math.inf if device.reads else -math.inf
        self._leftover_s = time.monotonic() + self._settling_s
        self._wake = threading.Event()
        self._stopping = self.was_commanded = False
        self._throttle = Throttle()
        self._logged: dict[str, str] = {}

    def order(self, order: Order) -> None:
        if order.values or self.device.actions:
            self.writer.give(order)
            self._wake.set()

    def stop(self) -> None:
        self._stopping = True
        self._wake.set()

    def run(self) -> None:
        try:
            with contextlib.suppress(_StoppingError):
                self._serve()
        finally:
            self._leave()

    def _serve(self) -> None:
        poll_at_s = time.monotonic() if self.device.reads else math.inf
        write_at_s, writer = 0.0, self.writer
        while not self._stopping:
            due_s = min(poll_at_s, write_at_s if writer.has_work else math.inf)
            self._wake.wait(min(max(due_s - time.monotonic(), 0.0), 1.0))
            self._wake.clear()
            self._let_go_if_lapsed()
            if writer.has_work and (now_s := time.monotonic()) >= write_at_s and not self._stopping:
                write_at_s = now_s + self._interval_s
                self._command(writer.take(), withheld=now_s < self._withheld_until_s)
            if (now_s := time.monotonic()) >= poll_at_s:
                # Every device ticks together, so that whole periods fall on ticks.
                tick_s = math.floor(now_s / self._poll_s + 1e-6) * self._poll_s
                self._poll(tick_s)
                poll_at_s = time.monotonic() + RETRY_S if self.reader.failing else tick_s + self._poll_s
            self._clear_leftover()
            self._note("read", self.reader.problem)
            self._note("write", writer.problem)
            self._note("action", self.actions.problem)

    def _command(self, order: Order, *, withheld: bool) -> None:
        ready = order.valid and not withheld and self._is_set_up()
        self.writer.write(order, withheld=not ready)
        if ready:
            self.was_commanded = True
            self.actions.switch(order, lambda: self._has_lapsed or self._stopping)

    def _is_set_up(self) -> bool:
        """A device that is away is set up when it returns, and not on each try to reach it."""
        if self.reader.failing and any(action.on == CONTROL for action in self.device.actions):
            return False
        return self.actions.take_control()

    @property
    def _has_lapsed(self) -> bool:
        return (newest := self.writer.newest) is not None and not newest.valid

    def _let_go_if_lapsed(self) -> None:
        self.writer.lower_if_lapsed()
        if self._has_lapsed:
            self.actions.release()

    def _poll(self, tick_s: float) -> None:
        self.reader.poll(tick_s)
        if (latest := self.reader.latest) and self._withheld_until_s == math.inf:
            self._withheld_until_s = latest.ended_s + (self._settling_s if self.writer.newest else 0.0)
        if not self.reader.failing:
            self._tell()

    def _between_reads(self) -> None:
        if self._stopping:
            raise _StoppingError
        self._let_go_if_lapsed()

    def _clear_leftover(self) -> None:
        if self.writer.newest or self.reader.failing or time.monotonic() < self._leftover_s:
            return
        with contextlib.suppress(DeviceError):
            self.writer.lower_if_left_raised()
            if not self.writer.raised:
                self._leftover_s = math.inf
        self._leftover_s = max(self._leftover_s, time.monotonic() + RETRY_S)

    def _leave(self) -> None:
        for tries in range(LAST_TRIES):
            if tries and (self.writer.raised or self.actions.owes_lapse):
                time.sleep(LAST_RETRY_S)
            if self.writer.raised:
                self.writer.problem = self.writer.lower()
            self.actions.release(at_once=True)
        self._connection.close()

    def _note(self, kind: str, problem: str) -> None:
        if problem and self._throttle.allows(kind):
            self._logged[kind] = problem
            self._log.warning(f"a device {problem}")
        elif not problem and self._logged.pop(kind, ""):
            self._log.info(f"a device takes each {kind} again")


class ModbusEquipment(Equipment):
    """Its clock is the point `time_s` if a device has one, or else the bridge's own."""

    def __init__(self, modbus_map: ModbusMap, peer: str | None, period_s: float, rate_hz: float) -> None:
        links = links_to(modbus_map.devices, peer)
        self._add_up = modbus_map.add_up
        self.reads, self.writes = modbus_map.reads, modbus_map.writes
        self._time_place = find(self.reads, "time_s")
        self._own_clock = OwnClock()
        self._fresh_s = period_s + modbus_map.poll_s
        self._bell, self._ringer = socket.socketpair()
        self._bell.setblocking(False)
        self._ringer.setblocking(False)
        self._pollers = [
            _Poller(
                device,
                link,
                poll_s=modbus_map.poll_s,
                period_s=period_s,
                rate_hz=rate_hz,
                tell=self._ring,
                online=self._online,
            )
            for device, link in zip(modbus_map.devices, links, strict=True)
        ]
        self._breakers = {
            register.point.signal.device: (poller.reader, place)
            for poller in self._pollers
            for place, register in enumerate(poller.device.reads)
            if register.point.signal.field == "online"
        }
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
            if (latest := poller.reader.latest) and now_s - latest.ended_s <= self._fresh_s:
                ticks_s.append(latest.tick_s)
                values += latest.values
            else:
                values += [math.nan] * len(poller.device.reads)
        if not ticks_s:
            return None
        values = self._add_up(values)
        time_s = self._own_clock.at(max(ticks_s)) if self._time_place is None else values[self._time_place]
        return None if math.isnan(time_s) else Frame(time_s, values)

    def write(self, order: Order) -> None:
        rest = iter(order.values)
        for poller in self._pollers:
            poller.order(replace(order, values=list(islice(rest, len(poller.device.commanded)))))

    def alarms(self) -> list[str]:
        """Failed writes come first: the controller sees a failed read for itself."""
        problems = [(poller.name, poller.writer.problem) for poller in self._pollers]
        problems += [(poller.name, poller.actions.problem) for poller in self._pollers]
        problems += [(poller.name, poller.reader.problem) for poller in self._pollers]
        return [f"Modbus {name} {problem}" for name, problem in problems if problem]

    def trouble(self) -> str:
        which = "no device answers" if self._time_place is None else "the device with time_s does not give it"
        return f"{which}; --probe reads each one once"

    def close(self) -> None:
        for poller in self._pollers:
            poller.stop()
        timeout_s = max(poller.device.settings.timeout_s for poller in self._pollers)
        deadline_s = time.monotonic() + min(CLOSING_TIMEOUTS * timeout_s, MOST_CLOSING_S)
        for poller in self._pollers:
            poller.join(max(0.0, deadline_s - time.monotonic()))
        for problem in self.unreleased():
            log.error(problem)
        self._ringer.close()
        self._bell.close()

    def unreleased(self) -> list[str]:
        """After `close`: the devices that may still be obeying."""
        raised = (each for each in self._pollers if each.writer.raised)
        owing = (each for each in self._pollers if each.actions.owes_lapse)
        return [
            f"valid may still be 1 on {each.name}: {each.writer.problem or 'it is slow'}" for each in raised
        ] + [f"{each.name} {each.actions.problem or 'has not taken lapse'}" for each in owing]

    def uncommanded(self) -> list[str]:
        """The devices with outputs that have yet to be sent any."""
        waiting = (each for each in self._pollers if each.device.commanded and not each.was_commanded)
        return [f"Modbus {each.name} has not been believed for long enough to be written" for each in waiting]

    def _online(self, name: str) -> float:
        reader, place = self._breakers[name]
        return latest.values[place] if (latest := reader.latest) else math.nan

    def _ring(self) -> None:
        # A full socket has rung already, and a closed one has no listener.
        with contextlib.suppress(OSError):
            self._ringer.send(b"!")
