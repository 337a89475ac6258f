"""A real-time simulator, seen from the bridge."""

import time
from collections.abc import Sequence

import structlog

from shipems.bridge.far_side import Equipment, Frame, Order, OwnClock, find
from shipems_protocol.wire.channel import Channel
from shipems_protocol.wire.frames import Receiver, Sender
from shipems_protocol.wire.stream_map import StreamMap

log = structlog.get_logger()

# More packets than this at once mean that the bridge was held up.
PILE_PACKETS = 32


class Simulator(Equipment):
    """Its clock is the point `time_s`, or else the header's time, or else the bridge's own."""

    def __init__(self, stream_map: StreamMap, channels: Sequence[Channel], rate_hz: float) -> None:
        self._channels = channels
        self._receiver = Receiver(stream_map, stream_map.reads, channels)
        self._sender = Sender(stream_map, stream_map.writes, channels, rate_hz)
        self.reads, self.writes = self._receiver.points, self._sender.points
        self._time_place = find(self.reads, "time_s")
        self._own_clock = None if stream_map.stamped else OwnClock()
        self._pile_packets = max(PILE_PACKETS, 4 * len(stream_map.reads))
        if self._time_place is None and self._own_clock:
            log.warning("the map reads no time_s, so a simulation that has stopped will look alive")

    @property
    def due_s(self) -> float:
        return self._sender.due_s

    def watched(self) -> list[int]:
        return [descriptor for channel in self._channels for descriptor in channel.watched()]

    def read(self) -> Frame | None:
        self._sender.flush()
        if (arrival := self._receiver.receive()) is None:
            return None
        if self._time_place is not None:
            time_s = arrival.values[self._time_place]
        else:
            time_s = self._own_clock.at(time.monotonic()) if self._own_clock else arrival.stamp_s
        return Frame(time_s, arrival.values, arrival.packets > self._pile_packets)

    def write(self, order: Order) -> None:
        self._sender.send(order.values, time.time())

    def alarms(self) -> list[str]:
        return []

    def trouble(self) -> str:
        if missing := self._receiver.missing():
            return f"block or channel {missing[0]} does not arrive; see --print-points"
        return "check that the simulation runs and sends to --listen; --probe shows what arrives"

    def close(self) -> None:
        self._sender.finish()
        for channel in self._channels:
            channel.close()
