"""A Modbus map's points and actions, as they are written and as they are used."""

import struct
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from shipems_protocol.errors import InputError
from shipems_protocol.names import Names, quote, suggest
from shipems_protocol.ship.fields import ANY_CASE, Table
from shipems_protocol.wire.map_file import Catalogue, Entry
from shipems_protocol.wire.points import TYPE_CODES, ByteOrder, size_of
from shipems_protocol.wire.registers import (
    BIT_TABLES,
    MODEL,
    TABLE_DIGITS,
    WRITE_LIMITS,
    Cell,
    Register,
    Span,
    TableName,
    wire_table,
)
from shipems_protocol.wire.signals import Signal

Seconds = Annotated[float, Field(ge=0.001, le=3600, strict=True)]
Whole = Annotated[int, Field(strict=True)]
Word = Annotated[int, Field(ge=0, le=65535, strict=True)]
RegisterType = Literal["bit", "int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]

CONTROL, LAPSE = "control", "lapse"
# By a flag that is commanded: the actions that stand for 0 and for 1.
VERBS = {"run": ("stop", "start"), "closed": ("open", "close")}


def _as_written(value: object) -> float:
    """A whole number stays one: a float would round a 64-bit pattern."""
    if not isinstance(value, int | float) or isinstance(value, bool):
        raise ValueError("must be a number, such as 0xFFFF or -9999")
    return value


class RegisterEntry(Entry):
    type: Annotated[RegisterType | None, ANY_CASE] = None
    table: Annotated[TableName | None, ANY_CASE] = None
    model: Word | None = None
    address: Word | None = None
    number: Whole | None = None
    bit: Annotated[int, Field(ge=0, le=15, strict=True)] | None = None
    word_order: Annotated[ByteOrder | None, ANY_CASE] = None
    byte_order: Annotated[ByteOrder | None, ANY_CASE] = None
    exponent: Whole | None = None
    invalid: tuple[Annotated[Any, PlainValidator(_as_written)], ...] = ()
    when: tuple[Whole, ...] | None = None
    add: Annotated[bool, Field(strict=True)] = False


class ActionEntry(Table):
    on: str
    table: Annotated[TableName | None, ANY_CASE] = None
    model: Word | None = None
    address: Word | None = None
    number: Whole | None = None
    words: tuple[Word, ...]
    retry_s: Seconds | None = None


@dataclass(frozen=True)
class Action:
    """Fixed words, for a device that takes commands where others take levels."""

    on: str
    span: Span
    words: tuple[int, ...]
    retry_s: float | None = None
    # For a set or a line: the flag that it stands in for, and the value.
    switch: Signal | None = None
    wanted: bool = False


def build_action(entry: ActionEntry, writable: dict[str, Signal], where: str) -> Action:
    switches = {
        f"{signal.device}.{verb}": (signal, bool(wanted))
        for signal in writable.values()
        for wanted, verb in enumerate(VERBS.get(signal.field, ()))
    }
    if (on := Names(known := [CONTROL, LAPSE, *switches]).find(entry.on)) is None:
        raise InputError(
            f"{where}: this ship has no action {quote(entry.on)}; only a set with start_s is started and "
            f"stopped, and only a line with close_s is opened and closed; {suggest(entry.on, known)}"
        )
    span = Span(*_cell(entry, where), len(entry.words))
    if (most := WRITE_LIMITS.get(wire_table(span.table))) is None:
        raise InputError(f"{where}: the {span.table} table cannot be written")
    if not 1 <= span.count <= min(most, 65536 - span.address):
        raise InputError(f"{where}: give from 1 to {most} words, which must end within the table")
    if span.table == "coil" and max(entry.words) > 1:
        raise InputError(f"{where}: a coil takes 0 or 1; registers are numbered from 40001")
    if entry.retry_s is not None and on not in switches:
        raise InputError(f"{where}: retry_s is only for a start, stop, open or close; leave it out")
    return Action(on, span, entry.words, entry.retry_s, *switches.get(on, ()))


def build_register(
    entry: RegisterEntry, orders: tuple[ByteOrder, ByteOrder], catalogue: Catalogue, where: str
) -> Register:
    """`orders` are the device's, of words and of bytes."""
    table, address = _cell(entry, where)
    type_name = _type(entry, table, where)
    in_bits = table in BIT_TABLES
    register = Register(
        catalogue.point(entry, type_name, where, exponent=entry.exponent is not None, part=entry.add),
        table,
        address,
        entry.word_order or orders[0],
        "big" if in_bits else entry.byte_order or orders[1],
        entry.bit,
        _exponent(entry, table, where),
        frozenset(pattern for value in entry.invalid for pattern in _patterns(value, type_name, where)),
        _when(entry, type_name, where),
        entry.add,
    )
    if register.when and register.point.signal.kind != "flag":
        raise InputError(f"{where}: when is only for a flag, such as online")
    if register.add and register.point.signal.kind != "power":
        raise InputError(f"{where}: add is only for a power")
    if address + register.width > 65536:
        raise InputError(f"{where}: a {type_name} at {address} runs past the table's end")
    return register


def _when(entry: RegisterEntry, type_name: str, where: str) -> tuple[int, ...]:
    if entry.when is None:
        return ()
    if type_name.startswith("float") or entry.model_fields_set & {"scale", "offset", "sign", "exponent"}:
        raise InputError(
            f"{where}: when compares a whole number as it stands, so it takes no float or scaling"
        )
    bits = 1 if type_name == "bit" else 8 * size_of(type_name)
    lowest = -(2 ** (bits - 1)) if type_name.startswith("int") else 0
    if not entry.when or not all(lowest <= value < 2**bits for value in entry.when):
        raise InputError(f"{where}: when needs a list of values that fit in {type_name}, such as [1]")
    return tuple(value % 2**bits for value in entry.when)


def _cell(entry: RegisterEntry | ActionEntry, where: str) -> Cell:
    if entry.model is not None:
        if entry.address is None or entry.number is not None or entry.table not in (None, "holding"):
            raise InputError(f"{where}: with model, give only address: the offset from the model's ID")
        return f"{MODEL}{entry.model}", entry.address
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
