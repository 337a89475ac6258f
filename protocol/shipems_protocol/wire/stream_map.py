"""The map for a simulator: which point stands where in which packet."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from pydantic import Field

from shipems_protocol.errors import InputError
from shipems_protocol.files.toml_file import validate
from shipems_protocol.names import quote_all
from shipems_protocol.ship.fields import ANY_CASE, Table
from shipems_protocol.ship.ship import Ship
from shipems_protocol.wire import signals
from shipems_protocol.wire.formats import FORMATS, GTNET_CHANNELS, GTNET_POINTS, MAX_DATAGRAM_BYTES
from shipems_protocol.wire.map_file import Catalogue, Entry, check_once, check_reads, read_map
from shipems_protocol.wire.packets import Bare, Codec, Stamped, Villas
from shipems_protocol.wire.points import ORDER_CODES, TYPE_CODES, ByteOrder, NumberType, Point, size_of


class StreamEntry(Entry):
    type: Annotated[NumberType | None, ANY_CASE] = None
    skip: Annotated[int, Field(ge=1, le=MAX_DATAGRAM_BYTES, strict=True)] | None = None
    byte: Annotated[int, Field(ge=0, le=MAX_DATAGRAM_BYTES, strict=True)] | None = None


class StreamFile(Table):
    byte_order: Annotated[ByteOrder | None, ANY_CASE] = None
    type: Annotated[NumberType | None, ANY_CASE] = None
    split: Annotated[int, Field(ge=1, strict=True)] | None = None
    header: Annotated[bool, Field(strict=True)] = False
    read: tuple[StreamEntry, ...] | None = None
    write: tuple[StreamEntry, ...] | None = None


@dataclass(frozen=True)
class Slot:
    """A place in a packet. One with no point is ignored when read, and sent as 0."""

    type: str
    point: Point | None = None


class Block:
    """The payload of one packet."""

    def __init__(self, slots: Sequence[Slot], order: ByteOrder) -> None:
        self.slots = tuple(slots)
        self.points = tuple(slot.point for slot in slots if slot.point)
        codes = (TYPE_CODES[slot.type] if slot.point else f"{size_of(slot.type)}x" for slot in slots)
        self._struct = struct.Struct(ORDER_CODES[order] + "".join(codes))
        self.size = self._struct.size

    def pack(self, numbers: Sequence[float]) -> bytes:
        return self._struct.pack(*numbers)

    def unpack(self, payload: bytes) -> tuple[float, ...]:
        return self._struct.unpack(payload)


@dataclass(frozen=True)
class StreamMap:
    """`reads` come from the simulator and `writes` go to it."""

    format: str
    byte_order: ByteOrder
    header: bool
    split: int | None
    reads: tuple[Block, ...]
    writes: tuple[Block, ...]

    @property
    def codec(self) -> Codec:
        if own := FORMATS[self.format].codec:
            return own(self.byte_order)
        return Stamped(self.byte_order) if self.header else Bare()

    @property
    def channels(self) -> int:
        """How many sockets it takes. AsyncIP's blocks share one."""
        return max(len(self.reads), len(self.writes)) if self.format == "gtnet" else 1

    @property
    def stamped(self) -> bool:
        return self.header or self.format == "villas"


def points_of(blocks: Sequence[Block]) -> tuple[Point, ...]:
    return tuple(point for block in blocks for point in block.points)


def load_stream_map(format_name: str, ship: Ship, path: Path | None) -> StreamMap:
    """The map in a file, or the default points."""
    if path is None:
        return build_stream_map(format_name, ship, StreamFile(), "the default points")
    data = read_map(path)
    if "device" in data:
        raise InputError(f"{path}: [[device]] belongs in a Modbus map; use --format modbus, or another map")
    return build_stream_map(format_name, ship, validate(StreamFile, data, str(path)), str(path))


