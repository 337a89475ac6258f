"""`--probe`: what a simulator's packets say under each byte order and type. It never sends."""

import math
import struct
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from shipems.bridge.printout import columns
from shipems_protocol import posix
from shipems_protocol.ship.units import MEGAWATTS, Units
from shipems_protocol.wire.channel import Channel
from shipems_protocol.wire.packets import PacketError, cut
from shipems_protocol.wire.points import ORDER_CODES, TYPE_CODES, ByteOrder, size_of
from shipems_protocol.wire.signals import Signal
from shipems_protocol.wire.stream_map import Block, StreamMap

WATCH_S = 2.0
ORDERS: tuple[ByteOrder, ...] = ("big", "little")
TYPES = ("float32", "int32", "float64")
ROWS_SHOWN = 12
PLAUSIBLE_SHARE = 0.9
# Bounds what noise can make the probe remember.
MOST_KINDS = 1024


@dataclass
class _Seen:
    """The payloads of one block, by their length."""

    counts: Counter[int] = field(default_factory=Counter)
    first: dict[int, bytes] = field(default_factory=dict)
    last: dict[int, bytes] = field(default_factory=dict)

    def add(self, payload: bytes) -> None:
        if len(payload) in self.counts or len(self.counts) < MOST_KINDS:
            self.counts[len(payload)] += 1
            self.first.setdefault(len(payload), payload)
            self.last[len(payload)] = payload


def probe(
    stream_map: StreamMap, channels: Sequence[Channel], stopping: Callable[[], bool], units: Units = MEGAWATTS
) -> Iterator[str]:
    """Wait for a first packet, watch for a while, and give the report's lines."""
    seen: dict[int, _Seen] = {}
    ends_s = math.inf
    while time.monotonic() < ends_s and not stopping():
        posix.wait_readable([descriptor for channel in channels for descriptor in channel.watched()], 0.05)
        for number, channel in enumerate(channels):
            for data in channel.receive():
                ends_s = min(ends_s, time.monotonic() + WATCH_S)
                for index, payload in _payloads(stream_map, number, data, channel.is_stream):
                    seen.setdefault(index, _Seen()).add(payload)
    for index in sorted({*seen, *range(len(stream_map.reads))}):
        name = {"asyncip": f"dev_id {index + 1}", "gtnet": f"channel {index + 1}"}.get(
            stream_map.format, "frames"
        )
        if index < 0:
            yield f"{seen[index].counts.total()} packets have no {stream_map.format} header; check --format."
        elif index not in seen:
            yield f"{name}: nothing arrived."
        elif index >= len(stream_map.reads):
            yield f"{name}: arrives, but the map has no such block."
        else:
            yield from _report(name, seen[index], stream_map.reads[index], stream_map.byte_order, units)
        yield ""


def _payloads(stream_map: StreamMap, channel: int, data: bytes, is_stream: bool) -> list[tuple[int, bytes]]:
    """Each payload with its block, or with -1 if its header is wrong in both byte orders."""
    if stream_map.format in ("gtnet", "raw"):
        header = stream_map.codec.header_bytes
        size = header + stream_map.reads[min(channel, len(stream_map.reads) - 1)].size
        size = size if is_stream and len(data) % size == 0 else max(len(data), 1)
        return [(channel, data[start + header : start + size]) for start in range(0, len(data), size)]
    for order in sorted(ORDERS, key=lambda order: order != stream_map.byte_order):
        try:
            packets, _ = cut(replace(stream_map, byte_order=order).codec, data, 0)
        except PacketError:
            continue
        if packets:
            by_dev_id = stream_map.format == "asyncip"
            return [(max(packet.source - 1, -1) if by_dev_id else 0, packet.payload) for packet in packets]
    return [(-1, data)]


