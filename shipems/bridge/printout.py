"""`--print-points`: a map, under comments that list the points as the simulator must have them."""

import json
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

from shipems_protocol.bus.messages import LINES, LOADS
from shipems_protocol.ship.ship import Ship
from shipems_protocol.wire.formats import FORMATS
from shipems_protocol.wire.map_file import FORMAT
from shipems_protocol.wire.modbus_map import Device, ModbusMap
from shipems_protocol.wire.points import Point, size_of
from shipems_protocol.wire.registers import TABLE_DIGITS, Register
from shipems_protocol.wire.stream_map import Block, StreamMap

Row = Sequence[object]


def print_stream_map(stream_map: StreamMap, ship: Ship) -> str:
    lines = [
        f"# {stream_map.format}, {stream_map.byte_order}-endian. Save this as a file to use it with --map."
    ]
    for title, blocks in (("From", stream_map.reads), ("To", stream_map.writes)):
        for index, block in enumerate(blocks):
            size = stream_map.codec.header_bytes + block.size
            heading = f"{title} the simulator{_block_name(stream_map, index)}"
            lines += ["#", f"# {heading}: {len(block.slots)} points, {size} bytes a packet"]
            rows = _stream_rows(block, stream_map.codec.header_bytes, ship)
            lines += [f"# {line}" for line in columns([("point", "byte", "name", "type", "meaning"), *rows])]
    default_type = FORMATS[stream_map.format].types[0]
    settings = {"byte_order": stream_map.byte_order, "split": stream_map.split, "header": stream_map.header}
    lines += ["", f"format = {FORMAT}", *_pairs({key: value for key, value in settings.items() if value})]
    for key, blocks in (("read", stream_map.reads), ("write", stream_map.writes)):
        lines += ["", *_list(key, list(_stream_entries(blocks, default_type)))]
    return "\n".join(lines)


def print_modbus_map(modbus_map: ModbusMap, ship: Ship) -> str:
    lines = ["# Modbus. Save this as a file, and edit it to match the equipment, to use it with --map."]
    for device in modbus_map.devices:
        for title, registers in (("Read from", device.reads), ("Written to", device.writes)):
            if registers:
                rows = [_modbus_row(register, ship) for register in registers]
                heading = ("number", "table", "address", "name", "type", "meaning")
                lines += ["#", f"# {title} {device.name}, unit_id {device.settings.unit_id}"]
                lines += [f"# {line}" for line in columns([heading, *rows])]
    lines += ["", f"format = {FORMAT}", f"poll_s = {modbus_map.poll_s}"]
    for device in modbus_map.devices:
        lines += ["", "[[device]]", *_device_lines(device)]
    return "\n".join(lines)


def columns(rows: Sequence[Row]) -> list[str]:
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    return [
        "  ".join(f"{cell!s:{width}}" for cell, width in zip(row, widths, strict=True)).rstrip()
        for row in rows
    ]


def _block_name(stream_map: StreamMap, index: int) -> str:
    if stream_map.format == "asyncip":
        return f", dev_id {index + 1}"
    return f", channel {index + 1} (port + {index})" if stream_map.channels > 1 else ""


def _stream_rows(block: Block, byte: int, ship: Ship) -> Iterator[Row]:
    for index, slot in enumerate(block.slots):
        name, meaning = (
            (slot.point.signal.name, _meaning(slot.point, ship)) if slot.point else ("-", "unused")
        )
        yield index, byte, name, slot.type, meaning
        byte += size_of(slot.type)


def _modbus_row(register: Register, ship: Ship) -> Row:
    digit = next((digit for digit, table in TABLE_DIGITS.items() if table == register.table), None)
    number = "-" if digit is None else f"{digit}{register.address + 1:04}"
    type_name = register.point.type if register.bit is None else f"bit {register.bit}"
    point = register.point
    return number, register.table, register.address, point.signal.name, type_name, _meaning(point, ship)


def _meaning(point: Point, ship: Ship) -> str:
    signal = point.signal
    note = {
        "online": "1 while connected",
        "max_mw": "the most it can give now",
        "max_charge_mw": "the most it can take now, as a positive number",
        "manual": "1 while it takes no orders",
        "available": f"1 while it can be {'closed' if signal.group == LINES else 'started'}",
        "hz": "0 for no reading",
        "isochronous": "1 while it shares load by itself",
        "alternate": "1 for its second feed",
        "closed": "1 to close, 0 to open; obey it only while valid is 1",
        "limit_mw": "the most it may draw",
        "available_mw": "what more its island could take up",
        "run": "1 to run, 0 to stop; obey it only while valid is 1",
        "valid": "1 while the command holds",
        "heartbeat": "counts up",
        "mode": ", ".join(f"{index} {mode}" for index, mode in enumerate(ship.modes)),
    }.get(signal.field, "")
    if signal.kind == "reactive":
        note = "positive when it feeds a lagging load"
    elif signal.both_ways and signal.group == LOADS:
        note = "negative when feeding back"
    elif signal.both_ways:
        note = "positive when discharging" if "storage" in signal.group else "positive from `from` to `to`"
    scaling = (f"x {point.scale:g} " if point.scale != 1 else "") + (
        f"{point.offset:+g} " if point.offset else ""
    )
    return ", ".join(filter(None, (f"{scaling}{point.unit}".strip(), note)))


def _stream_entries(blocks: Sequence[Block], default_type: str) -> Iterator[dict[str, Any]]:
    for slot, run in groupby(slot for block in blocks for slot in block.slots):
        typed = {} if slot.type == default_type else {"type": slot.type}
        if (point := slot.point) is None:
            yield {"skip": len(list(run)), **typed}
            continue
        scaling = {"unit": point.unit, "scale": point.scale != 1 and point.scale, "offset": point.offset}
        yield {"point": point.signal.name, **typed, **{key: value for key, value in scaling.items() if value}}


def _device_lines(device: Device) -> list[str]:
    settings = device.settings
    shown = settings.model_dump(include={"unit_id", "word_order", "byte_order"})
    lines = _pairs(settings.model_dump(exclude={"read", "write", "actions"}, exclude_defaults=True) | shown)
    if settings.host is None and settings.serial is None:
        lines.insert(0, '# Add host = "HOST:PORT" here, or give --peer.')
    for key, entries in (("read", settings.read), ("write", settings.write)):
        lines += _list(key, [entry.model_dump(exclude_defaults=True) for entry in entries])
    if settings.actions:
        lines += _list("actions", [entry.model_dump(exclude_defaults=True) for entry in settings.actions])
    return lines


def _pairs(table: Mapping[str, Any]) -> list[str]:
    # JSON's strings, numbers and lists are also TOML's. tomli_w would spread a point over many lines.
    return [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in table.items()]


def _list(key: str, entries: Sequence[Mapping[str, Any]]) -> list[str]:
    return [f"{key} = [", *(f"  {{ {', '.join(_pairs(entry))} }}," for entry in entries), "]"]