def build_stream_map(format_name: str, ship: Ship, file: StreamFile, where: str) -> StreamMap:
    _check_settings(format_name, file, where)
    rules = FORMATS[format_name]
    order, split = file.byte_order or rules.byte_order, file.split or rules.default_split
    default_type = file.type or rules.types[0]
    directions = []
    for key, entries, defaults, known in (
        ("read", file.read, signals.default_reads, signals.readable),
        ("write", file.write, signals.default_writes, signals.writable),
    ):
        if entries is None:
            entries = tuple(StreamEntry(point=signal.name) for signal in defaults(ship))
            catalogue = Catalogue({signal.name: signal for signal in defaults(ship)})
        else:
            catalogue = Catalogue(known(ship))
        slots = _lay_out(entries, catalogue, format_name, default_type, f"{where}: {key}")
        size = split or max(len(slots), 1)
        blocks = tuple(Block(slots[first : first + size], order) for first in range(0, len(slots), size))
        _check_limits(format_name, blocks, file.header, f"{where}: {key}")
        directions.append(blocks)
    reads, writes = directions
    check_reads(points_of(reads), f"{where}: read")
    check_once(points_of(writes), f"{where}: write")
    return StreamMap(format_name, order, file.header, split, reads, writes)


def _check_settings(format_name: str, file: StreamFile, where: str) -> None:
    limit = FORMATS[format_name].split_limit
    if file.split and limit is None:
        raise InputError(f"{where}: split is for gtnet channels and asyncip blocks; leave it out")
    if file.split and limit and file.split > limit:
        raise InputError(f"{where}: split is {file.split}; {format_name} allows {limit} points at most")
    if file.header and (format_name not in ("gtnet", "raw") or file.split):
        raise InputError(f"{where}: header is for raw, and for gtnet on one channel; leave it out")


def _lay_out(
    entries: Sequence[StreamEntry], catalogue: Catalogue, format_name: str, default_type: str, where: str
) -> list[Slot]:
    slots: list[Slot] = []
    used_bytes = 0
    for number, entry in enumerate(entries, 1):
        here, type_name = f"{where} number {number}", entry.type or default_type
        if type_name not in (types := FORMATS[format_name].types):
            raise InputError(f"{here}: {format_name} cannot carry {type_name}; use {quote_all(types)}")
        if entry.skip and entry.point is not None:
            raise InputError(f"{here}: has both point and skip; give each an entry of its own")
        added = [Slot("uint8")] * _padding(entry, used_bytes, format_name, here)
        added += [Slot(type_name, None if entry.skip else catalogue.point(entry, type_name, here))] * (
            entry.skip or 1
        )
        slots += added
        used_bytes += sum(size_of(slot.type) for slot in added)
        if used_bytes > 16 * MAX_DATAGRAM_BYTES:
            raise InputError(f"{here}: the list is over 1 MB long by here; share it among several bridges")
    return slots


def _padding(entry: StreamEntry, used_bytes: int, format_name: str, where: str) -> int:
    if entry.byte is None:
        return 0
    if format_name != "raw":
        raise InputError(f"{where}: byte is for raw; in {format_name}, pass over points with skip")
    if entry.byte < used_bytes:
        raise InputError(
            f"{where}: byte is {entry.byte}, but the points before it reach {used_bytes}; "
            "list points in order, and check their types"
        )
    return entry.byte - used_bytes


def _check_limits(format_name: str, blocks: Sequence[Block], header: bool, where: str) -> None:
    remedy = "leave points out with a map, or share the ship among several bridges"
    count = sum(len(block.slots) for block in blocks) + 3 * header
    if format_name == "gtnet" and count > GTNET_POINTS:
        raise InputError(f"{where}: {count} points, and GTNET-SKT carries {GTNET_POINTS} each way; {remedy}")
    if format_name == "gtnet" and len(blocks) > GTNET_CHANNELS:
        raise InputError(f"{where}: {len(blocks)} channels, and GTNET-SKT has {GTNET_CHANNELS}; raise split")
    if format_name == "asyncip" and len(blocks) >= 2**15:
        raise InputError(f"{where}: {len(blocks)} blocks are more than dev_id can number; raise split")
    header_bytes = Villas.header_bytes if format_name == "villas" else Stamped.header_bytes * header
    if (size := header_bytes + max((block.size for block in blocks), default=0)) > MAX_DATAGRAM_BYTES:
        raise InputError(f"{where}: {size} bytes, and a packet holds {MAX_DATAGRAM_BYTES}; {remedy}")
