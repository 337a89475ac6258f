"""The map for Modbus equipment: which device keeps which point in which register."""

import math
import struct
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from shipems_protocol.errors import InputError
from shipems_protocol.files.toml_file import validate
from shipems_protocol.names import quote
from shipems_protocol.ship.fields import ANY_CASE, Table
from shipems_protocol.ship.ship import Ship
from shipems_protocol.wire import signals
from shipems_protocol.wire.addresses import split_address
from shipems_protocol.wire.map_file import Catalogue, Entry, check_once, check_reads, read_map
from shipems_protocol.wire.points import TYPE_CODES, ByteOrder, Point, size_of
from shipems_protocol.wire.registers import BIT_TABLES, TABLE_DIGITS, WRITE_LIMITS, Cell, Register, TableName

MODBUS_PORT = 502

Seconds = Annotated[float, Field(ge=0.001, le=3600, strict=True)]
Whole = Annotated[int, Field(strict=True)]
RegisterType = Literal["bit", "int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]


def _as_written(value: object) -> float:
    """A whole number stays one: a float would round a 64-bit pattern."""
    if not isinstance(value, int | float) or isinstance(value, bool):
        raise ValueError("must be a number, such as 0xFFFF or -9999")
    return value


class RegisterEntry(Entry):
    type: Annotated[RegisterType | None, ANY_CASE] = None
    table: Annotated[TableName | None, ANY_CASE] = None
    address: Annotated[int, Field(ge=0, le=65535, strict=True)] | None = None
    number: Whole | None = None
    bit: Annotated[int, Field(ge=0, le=15, strict=True)] | None = None
    word_order: Annotated[ByteOrder | None, ANY_CASE] = None
    byte_order: Annotated[ByteOrder | None, ANY_CASE] = None
    exponent: Whole | None = None
    invalid: tuple[Annotated[Any, PlainValidator(_as_written)], ...] = ()


class DeviceEntry(Table):
    id: str | None = None
    host: str | None = None
    unit_id: Annotated[int, Field(ge=0, le=255, strict=True)] = 1
    word_order: Annotated[ByteOrder, ANY_CASE] = "big"
    byte_order: Annotated[ByteOrder, ANY_CASE] = "big"
    timeout_s: Seconds = 1.0
    heartbeat_s: Seconds = 3.0
    max_gap: Annotated[int, Field(ge=0, le=123, strict=True)] = 0
    read: tuple[RegisterEntry, ...] = ()
    write: tuple[RegisterEntry, ...] = ()


class ModbusFile(Table):
    poll_s: Seconds = 0.1
    device: tuple[DeviceEntry, ...]


@dataclass(frozen=True)
class Device:
    """One unit on one host. With no `host` it is at the address given on the command line."""

    name: str
    settings: DeviceEntry
    reads: tuple[Register, ...]
    writes: tuple[Register, ...]


@dataclass(frozen=True)
class ModbusMap:
    poll_s: float
    devices: tuple[Device, ...]

    @property
    def reads(self) -> tuple[Point, ...]:
        return tuple(register.point for device in self.devices for register in device.reads)

    @property
    def writes(self) -> tuple[Point, ...]:
        return tuple(register.point for device in self.devices for register in device.writes)


def load_modbus_map(ship: Ship, path: Path | None) -> ModbusMap:
    """The map in a file, or the default points."""
    if path is None:
        file = ModbusFile(device=(float_device(signals.default_reads(ship), signals.default_writes(ship)),))
        return build_modbus_map(ship, file, "the default points")
    data = read_map(path)
    if not any(key.lower().startswith("device") for key in data):
        raise InputError(
            f"{path}: a Modbus map needs a [[device]]; `--print-points` prints one to start from"
        )
    return build_modbus_map(ship, validate(ModbusFile, data, str(path)), str(path))


def float_device(reads: Sequence[signals.Signal], writes: Sequence[signals.Signal]) -> DeviceEntry:
    """Each signal as a float32: readings in input registers from 0, and setpoints in holding registers."""
    if 2 * max(len(reads), len(writes)) > 65536:
        raise InputError("this ship has more points than a Modbus table holds; map it over several devices")

    def entries(listed: Sequence[signals.Signal], table: TableName) -> tuple[RegisterEntry, ...]:
        return tuple(
            RegisterEntry(point=signal.name, table=table, address=2 * place, type="float32")
            for place, signal in enumerate(listed)
        )

    return DeviceEntry(read=entries(reads, "input"), write=entries(writes, "holding"))


def build_modbus_map(ship: Ship, file: ModbusFile, where: str) -> ModbusMap:
    if file.poll_s > ship.control.period_s and "poll_s" in file.model_fields_set:
        raise InputError(f"{where}: poll_s must not exceed the ship's period, {ship.control.period_s:g} s")
    readable = Catalogue(signals.readable(ship) | {"heartbeat": signals.HEARTBEAT})
    writable = Catalogue(signals.writable(ship))
    devices = []
    for number, entry in enumerate(file.device, 1):
        here = f"{where}: device {quote(entry.id) if entry.id else f'number {number}'}"
        if entry.host is not None:
            split_address(entry.host, f"{here}: host", MODBUS_PORT)
        reads = _registers(entry.read, entry, readable, f"{here}: read")
        writes = _registers(entry.write, entry, writable, f"{here}: write")
        if not reads and not writes:
            raise InputError(f"{here}: has no points; give it a read or a write list")
        check_once([register.point for register in reads], f"{here}: read")
        _check_writes(writes, f"{here}: write")
        devices.append(Device(entry.id or f"device {number}", entry, reads, writes))
    # A whole number of polls to the period, so that no decision waits for the next one.
    polls = math.ceil(ship.control.period_s / file.poll_s - 1e-9)
    modbus_map = ModbusMap(ship.control.period_s / polls, tuple(devices))
    check_reads([point for point in modbus_map.reads if point.signal != signals.HEARTBEAT], f"{where}: read")
    return modbus_map


def _registers(
    entries: Sequence[RegisterEntry], device: DeviceEntry, catalogue: Catalogue, where: str
) -> tuple[Register, ...]:
    return tuple(
        _register(entry, device, catalogue, f"{where} number {number}")
        for number, entry in enumerate(entries, 1)
    )


def _register(entry: RegisterEntry, device: DeviceEntry, catalogue: Catalogue, where: str) -> Register:
    table, address = _cell(entry, where)
    type_name = _type(entry, table, where)
    in_bits = table in BIT_TABLES
    register = Register(
        catalogue.point(entry, type_name, where, exponent=entry.exponent is not None),
        table,
        address,
        entry.word_order or device.word_order,
        "big" if in_bits else entry.byte_order or device.byte_order,
        entry.bit,
        _exponent(entry, table, where),
        frozenset(pattern for value in entry.invalid for pattern in _patterns(value, type_name, where)),
    )
    if address + register.width > 65536:
        raise InputError(f"{where}: a {type_name} at {address} runs past the table's end")
    return register


def _cell(entry: RegisterEntry, where: str) -> Cell:
    if entry.number is not None and entry.address is None:
        table, address = _from_number(entry.number, f"{where}: number")
        if entry.table not in (None, table):
            raise InputError(
                f"{where}: number {entry.number} is in the {table} table, not {entry.table}; "
                "for a place counted from 0, write address"
            )
        return table, address
    if entry.address is None or entry.number is not None or entry.table is None:
        raise InputError(
            f'{where}: say where it is in one way: number = 40101, or table = "holding" with address = 100'
        )
    return entry.table, entry.address


def _from_number(number: int, where: str) -> Cell:
    digit, place = divmod(number, 100_000 if number >= 100_000 else 10_000)
    if digit not in TABLE_DIGITS or not 1 <= place <= 65536:
        raise InputError(
            f"{where} is not a Modbus number; they start at 1 (coils), 10001, 30001 and 40001, "
            "or at 100001, 300001 and 400001"
        )
    return TABLE_DIGITS[digit], place - 1


def _type(entry: RegisterEntry, table: str, where: str) -> str:
    if table in BIT_TABLES:
        if entry.type not in (None, "bit") or entry.bit is not None:
            raise InputError(
                f"{where}: the {table} table holds single bits, so leave out type and bit; "
                "registers are numbered from 30001 and 40001"
            )
        return "bit"
    if entry.bit is not None and entry.type in (None, "bit"):
        return "bit"
    if entry.bit is not None or entry.type in (None, "bit"):
        raise InputError(f'{where}: give either a type, such as type = "int16", or a bit from 0 to 15')
    return str(entry.type)


def _exponent(entry: RegisterEntry, table: str, where: str) -> int | None:
    if entry.exponent is None:
        return None
    cell = (
        (table, entry.exponent)
        if entry.number is None
        else _from_number(entry.exponent, f"{where}: exponent")
    )
    if cell[0] != table or not 0 <= cell[1] <= 65535 or table in BIT_TABLES or entry.bit is not None:
        raise InputError(f"{where}: exponent must name a register in the same table, numbered the same way")
    return cell[1]


def _patterns(value: float, type_name: str, where: str) -> list[int]:
    """Manuals give a float's code for "no value" as a number or as bits, so a whole number means both."""
    bits = 16 if type_name == "bit" else 8 * size_of(type_name)
    is_float = type_name.startswith("float")
    whole = isinstance(value, int) or (not is_float and value.is_integer())
    patterns = [int(value) % 2**bits] if whole and -(2 ** (bits - 1)) <= value < 2**bits else []
    if is_float:
        with suppress(OverflowError, struct.error):
            numbers = (value,) if value else (0.0, -0.0)
            patterns += [int.from_bytes(struct.pack(">" + TYPE_CODES[type_name], each)) for each in numbers]
    if not patterns:
        raise InputError(
            f"{where}: a value in invalid does not fit in {type_name}; "
            "check the type, and give it as it stands in the register, before scaling"
        )
    return patterns


def _check_writes(writes: Sequence[Register], where: str) -> None:
    owners: dict[tuple[Cell, int], str] = {}
    for register in writes:
        name = quote(register.point.signal.name)
        if register.table not in WRITE_LIMITS:
            raise InputError(f"{where}: {name} is in the {register.table} table, which cannot be written")
        for cell in register.span.cells:
            for bit in range(16) if register.bit is None else (register.bit,):
                if (cell, bit) in owners:
                    raise InputError(
                        f"{where}: {owners[cell, bit]} and {name} overlap at {cell[0]} address {cell[1]}; "
                        "a 32-bit value takes two registers"
                    )
                owners[cell, bit] = name
