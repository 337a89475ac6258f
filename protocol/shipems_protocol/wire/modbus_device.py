"""Requests to one Modbus device. They block, so each device has a thread of its own."""

import logging
from collections.abc import Sequence

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from shipems_protocol.errors import InputError
from shipems_protocol.wire.addresses import Address, resolve
from shipems_protocol.wire.modbus_map import MODBUS_PORT, Device
from shipems_protocol.wire.registers import BIT_TABLES, READ_LIMITS, WRITE_LIMITS, Cell, Span, join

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


class DeviceError(Exception):
    """A device did not answer, or refused."""


def address_of(device: Device, otherwise: str | None, option: str) -> Address:
    if device.settings.host is not None:
        return resolve(device.settings.host, f"{device.name}: host", MODBUS_PORT)
    if otherwise is None:
        raise InputError(f"the map gives {device.name} no host; add one, or give {option} HOST:PORT")
    return resolve(otherwise, option, MODBUS_PORT)


class Connection:
    """Connects when it must, so a device may come and go."""

    def __init__(self, device: Device, address: Address) -> None:
        self._device, self._unit = device, device.settings.unit_id
        self._client = ModbusTcpClient(
            address.host, port=address.port, timeout=device.settings.timeout_s, retries=0
        )
        spans = (span for register in device.reads for span in (register.span, *register.exponent_spans))
        self.read_spans = join(spans, READ_LIMITS, device.settings.max_gap)
        shared = [register.span for register in device.writes if register.bit is not None]
        exponents = [span for register in device.writes for span in register.exponent_spans]
        self._before_write = join(shared + exponents, READ_LIMITS)
        # What vouches for the setpoints goes after them, and `valid` last of all.
        seals = [register for register in device.writes if not register.point.signal.device]
        self._write_spans = sorted(
            join((register.span for register in device.writes), WRITE_LIMITS),
            key=lambda span: max(
                (1 + (seal.point.signal.field == "valid") for seal in seals if span.holds(seal)), default=0
            ),
        )

    def read(self, spans: Sequence[Span]) -> dict[Cell, int]:
        cells: dict[Cell, int] = {}
        for span in spans:
            reply = self._request(span, None)
            found = reply.bits if span.table in BIT_TABLES else reply.registers
            if len(found) < span.count:
                raise DeviceError(f"{_name(span)}: the reply is short")
            cells.update(zip(span.cells, map(int, found), strict=False))
        return cells

    def write(self, values: Sequence[float]) -> None:
        cells = self.read(self._before_write)
        for register, value in zip(self._device.writes, values, strict=True):
            if not register.write(value, cells):
                raise DeviceError(f"the exponent of {register.point.signal.name} is invalid")
        for span in self._write_spans:
            self._request(span, [cells[cell] for cell in span.cells])

    def close(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]

    def _request(self, span: Span, words: list[int] | None) -> ModbusPDU:
        try:
            reply = self._read(span) if words is None else self._write(span, words)
        except (ModbusException, OSError) as error:
            # A late reply must not be taken for the next request's.
            self.close()
            raise DeviceError(str(error)) from error
        if reply.isError():
            reason = REFUSALS.get(reply.exception_code, f"exception {reply.exception_code}")
            raise DeviceError(f"{_name(span)}: {reason}")
        return reply

    def _read(self, span: Span) -> ModbusPDU:
        read = {
            "coil": self._client.read_coils,
            "discrete": self._client.read_discrete_inputs,
            "input": self._client.read_input_registers,
            "holding": self._client.read_holding_registers,
        }[span.table]
        return read(span.address, count=span.count, device_id=self._unit)

    def _write(self, span: Span, words: list[int]) -> ModbusPDU:
        if span.table == "coil":
            return self._client.write_coils(span.address, list(map(bool, words)), device_id=self._unit)
        return self._client.write_registers(span.address, words, device_id=self._unit)


def _name(span: Span) -> str:
    return f"{span.table} address {span.address} to {span.address + span.count - 1}"
