"""The way to a Modbus device: a TCP connection of its own, or a serial line that it shares."""

import logging
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import serial
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ConnectionException, ModbusException
from pymodbus.pdu import ModbusPDU

from shipems_protocol.errors import InputError
from shipems_protocol.wire.addresses import Address, resolve
from shipems_protocol.wire.modbus_map import MODBUS_PORT, Device

# Each failure is reported once from here; pymodbus would print it again on every try.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

Client = ModbusTcpClient | ModbusSerialClient
Request = Callable[[Client], ModbusPDU]

# A unit that does not answer holds its line for a whole timeout, so it then sits out up to this many.
MOST_TIMEOUTS_OUT = 8


class DeviceError(Exception):
    """A device did not answer, or refused."""


class UnansweredError(DeviceError):
    """The request went out, so it may have been obeyed."""


class Link:
    """Connects when it must, so a device may come and go."""

    is_serial = False

    def __init__(self, device: Device, place: str) -> None:
        self.place = place
        self._unit, self._timeout_s = device.settings.unit_id, device.settings.timeout_s

    def exchange(self, request: Request, *, repeatable: bool = True) -> ModbusPDU:
        """The reply, which may be a refusal. Raises DeviceError."""
        raise NotImplementedError

    def close(self) -> None:
        raise NotImplementedError

    def _ask(self, client: Client, request: Request) -> ModbusPDU:
        strangers: set[int] = set()

        def note_stranger(sending: bool, data: bytes) -> bytes:
            """pymodbus skips another unit's reply, and then reports only a timeout."""
            if not sending:
                _, unit, _, frame = client.framer.decode(data)
                strangers.update([unit] if frame and unit != self._unit else [])
            return data

        client.transaction.trace_packet = note_stranger
        try:
            return request(client)
        except (ModbusException, OSError) as error:
            if strangers:
                reason = f"it answers as unit_id {min(strangers)}, and the map has {self._unit}"
            elif isinstance(error, ConnectionException | ConnectionError):
                reason = "it takes no connection, or hangs up"
            else:
                reason = "it does not answer in time"
            raise UnansweredError(reason) from error


class TcpLink(Link):
    def __init__(self, device: Device, otherwise: str | None) -> None:
        self._address = address_of(device, otherwise, "--peer")
        super().__init__(device, str(self._address))
        self._host = device.settings.host or str(otherwise)
        self._client = ModbusTcpClient(self._address.host, timeout=self._timeout_s, retries=0)

    def exchange(self, request: Request, *, repeatable: bool = True) -> ModbusPDU:
        # Servers hang up after each reply, or when idle, and that shows only once a request has gone.
        if not repeatable:
            self.close()
        if not (reused := self._client.connected):
            self._connect()
        try:
            return self._ask(self._client, request)
        except UnansweredError as error:
            # A late reply must not be taken for the next request's.
            self.close()
            if reused and isinstance(error.__cause__, ConnectionException | ConnectionError):
                return self.exchange(request)
            raise

    def close(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]

    def _connect(self) -> None:
        # A name may have moved. While the name server is down, the last address is the best guess.
        with suppress(InputError):
            self._address = resolve(self._host, "host", MODBUS_PORT)
        try:
            self._client.socket = socket.create_connection(self._address.pair, self._timeout_s)
        except OSError as error:
            raise DeviceError("it takes no connection, or hangs up") from error


class _Line:
    """One serial port. Its units take turns in the order that they ask, which a plain lock would not give."""

    def __init__(self, device: Device) -> None:
        self._settings = device.settings
        self._client = ModbusSerialClient(str(self._settings.serial), baudrate=self._settings.baud, retries=0)
        self._turns = threading.Condition()
        self._waiting: deque[object] = deque()
        # The last to leave closes the port.
        self.users: set[Link] = set()

    @contextmanager
    def turn(self) -> Iterator[ModbusSerialClient]:
        with self._turns:
            self._waiting.append(ticket := object())
            self._turns.wait_for(lambda: self._waiting[0] is ticket)
        try:
            yield self._client
        finally:
            with self._turns:
                self._waiting.popleft()
                self._turns.notify_all()

    def open(self) -> None:
        """pymodbus would open it too, but keeps the reason for a failure to itself."""
        settings = self._settings
        # Reads never block, since pymodbus asks only for the bytes that are waiting.
        options: dict[str, Any] = {"timeout": 0, "write_timeout": settings.timeout_s, "exclusive": True}
        options |= {"parity": settings.parity[0].upper(), "stopbits": settings.stop_bits}
        try:
            self._client.socket = serial.Serial(settings.serial, settings.baud, **options)
        except Exception as error:
            # pyserial lets termios's own errors through.
            raise DeviceError(f"its serial port cannot be opened: {error}") from error


class SerialLink(Link):
    is_serial = True

    def __init__(self, device: Device, line: _Line) -> None:
        super().__init__(device, str(device.settings.serial))
        self._line = line
        line.users.add(self)
        self._timeouts_out, self._out_until_s, self._reason = 0.0, 0.0, ""

    def exchange(self, request: Request, *, repeatable: bool = True) -> ModbusPDU:
        if time.monotonic() < self._out_until_s:
            raise DeviceError(self._reason)
        with self._line.turn() as client:
            if not client.connected:
                self._line.open()
            client.comm_params.timeout_connect = self._timeout_s
            try:
                reply = self._ask(client, request)
            except UnansweredError as error:
                # The pause also lets a late reply pass, which RTU cannot tell from the next one.
                self._timeouts_out = min(max(2 * self._timeouts_out, 0.5), MOST_TIMEOUTS_OUT)
                self._out_until_s = time.monotonic() + self._timeouts_out * self._timeout_s
                self._reason = str(error)
                raise
        self._timeouts_out = 0.0
        return reply

    def close(self) -> None:
        with self._line.turn() as client:
            self._line.users.discard(self)
            if not self._line.users:
                client.close()  # type: ignore[no-untyped-call]


def links_to(devices: Sequence[Device], peer: str | None) -> list[Link]:
    """One for each device. Nothing is opened yet. Raises InputError if a host is missing or unknown."""
    lines = {device.line: _Line(device) for device in devices if device.line}
    return [
        SerialLink(device, lines[device.line]) if device.line else TcpLink(device, peer) for device in devices
    ]


def address_of(device: Device, otherwise: str | None, option: str) -> Address:
    if device.settings.host is not None:
        return resolve(device.settings.host, f"{device.name}: host", MODBUS_PORT)
    if otherwise is None:
        raise InputError(f"the map gives {device.name} no host; add one, or give {option} HOST:PORT")
    return resolve(otherwise, option, MODBUS_PORT)
