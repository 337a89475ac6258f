"""The simulated plant in the place of a real-time simulator, so that a bridge can be rehearsed."""

import math
import time
from collections.abc import Sequence
from pathlib import Path

from shipems_plant_sim.links.link import Link
from shipems_plant_sim.links.stand_in_points import Translator
from shipems_protocol import posix
from shipems_protocol.bus.messages import Command, Message
from shipems_protocol.ship.ship import Ship
from shipems_protocol.wire.channel import Channel
from shipems_protocol.wire.formats import GTNET_MAX_RATE_HZ
from shipems_protocol.wire.frames import Receiver, Sender
from shipems_protocol.wire.sockets import open_channels
from shipems_protocol.wire.stream_map import StreamMap, load_stream_map

# A connection that is being dialled has nothing to wait on.
TEND_S = 0.02


class StreamStandIn:
    """Sends the points that the bridge reads, and obeys those that it writes."""

    def __init__(self, ship: Ship, stream_map: StreamMap, channels: Sequence[Channel]) -> None:
        self._channels = channels
        self._translator = Translator(ship)
        self._sender = Sender(stream_map, stream_map.reads, channels, GTNET_MAX_RATE_HZ)
        self._receiver = Receiver(stream_map, stream_map.writes, channels)

    def publish(self, messages: list[Message]) -> None:
        self._translator.observe(messages)
        if self._translator.knows(self._sender.points):
            self._sender.send(self._translator.values(self._sender.points), self._translator.time_s)

    def receive(self, timeout_s: float) -> Command | None:
        deadline_s = time.monotonic() + timeout_s
        while True:
            self._sender.flush()
            arrival = self._receiver.receive()
            # Setpoints read in the wrong byte order may be anything, even NaN.
            usable = arrival and all(map(math.isfinite, arrival.values))
            if (
                arrival
                and usable
                and (command := self._translator.command(self._receiver.points, arrival.values))
            ):
                return command
            if (now_s := time.monotonic()) >= deadline_s:
                return None
            wait_s = min(deadline_s, self._sender.due_s, now_s + TEND_S) - now_s
            watched = [descriptor for channel in self._channels for descriptor in channel.watched()]
            posix.wait_readable(watched, max(wait_s, 0.0))

    def close(self) -> None:
        for channel in self._channels:
            channel.close()


def open_stand_in(
    format: str, ship: Ship, *, listen: str, peer: str | None, transport: str, map_path: Path | None
) -> Link:
    """`transport` is this end's role. `listen` may be empty where it is not needed."""
    if format == "modbus":
        from shipems_plant_sim.links.stand_in_modbus import ModbusStandIn
        from shipems_protocol.wire.modbus_map import load_modbus_map

        return ModbusStandIn(ship, load_modbus_map(ship, map_path), listen or None)
    stream_map = load_stream_map(format, ship, map_path)
    return StreamStandIn(ship, stream_map, open_channels(transport, listen, peer, stream_map.channels))
