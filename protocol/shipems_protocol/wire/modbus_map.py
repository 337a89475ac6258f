"""The map for Modbus equipment: which device keeps which point in which register."""

import math
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from shipems_protocol.errors import InputError
from shipems_protocol.files.toml_file import validate
from shipems_protocol.names import quote
from shipems_protocol.ship.fields import ANY_CASE, Table
from shipems_protocol.ship.ship import Ship
from shipems_protocol.wire import signals
from shipems_protocol.wire.addresses import split_address
from shipems_protocol.wire.map_file import Catalogue, check_once, check_reads, read_map
from shipems_protocol.wire.modbus_entries import (
    Action,
    ActionEntry,
    RegisterEntry,
    Seconds,
    build_action,
    build_register,
)
from shipems_protocol.wire.points import ByteOrder, Point
from shipems_protocol.wire.registers import WRITE_LIMITS, Cell, Register, TableName, wire_table

MODBUS_PORT = 502
LINE_KEYS = ("baud", "parity", "stop_bits")
PARITIES = {"n": "none", "e": "even", "o": "odd"}
# On a serial line 0 is a broadcast, which every unit obeys and none answers.
SERIAL_UNITS = range(1, 248)


def _spell_out(parity: object) -> object:
    return PARITIES.get(parity.lower(), parity.lower()) if type(parity) is str else parity


class DeviceEntry(Table):
    id: str | None = None
    host: str | None = None
    serial: Annotated[str, Field(min_length=1, pattern=r"^[^\x00]*$")] | None = None
    baud: Annotated[int, Field(ge=50, le=4_000_000, strict=True)] = 19200
    parity: Annotated[Literal["none", "even", "odd"], BeforeValidator(_spell_out)] = "none"
    stop_bits: Literal[1, 2] = 1
    unit_id: Annotated[int, Field(ge=0, le=255, strict=True)] = 1
    word_order: Annotated[ByteOrder, ANY_CASE] = "big"
    byte_order: Annotated[ByteOrder, ANY_CASE] = "big"
    timeout_s: Seconds = 1.0
    heartbeat_s: Seconds = 3.0
    max_gap: Annotated[int, Field(ge=0, le=123, strict=True)] = 0
    read: tuple[RegisterEntry, ...] = ()
    write: tuple[RegisterEntry, ...] = ()
    actions: tuple[ActionEntry, ...] = ()


class ModbusFile(Table):
    poll_s: Seconds = 0.1
    device: tuple[DeviceEntry, ...]


@dataclass(frozen=True)
class Device:
    """One unit on one host or serial line. With neither, it is at the address given on the command line."""

    name: str
    settings: DeviceEntry
    reads: tuple[Register, ...]
    writes: tuple[Register, ...]
    actions: tuple[Action, ...] = ()

    @property
    def line(self) -> str | None:
        """Its serial port, under one name however it is linked to."""
        port = self.settings.serial
        return port and (os.path.realpath(port) if "/" in port else port)

    @property
    def switches(self) -> list[signals.Signal]:
        """The flags that its actions stand in for."""
        return list(dict.fromkeys(action.switch for action in self.actions if action.switch))

    @cached_property
    def commanded(self) -> list[Point]:
        """Its part of a command: what is written, and then its switches."""
        return [each.point for each in self.writes] + [Point.plain(each, "bit") for each in self.switches]


