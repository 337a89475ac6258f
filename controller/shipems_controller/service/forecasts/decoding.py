"""Decodes a forecast a load at a time, and without making an object of each of its numbers."""

import io
from typing import Any

import msgpack
import numpy as np

from shipems_controller.ship.pieces import Pieces
from shipems_protocol.bus.messages import MAX_MESSAGE_BYTES, Message, decode

# As msgpack has them: the length of a long list's header by its first byte, and a double after its tag.
_HEADER_BYTES = {0xDC: 3, 0xDD: 5}
_DOUBLE, _DOUBLE_TAG = np.dtype([("tag", "u1"), ("value", ">f8")]), 0xCB
_EMPTY_MAP = b"\x80"


def decode_forecast(frames: list[bytes]) -> Pieces[Message]:
    """As `decode`, but that a load's long list of doubles comes as an array."""
    try:
        topic, payload = frames
        loads, rest = yield from _split(payload)
    except (ValueError, TypeError, msgpack.UnpackException):
        # It is no ordinary forecast, and `decode` says what is wrong with it.
        return decode(frames)
    message = decode([topic, rest])
    message.body["loads"] = loads
    return message


def _split(payload: bytes) -> Pieces[tuple[dict[Any, Any], bytes]]:
    """The loads, and the payload without them."""
    reader = msgpack.Unpacker(io.BytesIO(payload), strict_map_key=False, max_buffer_size=MAX_MESSAGE_BYTES)
    loads, rests = {}, []
    for _ in range(reader.read_map_header()):
        if reader.unpack() != "loads":
            reader.skip()
            continue
        start = reader.tell()
        for _ in range(reader.read_map_header()):
            name, first = reader.unpack(), reader.tell()
            reader.skip()
            loads[name] = _values(payload[first : reader.tell()])
            yield
        rests.append(payload[:start] + _EMPTY_MAP + payload[reader.tell() :])
    (rest,) = rests
    return loads, rest


def _values(packed: bytes) -> Any:
    if header := _HEADER_BYTES.get(packed[0]):
        count = int.from_bytes(packed[1:header])
        if len(packed) == header + count * _DOUBLE.itemsize:
            doubles = np.frombuffer(packed, _DOUBLE, offset=header)
            if (doubles["tag"] == _DOUBLE_TAG).all():
                return doubles["value"].astype(float)
    return msgpack.unpackb(packed, strict_map_key=False)