def _report(name: str, seen: _Seen, block: Block, order: ByteOrder, units: Units) -> Iterator[str]:
    size, count = seen.counts.most_common(1)[0]
    payload = seen.last[size]
    yield f"{name}: {count} packets in {WATCH_S:g} s, {size} bytes of points; the map has {block.size}."
    if others := seen.counts.total() - count:
        yield f"{others} more had other lengths."
    readings = {(each, kind): unpack(payload, each, kind) for kind in TYPES for each in ORDERS}
    rows: list[list[object]] = [["point", "in the map", *(f"{each} {kind}" for each, kind in readings)]]
    for index in range(min(ROWS_SHOWN, size // 4)):
        point = block.slots[index].point if index < len(block.slots) else None
        shown = (f"{numbers[index]:.6g}" if index < len(numbers) else "" for numbers in readings.values())
        rows.append([index, point.signal.name if point else "-", *shown])
    yield from ("", *columns(rows), "", verdict(payload, len(block.slots)))
    if size == block.size:
        yield from _as_mapped(block, seen.first[size], payload, count, order, units)
    else:
        yield "The length is not the map's, so the bridge would reject these. Compare with --print-points."


def _as_mapped(
    block: Block, first: bytes, last: bytes, count: int, order: ByteOrder, units: Units
) -> Iterator[str]:
    pairs = list(zip(block.points, block.unpack(first), block.unpack(last), strict=True))
    readings = [(point.signal, point.from_wire(number)) for point, _, number in pairs]
    doubts = [
        doubt for signal, value in readings if (doubt := signal.doubt(value, shown(signal, value, units)))
    ]
    if doubts:
        yield f"As the map reads it ({order}-endian), {len(doubts)} of {len(pairs)} points cannot be right:"
        yield from (f"  {doubt}" for doubt in doubts[:5])
        return
    yield f"As the map reads it ({order}-endian), every point is in range."
    for point, earlier, later in pairs:
        if point.signal.field == "time_s" and count > 1:
            from_s, to_s = point.from_wire(earlier), point.from_wire(later)
            yield (
                f"The clock went from {from_s:g} to {to_s:g} s."
                if to_s != from_s
                else "The clock stands still."
            )


def shown(signal: Signal, value: float, units: Units) -> str:
    """A point's value for people: a power in the unit that the ship is shown in."""
    if math.isnan(value):
        return "no value"
    return units.power(value, "z.6g") if signal.field.endswith("mw") else f"{value:z.6g}"


def unpack(payload: bytes, order: ByteOrder, type_name: str) -> tuple[float, ...]:
    count = len(payload) // size_of(type_name)
    return struct.unpack_from(f"{ORDER_CODES[order]}{count}{TYPE_CODES[type_name]}", payload)


def is_ordinary(number: float) -> bool:
    """Of a size that a plant's signal could have. An ordinary float, read as an integer, is above 2**29."""
    return abs(number) < 2**23 if isinstance(number, int) else number == 0 or 1e-9 < abs(number) < 2e9


def verdict(payload: bytes, points: int) -> str:
    """Which reading is plausible. Zeros read alike in all, so they do not count."""
    if not any(payload):
        return "Every byte is 0, which shows nothing; start the simulation."
    scores = {}
    for order in ORDERS:
        by_type = {type_name: unpack(payload, order, type_name) for type_name in TYPES}
        floats, integers = by_type["float32"], by_type["int32"]
        # Last, so that it wins only where neither type does alone.
        by_type["float32 and int32 mixed"] = tuple(
            integer if is_ordinary(integer) else number
            for number, integer in zip(floats, integers, strict=True)
        )
        for rank, (type_name, numbers) in enumerate(by_type.items()):
            telling = [is_ordinary(number) for number in numbers if number != 0]
            share = sum(telling) / max(len(telling), 1)
            # Halves of a float64 often pass for float32, so the count decides between the two.
            fits = share >= PLAUSIBLE_SHARE and len(numbers) == points
            scores[f"{order}-endian {type_name}"] = (fits, share, -rank)
    best = max(scores, key=scores.__getitem__)
    if scores[best][1] < PLAUSIBLE_SHARE:
        return f"No reading is plausible; the nearest is {best}. Check the format, and the types in the map."
    return f"Plausible: {best}."
