"""Whole frames over a format's sockets. The bridge and the stand-in each hold one end."""

import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import structlog

from shipems_protocol.logs import Throttle
from shipems_protocol.wire.channel import Channel
from shipems_protocol.wire.packets import Packet, PacketError, cut, open_datagram
from shipems_protocol.wire.stream_map import Block, StreamMap, points_of

log = structlog.get_logger()

# AsyncIP's receiver drops packets that TCP has joined, so its blocks go out this far apart.
BLOCK_GAP_S = 0.002


@dataclass(frozen=True, slots=True)
class Arrival:
    """The newest whole frame, and how many packets were waiting with it."""

    values: list[float]
    stamp_s: float
    packets: int


class Receiver:
    """Reads everything that has arrived, and keeps the newest whole frame."""

    def __init__(self, stream_map: StreamMap, blocks: Sequence[Block], channels: Sequence[Channel]) -> None:
        self.points = points_of(blocks)
        self.rejected = 0
        self._codec, self._by_dev_id = stream_map.codec, stream_map.format == "asyncip"
        self._blocks, self._channels = blocks, channels
        self._streams = [(0, bytearray()) for _ in channels]
        self._parts: dict[int, Packet] = {}
        self._reopened = False
        self._throttle = Throttle()

    def receive(self) -> Arrival | None:
        # Read last to first, so that no channel's packet is seen before one sent ahead of it.
        queues = [deque(self._packets(index)) for index in reversed(range(len(self._channels)))][::-1]
        waiting = sum(map(len, queues))
        newest, index = None, len(self._parts)
        while any(queues):
            index %= len(queues)
            if queues[index]:
                packet = queues[index].popleft()
                newest = self._add(packet.source - 1 if self._by_dev_id else index, packet) or newest
            index += 1
        if newest is None:
            return None
        numbers = (
            n for block, part in zip(self._blocks, newest, strict=True) for n in block.unpack(part.payload)
        )
        values = [point.from_wire(number) for point, number in zip(self.points, numbers, strict=True)]
        return Arrival(values, newest[0].seconds + newest[0].nanoseconds / 1e9, waiting)

    def _packets(self, index: int) -> list[Packet]:
        channel = self._channels[index]
        pieces = channel.receive()
        if not pieces or index >= len(self._blocks):
            return []
        if channel.is_stream:
            return self._from_stream(index, pieces)
        packets = []
        for datagram in pieces:
            try:
                packets += open_datagram(self._codec, datagram, self._blocks[index].size)
            except PacketError as error:
                self._reject(str(error))
        return packets

    def _from_stream(self, index: int, pieces: list[bytes]) -> list[Packet]:
        channel = self._channels[index]
        if self._streams[index][0] != channel.connections:
            self._streams[index] = (channel.connections, bytearray())
        stream = self._streams[index][1]
        stream += b"".join(pieces)
        try:
            packets, used = cut(self._codec, stream, self._blocks[index].size)
        except PacketError as error:
            # Nothing marks where the next packet starts, but a new connection does.
            self._reject(str(error))
            channel.hang_up("its bytes are out of step")
            return []
        del stream[:used]
        return packets

    def _add(self, index: int, packet: Packet) -> list[Packet] | None:
        """The frame that this packet completes. The first block opens a frame, so none is half old."""
        if not 0 <= index < len(self._blocks):
            self._reject(f"dev_id is {index + 1}, and the map has blocks 1 to {len(self._blocks)}")
            return None
        if len(packet.payload) != (size := self._blocks[index].size):
            self._reject(
                f"block {index + 1} has {len(packet.payload)} bytes of points, not {size}; "
                "compare the simulator's list with --print-points"
            )
            return None
        if index == 0 and self._parts and not self._reopened:
            # A packet was lost. Should it happen again at once, the other blocks are only slower.
            self._parts, self._reopened = {}, True
        if index == 0 or self._parts:
            self._parts[index] = packet
        if len(self._parts) < len(self._blocks):
            return None
        frame = [self._parts[block] for block in range(len(self._blocks))]
        self._parts, self._reopened = {}, False
        return frame

    def missing(self) -> list[int]:
        """The blocks, from 1, that an open frame is waiting for."""
        return [block + 1 for block in range(len(self._blocks)) if self._parts and block not in self._parts]

    def _reject(self, reason: str) -> None:
        self.rejected += 1
        if self._throttle.allows("rejected"):
            log.warning("rejected a packet", reason=reason, so_far=self.rejected)


class Sender:
    """Sends frames no faster than a set rate. One that must wait gives way to a newer one."""

    def __init__(
        self, stream_map: StreamMap, blocks: Sequence[Block], channels: Sequence[Channel], rate_hz: float
    ) -> None:
        self.points = points_of(blocks)
        self._codec, self._by_dev_id = stream_map.codec, stream_map.format == "asyncip"
        self._blocks, self._channels = blocks, channels
        self._interval_s = 1 / rate_hz
        self._gap_s = BLOCK_GAP_S if self._by_dev_id and channels[0].is_stream else 0.0
        self._waiting: tuple[Sequence[float], float] | None = None
        self._outbox: deque[tuple[Channel, bytes]] = deque()
        self._sequence = 0
        self._free_s = 0.0

    @property
    def due_s(self) -> float:
        """When `flush` next has something to send."""
        return self._free_s if self._outbox or self._waiting else float("inf")

    def send(self, values: Sequence[float], stamp_s: float) -> None:
        self._waiting = (values, stamp_s) if self._blocks else None
        self.flush()

    def flush(self) -> None:
        if time.monotonic() < self.due_s:
            return
        if self._waiting and not self._outbox:
            self._encode(*self._waiting)
            self._waiting = None
        for _ in range(1 if self._gap_s else len(self._outbox)):
            channel, data = self._outbox.popleft()
            channel.send(data)
        self._free_s = time.monotonic() + max(self._gap_s, 0.0 if self._outbox else self._interval_s)

    def finish(self) -> None:
        """Wait until the last frame has gone out. Only for shutting down."""
        while self._outbox or self._waiting:
            time.sleep(max(0.0, self._free_s - time.monotonic()))
            self.flush()

    def _encode(self, values: Sequence[float], stamp_s: float) -> None:
        numbers = (point.to_wire(value) for point, value in zip(self.points, values, strict=True))
        seconds, nanoseconds = divmod(round(stamp_s * 1e9), 10**9)
        for index, block in enumerate(self._blocks):
            payload = block.pack(list(islice(numbers, len(block.points))))
            packet = Packet(payload, index + self._by_dev_id, self._sequence, seconds, nanoseconds)
            self._outbox.append((self._channels[0 if self._by_dev_id else index], self._codec.encode(packet)))
            self._sequence += 1
