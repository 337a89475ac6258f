"""Each format's packet: a header, if it has one, and then the points."""

import struct
from dataclasses import dataclass
from typing import Protocol

from shipems_protocol.wire.points import ORDER_CODES, ByteOrder

VILLAS_VERSION = 0x20
ASYNCIP_POINTS = 64


class PacketError(ValueError):
    """Bytes that are no packet of this format."""


@dataclass(frozen=True, slots=True)
class Packet:
    """Fields that a format does not carry are 0. `source` is AsyncIP's dev_id or VILLAS's source index."""

    payload: bytes
    source: int = 0
    sequence: int = 0
    seconds: int = 0
    nanoseconds: int = 0


class Codec(Protocol):
    header_bytes: int

    def size(self, data: bytes | bytearray, start: int, payload_bytes: int) -> int:
        """The size of the packet whose header is at `start`. `payload_bytes` serves where it does not say."""

    def decode(self, data: bytes) -> Packet: ...

    def encode(self, packet: Packet) -> bytes: ...


class Bare:
    """GTNET-SKT and raw: only the points."""

    header_bytes = 0

    def size(self, data: bytes | bytearray, start: int, payload_bytes: int) -> int:
        return payload_bytes

    def decode(self, data: bytes) -> Packet:
        return Packet(data)

    def encode(self, packet: Packet) -> bytes:
        return packet.payload


class Stamped:
    """GTNET-SKT or raw, led by a sequence number, seconds and nanoseconds, as VILLASnode can send them."""

    header_bytes = 12

    def __init__(self, order: ByteOrder) -> None:
        self._header = struct.Struct(ORDER_CODES[order] + "III")

    def size(self, data: bytes | bytearray, start: int, payload_bytes: int) -> int:
        return self.header_bytes + payload_bytes

    def decode(self, data: bytes) -> Packet:
        return Packet(data[self.header_bytes :], 0, *self._header.unpack_from(data))

    def encode(self, packet: Packet) -> bytes:
        return self._header.pack(packet.sequence % 2**32, packet.seconds, packet.nanoseconds) + packet.payload


class AsyncIp:
    """OPAL-RT's AsyncIP: dev_id, msg_id, and the payload's length in bytes."""

    header_bytes = 8

    def __init__(self, order: ByteOrder) -> None:
        self._header = struct.Struct(ORDER_CODES[order] + "hih")

    def size(self, data: bytes | bytearray, start: int, payload_bytes: int) -> int:
        length: int = self._header.unpack_from(data, start)[2]
        if not 0 <= length <= 8 * ASYNCIP_POINTS or length % 8:
            raise PacketError(f"an AsyncIP header gives the length {length}; check the format and byte order")
        return self.header_bytes + length

    def decode(self, data: bytes) -> Packet:
        dev_id, msg_id, _ = self._header.unpack_from(data)
        return Packet(data[self.header_bytes :], dev_id, msg_id)

    def encode(self, packet: Packet) -> bytes:
        msg_id = (packet.sequence + 2**31) % 2**32 - 2**31
        return self._header.pack(packet.source, msg_id, len(packet.payload)) + packet.payload


class Villas:
    """villas.binary, or villas.web when little-endian."""

    header_bytes = 16

    def __init__(self, order: ByteOrder) -> None:
        self._header = struct.Struct(ORDER_CODES[order] + "BBHIII")

    def size(self, data: bytes | bytearray, start: int, payload_bytes: int) -> int:
        version, _, count, *_ = self._header.unpack_from(data, start)
        if version != VILLAS_VERSION:
            raise PacketError(f"a VILLAS message starts with 0x20, not {version:#04x}; check the format")
        return self.header_bytes + 4 * int(count)

    def decode(self, data: bytes) -> Packet:
        _, source, _, *stamp = self._header.unpack_from(data)
        return Packet(data[self.header_bytes :], source, *stamp)

    def encode(self, packet: Packet) -> bytes:
        stamp = (packet.sequence % 2**32, packet.seconds, packet.nanoseconds)
        return (
            self._header.pack(VILLAS_VERSION, packet.source, len(packet.payload) // 4, *stamp)
            + packet.payload
        )


def cut(codec: Codec, data: bytes | bytearray, payload_bytes: int) -> tuple[list[Packet], int]:
    """The whole packets at the start of `data`, and how many bytes they took."""
    packets, start = [], 0
    while len(data) - start >= max(codec.header_bytes, 1):
        end = start + codec.size(data, start, payload_bytes)
        if end > len(data) or end == start:
            break
        packets.append(codec.decode(bytes(data[start:end])))
        start = end
    return packets, start


def open_datagram(codec: Codec, data: bytes, payload_bytes: int) -> list[Packet]:
    """Only VILLAS puts several packets in a datagram: elsewhere, twice the length is the wrong length."""
    packets, used = cut(codec, data, payload_bytes)
    if used != len(data) or not packets or (len(packets) > 1 and not isinstance(codec, Villas)):
        whole_header = len(data) >= codec.header_bytes
        expected = codec.size(data, 0, payload_bytes) if whole_header else codec.header_bytes + payload_bytes
        raise PacketError(
            f"a datagram has {len(data)} bytes, not {expected}; compare the lists with --print-points"
        )
    return packets
