"""Requests to one Modbus device. They block, so each device has a thread of its own."""

import logging
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ConnectionException, ModbusException
from pymodbus.pdu import ModbusPDU

from shipems_protocol.errors import InputError
from shipems_protocol.wire.addresses import Address, resolve
from shipems_protocol.wire.modbus_map import MODBUS_PORT, Device
from shipems_protocol.wire.registers import BIT_TABLES, READ_LIMITS, Cell, Span, join

# Each failure is reported once from here; pymodbus would print it again on every try.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

REFUSALS = {
    1: "the function is not supported",
    2: "no such address; check the table, and whether the manual counts from 0 or 1",
    3: "the value or count is not allowed",
    4: "the device failed",
    6: "the device is busy",
    10: "the gateway has no path to that unit_id",
    11: "that unit_id does not answer",
}
NO_SUCH_FUNCTION = 1
# These are about the whole device, so its other registers need not be asked for.
UNREACHABLE = (10, 11)
# After a device has failed this many block writes in a row, and taken each singly, it gets no more.
MOST_DOUBTS = 3


class DeviceError(Exception):
    """A device did not answer, or refused."""


class RefusalError(DeviceError):
    """The device is there, and refused this request."""

    def __init__(self, text: str, code: int) -> None:
        super().__init__(text)
        self.code = code


class Replies(NamedTuple):
    cells: dict[Cell, int]
    # With the reason for each.
    refused: dict[Span, str]


def address_of(device: Device, otherwise: str | None, option: str) -> Address:
    if device.settings.host is not None:
        return resolve(device.settings.host, f"{device.name}: host", MODBUS_PORT)
    if otherwise is None:
        raise InputError(f"the map gives {device.name} no host; add one, or give {option} HOST:PORT")
    return resolve(otherwise, option, MODBUS_PORT)


class Connection:
    """Connects when it must, so a device may come and go."""

    def __init__(self, device: Device, address: Address) -> None:
        self._unit = device.settings.unit_id
        self._client = ModbusTcpClient(
            address.host, port=address.port, timeout=device.settings.timeout_s, retries=0
        )
        spans = (span for register in device.reads for span in (register.span, *register.exponent_spans))
        self.read_spans = join(spans, READ_LIMITS, device.settings.max_gap)
        # The tables that functions 15 and 16 have worked on, and the evidence against them on the others.
        self._proven: set[str] = set()
        self._doubts: Counter[str] = Counter()

    def read(self, spans: Sequence[Span]) -> dict[Cell, int]:
        cells: dict[Cell, int] = {}
        for span in spans:
            reply = self._request(span, self._read)
            found = reply.bits if span.table in BIT_TABLES else reply.registers
            if len(found) < span.count:
                raise DeviceError(f"{_name(span)}: the reply is short")
            cells.update(zip(span.cells, map(int, found), strict=False))
        return cells

    def read_each(self, spans: Sequence[Span], before_each: Callable[[], None] = lambda: None) -> Replies:
        """Like `read`, but a span that is refused costs no other."""
        replies = Replies({}, {})
        for span in spans:
            before_each()
            try:
                replies.cells.update(self.read([span]))
            except RefusalError as error:
                replies.refused[span] = str(error)
        return replies

    def takes_blocks(self, table: str) -> bool:
        return self._doubts[table] < MOST_DOUBTS

    def write_block(self, span: Span, cells: Mapping[Cell, int]) -> None:
        """In one request, with function 15 or 16."""
        words = [cells[cell] for cell in span.cells]
        try:
            self._request(span, lambda span: self._write_many(span, words))
        except RefusalError as error:
            if error.code == NO_SUCH_FUNCTION:
                self._doubts[span.table] = MOST_DOUBTS
            raise
        self._proven.add(span.table)
        self._doubts[span.table] = 0

    def write(self, span: Span, cells: Mapping[Cell, int]) -> None:
        """One value, with functions 5 and 6 if the device takes no others. Not all such devices say so."""
        if self.takes_blocks(span.table):
            try:
                return self.write_block(span, cells)
            except DeviceError:
                if span.table in self._proven and self.takes_blocks(span.table):
                    raise
        for table, address in span.cells:
            self._write_singly(Span(table, address, 1), cells[table, address])
        self._doubts[span.table] = min(self._doubts[span.table] + 1, MOST_DOUBTS)
        return None

    def close(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]

    def _write_singly(self, span: Span, word: int) -> None:
        try:
            self._request(span, lambda span: self._write_one(span, word))
        except RefusalError as error:
            if error.code == NO_SUCH_FUNCTION:
                self._doubts[span.table] = 0
            raise

    def _request(self, span: Span, send: Callable[[Span], ModbusPDU]) -> ModbusPDU:
        reused = self._client.connected
        try:
            reply = send(span)
        except (ModbusException, OSError) as error:
            # A late reply must not be taken for the next request's.
            self.close()
            if not isinstance(error, ConnectionException | ConnectionError):
                raise DeviceError("it does not answer in time") from error
            if reused:
                # Servers hang up after each reply, or when idle. Any of our requests can safely be repeated.
                return self._request(span, send)
            raise DeviceError("it takes no connection, or hangs up") from error
        if not reply.isError():
            return reply
        code = reply.exception_code
        text = f"{_name(span)}: {REFUSALS.get(code, f'exception {code}')}"
        raise DeviceError(text) if code in UNREACHABLE else RefusalError(text, code)

    def _read(self, span: Span) -> ModbusPDU:
        read = {
            "coil": self._client.read_coils,
            "discrete": self._client.read_discrete_inputs,
            "input": self._client.read_input_registers,
            "holding": self._client.read_holding_registers,
        }[span.table]
        return read(span.address, count=span.count, device_id=self._unit)

    def _write_one(self, span: Span, word: int) -> ModbusPDU:
        if span.table == "coil":
            return self._client.write_coil(span.address, bool(word), device_id=self._unit)
        return self._client.write_register(span.address, word, device_id=self._unit)

    def _write_many(self, span: Span, words: list[int]) -> ModbusPDU:
        if span.table == "coil":
            return self._client.write_coils(span.address, list(map(bool, words)), device_id=self._unit)
        return self._client.write_registers(span.address, words, device_id=self._unit)


def _name(span: Span) -> str:
    last = f" to {span.address + span.count - 1}" if span.count > 1 else ""
    return f"{span.table} address {span.address}{last}"