@dataclass(frozen=True)
class ModbusMap:
    poll_s: float
    devices: tuple[Device, ...]

    @property
    def reads(self) -> tuple[Point, ...]:
        """A power that is added up from parts is listed once."""
        return tuple(self._registers[places[0]].point for places in self._parts)

    @property
    def writes(self) -> tuple[Point, ...]:
        return tuple(point for device in self.devices for point in device.commanded)

    def add_up(self, values: Sequence[float]) -> list[float]:
        """From a value for every register read, one for each of `reads`. A sum needs all its parts."""
        return [sum(values[place] for place in places) for places in self._parts]

    def read_only(self) -> "ModbusMap":
        devices = (replace(device, writes=(), actions=()) for device in self.devices if device.reads)
        return ModbusMap(self.poll_s, tuple(devices))

    @cached_property
    def _registers(self) -> list[Register]:
        return [register for device in self.devices for register in device.reads]

    @cached_property
    def _parts(self) -> list[list[int]]:
        parts: dict[str | int, list[int]] = {}
        for place, register in enumerate(self._registers):
            parts.setdefault(register.point.signal.name if register.add else place, []).append(place)
        return list(parts.values())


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
    writable = signals.writable(ship)
    devices = []
    for number, entry in enumerate(file.device, 1):
        here = f"{where}: device {quote(entry.id) if entry.id else f'number {number}'}"
        reads = _registers(entry.read, entry, readable, f"{here}: read")
        writes = _registers(entry.write, entry, Catalogue(writable), f"{here}: write")
        actions = tuple(
            build_action(action, writable, f"{here}: actions number {place}")
            for place, action in enumerate(entry.actions, 1)
        )
        if not reads and not writes and not actions:
            raise InputError(f"{here}: has no points; give it a read or a write list")
        check_once(
            [register.point for register in reads if register.point.signal.kind != "power"], f"{here}: read"
        )
        _check_writes(writes, f"{here}: write")
        devices.append(Device(entry.id or f"device {number}", entry, reads, writes, actions))
        _check_place(devices[-1], devices[:-1], here)
    # A whole number of polls to the period, so that no decision waits for the next one.
    polls = math.ceil(ship.control.period_s / file.poll_s - 1e-9)
    modbus_map = ModbusMap(ship.control.period_s / polls, tuple(devices))
    _check_parts(modbus_map, f"{where}: read")
    check_reads([point for point in modbus_map.reads if point.signal != signals.HEARTBEAT], f"{where}: read")
    _check_switches(modbus_map, where)
    return modbus_map


def _check_place(device: Device, earlier: Sequence[Device], where: str) -> None:
    entry = device.settings
    if entry.serial is None:
        if stray := [key for key in LINE_KEYS if key in entry.model_fields_set]:
            raise InputError(
                f'{where}: {stray[0]} is for a serial line; add one, as in serial = "/dev/ttyUSB0"'
            )
        if entry.host is not None:
            split_address(entry.host, f"{where}: host", MODBUS_PORT)
        return
    if entry.host is not None:
        raise InputError(f"{where}: has both host and serial; keep one")
    if entry.unit_id not in SERIAL_UNITS:
        raise InputError(f"{where}: unit_id is {entry.unit_id}; on a serial line it runs from 1 to 247")
    for other in (other for other in earlier if other.line == device.line):
        for key in LINE_KEYS:
            if (ours := getattr(entry, key)) != (theirs := getattr(other.settings, key)):
                raise InputError(
                    f"{where}: {key} is {ours}, but {theirs} for {quote(other.name)} on the same line; "
                    "make them the same"
                )


def _check_parts(modbus_map: ModbusMap, where: str) -> None:
    powers = Counter(point.signal.name for point in modbus_map.reads if point.signal.kind == "power")
    if repeated := [name for name, count in powers.items() if count > 1]:
        raise InputError(
            f"{where}: {quote(repeated[0])} is listed more than once; "
            "keep one, or give each add = true to sum them"
        )


def _check_switches(modbus_map: ModbusMap, where: str) -> None:
    read = {point.signal.name for point in modbus_map.reads}
    for action in (action for device in modbus_map.devices for action in device.actions):
        if action.switch and (online := f"{action.switch.device}.online") not in read:
            raise InputError(
                f"{where}: the action {quote(action.on)} is sent when {quote(online)} disagrees; "
                "read that point"
            )


def _registers(
    entries: Sequence[RegisterEntry], device: DeviceEntry, catalogue: Catalogue, where: str
) -> tuple[Register, ...]:
    return tuple(
        build_register(entry, (device.word_order, device.byte_order), catalogue, f"{where} number {number}")
        for number, entry in enumerate(entries, 1)
    )


def _check_writes(writes: Sequence[Register], where: str) -> None:
    owners: dict[tuple[Cell, int], str] = {}
    for register in writes:
        name = quote(register.point.signal.name)
        if register.when or register.add:
            raise InputError(f"{where}: {name} has when or add, which are only for points that are read")
        if wire_table(register.table) not in WRITE_LIMITS:
            raise InputError(f"{where}: {name} is in the {register.table} table, which cannot be written")
        for cell in register.span.cells:
            for bit in range(16) if register.bit is None else (register.bit,):
                if (cell, bit) in owners:
                    raise InputError(
                        f"{where}: {owners[cell, bit]} and {name} overlap at {cell[0]} address {cell[1]}; "
                        "a 32-bit value takes two registers"
                    )
                owners[cell, bit] = name
