"""packets.json holds packets made by other people's codecs, and two captures. Each names its source."""

import json
import socket
import threading
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shipems_protocol.wire.modbus_device import Connection
from shipems_protocol.wire.modbus_link import TcpLink
from shipems_protocol.wire.modbus_map import Device, DeviceEntry
from shipems_protocol.wire.packets import AsyncIp, Bare, Packet, PacketError, Stamped, Villas, open_datagram
from shipems_protocol.wire.points import Point
from shipems_protocol.wire.registers import Register
from shipems_protocol.wire.signals import Signal
from shipems_protocol.wire.stream_map import Block, Slot
from tests.shipems.bridge.rig import address

PACKETS = json.loads(Path(__file__).with_name("packets.json").read_text())
ANY = Signal("any", "power", "mw", "storage", "any")
# The codec, the byte order and the width of a point.
DIALECTS = {
    "gtnet": (Bare(), "big", 32),
    "gtnet.fake": (Stamped("big"), "big", 32),
    "raw": (Bare(), "little", 32),
    "raw64le": (Bare(), "little", 64),
    "raw64be": (Bare(), "big", 64),
    "opal.asyncip": (AsyncIp("little"), "little", 64),
    "villas.binary": (Villas("big"), "big", 32),
    "villas.web": (Villas("little"), "little", 32),
}


@pytest.mark.parametrize(
    "case", [case for case in PACKETS if case["format"] != "modbus.tcp"], ids=lambda case: case["format"]
)
def test_others_packets_decode_to_their_values_and_encode_back(case):
    codec, order, bits = DIALECTS[case["format"]]
    types = [{"i": "int", "f": "float"}[letter] + str(bits) for letter in case["types"]]
    block = Block([Slot(name, Point.plain(ANY, name)) for name in types], order)
    header = (
        case.get("dev_id", case.get("source_index", 0)),
        case.get("msg_id", case.get("seq", 0)),
        case.get("sec", 0),
        case.get("nsec", 0),
    )

    (packet,) = open_datagram(codec, bytes.fromhex(case["hex"]), block.size)

    assert list(block.unpack(packet.payload)) == case["values"]
    assert (packet.source, packet.sequence, packet.seconds, packet.nanoseconds) == header
    numbers = [point.to_wire(value) for point, value in zip(block.points, case["values"], strict=True)]
    assert codec.encode(Packet(block.pack(numbers), *header)).hex() == case["hex"]


def test_modbus_requests_and_replies_match_the_quoted_packets(stack):
    read, reply, write = (bytes.fromhex(case["hex"]) for case in PACKETS if case["format"] == "modbus.tcp")
    server, requests = stack.enter_context(socket.create_server(("127.0.0.1", 0))), []

    def serve():
        with server.accept()[0] as connection:
            for answer in (reply, bytes.fromhex("000200000006011000c80002")):
                requests.append(connection.recv(256))
                connection.sendall(answer)

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    power = Register(Point.plain(ANY, "float32"), "holding", 100)
    setpoint = Register(Point.plain(ANY, "int32"), "holding", 200)
    device = Device("meter", DeviceEntry(timeout_s=30), (power,), (setpoint,))
    with closing(Connection(device, TcpLink(device, address(server)))) as connection:
        assert power.read(connection.read(connection.read_spans)) == -250.5
        setpoint.write(-2505, cells := {})
        connection.write(setpoint.span, cells)
    thread.join()
    assert requests == [read, write]


@pytest.mark.parametrize("codec", [Bare(), Stamped("big"), AsyncIp("little"), Villas("big")])
def test_every_truncated_or_padded_datagram_is_rejected(codec):
    whole = codec.encode(Packet(bytes(range(24)), 1))
    for wrong in (*(whole[:length] for length in range(len(whole))), whole + b"\0", whole + bytes(8)):
        with pytest.raises(PacketError):
            open_datagram(codec, wrong, 24)


def test_only_villas_may_join_packets_in_a_datagram():
    packets = [Packet(bytes(8), 0, sequence) for sequence in (1, 2)]
    assert open_datagram(Villas("big"), b"".join(map(Villas("big").encode, packets)), 8) == packets
    with pytest.raises(PacketError, match="16 bytes, not 8"):
        open_datagram(Bare(), bytes(16), 8)


@pytest.mark.parametrize(
    ("codec", "last", "after"), [(AsyncIp("little"), 2**31 - 1, -(2**31)), (Villas("big"), 2**32 - 1, 0)]
)
def test_sequence_numbers_wrap(codec, last, after):
    assert codec.decode(codec.encode(Packet(bytes(8), 1, last + 1))).sequence == after


@settings(derandomize=True, deadline=None)
@given(st.binary(max_size=64), st.sampled_from([AsyncIp("little"), Villas("big"), Stamped("big")]))
def test_any_datagram_is_read_whole_or_rejected(data, codec):
    try:
        packets = open_datagram(codec, data, 8)
    except PacketError:
        return
    assert b"".join(map(codec.encode, packets)) == data
