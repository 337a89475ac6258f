"""What each simulator's format allows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, get_args

from shipems_protocol.wire.packets import ASYNCIP_POINTS, AsyncIp, Codec, Villas
from shipems_protocol.wire.points import ByteOrder, NumberType

FormatName = Literal["gtnet", "asyncip", "villas", "raw", "modbus"]
Transport = Literal["udp", "tcp-server", "tcp-client"]

MAX_DATAGRAM_BYTES = 65_507
GTNET_POINTS = 300
GTNET_CHANNELS = 10
GTNET_CHANNEL_POINTS = 30
# Faster writes have crashed the card.
GTNET_MAX_RATE_HZ = 1000.0


@dataclass(frozen=True)
class Format:
    """The first type is the default. A format with no `split_limit` sends each frame as one packet."""

    byte_order: ByteOrder
    types: tuple[str, ...]
    rate_hz: float = 1000.0
    split_limit: int | None = None
    default_split: int | None = None
    # None for a packet of numbers alone, to which a map may add our own header.
    codec: Callable[[ByteOrder], Codec] | None = None


FORMATS = {
    # The rate is the older card's.
    "gtnet": Format("big", ("float32", "int32"), rate_hz=100.0, split_limit=GTNET_CHANNEL_POINTS),
    "asyncip": Format(
        "little", ("float64",), split_limit=ASYNCIP_POINTS, default_split=ASYNCIP_POINTS, codec=AsyncIp
    ),
    "villas": Format("big", ("float32", "int32"), codec=Villas),
    "raw": Format("little", get_args(NumberType)),
}
