import socket
import struct
import time
from contextlib import closing
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shipems_protocol.errors import InputError
from shipems_protocol.wire.frames import BLOCK_GAP_S, Receiver, Sender
from shipems_protocol.wire.packets import Packet
from shipems_protocol.wire.sockets import open_channels
from shipems_protocol.wire.stream_map import StreamFile, build_stream_map
from tests.shipems.bridge.rig import SHIP, address, free_udp_port, gtnet, state, tcp_address, udp_socket
from tests.support import wait_for


class Pipe:
    """A channel whose arrivals the test decides, to the byte."""

    connections = 0

    def __init__(self, is_stream=False):
        self.is_stream, self.arriving, self.sent, self.hung_up = is_stream, [], [], False

    def receive(self):
        arrived, self.arriving = self.arriving, []
        return arrived

    def send(self, data):
        self.sent.append((time.monotonic(), data))

    def hang_up(self, reason):
        self.hung_up = True


def mapped(format_name, **keys):
    return build_stream_map(format_name, SHIP, StreamFile(**keys), "map")


def packets(stream_map, values):
    rest = iter(values)
    return [
        stream_map.codec.encode(Packet(block.pack([next(rest) for _ in block.points]), number))
        for number, block in enumerate(stream_map.reads, 1)
    ]


def receiver(stream_map, *channels):
    return Receiver(stream_map, stream_map.reads, channels)


def frame(number):
    return [float(number)] * 10


@pytest.mark.parametrize(
    "stream_map",
    [
        mapped("gtnet"),
        mapped("gtnet", header=True),
        mapped("asyncip", split=4),
        mapped("villas"),
        mapped("raw"),
    ],
)
@settings(derandomize=True, deadline=None, max_examples=40)
@given(cuts=st.lists(st.integers(1, 250), min_size=1, max_size=30))
def test_tcp_frames_split_and_joined_at_random_give_the_newest_whole_frame(stream_map, cuts):
    frames = [b"".join(packets(stream_map, frame(number))) for number in range(200)]
    stream, size, pipe = b"".join(frames), len(frames[0]), Pipe(is_stream=True)
    reader, done = receiver(stream_map, pipe), 0
    for length in cuts:
        pipe.arriving = [stream[done : done + length]]
        arrival = reader.receive()
        whole_before, whole = done // size, (done + length) // size
        assert (arrival and arrival.values) == (frame(whole - 1) if whole > whole_before else None)
        done += length
    assert reader.rejected == 0


def test_truncated_datagram_is_rejected_and_the_next_is_read():
    pipe = Pipe()
    reader = receiver(mapped("gtnet"), pipe)
    pipe.arriving = [gtnet(frame(1)), gtnet(frame(2))[:-4], b""]
    assert reader.receive().values == frame(1)
    assert reader.rejected == 2


def test_well_formed_packet_with_too_few_points_is_rejected():
    pipe, stream_map = Pipe(), mapped("asyncip")
    reader = receiver(stream_map, pipe)
    pipe.arriving = [
        stream_map.codec.encode(Packet(bytes(72), 1)),
        stream_map.codec.encode(Packet(bytes(80), 2)),
    ]
    assert reader.receive() is None
    assert reader.rejected == 2


def test_stream_that_is_out_of_step_is_hung_up():
    pipe, stream_map = Pipe(is_stream=True), mapped("villas")
    pipe.arriving = [packets(stream_map, frame(1))[0][3:]]
    assert receiver(stream_map, pipe).receive() is None
    assert pipe.hung_up


@pytest.mark.parametrize("lost", range(3))
def test_lost_block_never_gives_a_frame_of_two_instants(lost):
    pipe, stream_map = Pipe(), mapped("asyncip", split=4)
    reader, seen = receiver(stream_map, pipe), []
    arriving = [packet for number in range(3) for packet in packets(stream_map, frame(number))]
    for packet in arriving[:lost] + arriving[lost + 1 :]:
        pipe.arriving = [packet]
        if arrival := reader.receive():
            seen.append(arrival.values)
    assert seen == [frame(1), frame(2)]


def test_channels_that_are_read_unevenly_are_paired_in_order():
    stream_map, first, second = mapped("gtnet", split=5), Pipe(), Pipe()
    reader = receiver(stream_map, first, second)
    ones, twos = zip(*(packets(stream_map, frame(number)) for number in range(3)), strict=True)
    first.arriving, second.arriving = ones[:2], twos[:1]
    assert reader.receive().values == frame(0)
    first.arriving, second.arriving = ones[2:], twos[1:]
    assert reader.receive().values == frame(2)


def test_send_rate_is_capped_and_the_newest_frame_wins():
    pipe, stream_map = Pipe(), mapped("gtnet")
    sender = Sender(stream_map, stream_map.writes, [pipe], rate_hz=10)
    for number in range(50):
        sender.send([number] * 5, 0.0)
    sender.finish()
    times_s = [time_s for time_s, _ in pipe.sent]
    assert all(later - earlier >= 0.1 for earlier, later in pairwise(times_s))
    assert pipe.sent[-1][1] == gtnet([49] * 5)


def test_asyncip_blocks_over_tcp_go_out_apart_and_numbered():
    pipe, stream_map = Pipe(is_stream=True), mapped("asyncip", split=3)
    sender = Sender(stream_map, stream_map.writes, [pipe], rate_hz=1000)
    sender.send([1, 2, 3, 4, 5], 0.0)
    sender.finish()
    (first_s, first), (second_s, second) = pipe.sent
    assert second_s - first_s >= BLOCK_GAP_S
    assert (first, second) == (
        struct.pack("<hih3d", 1, 0, 24, 1, 2, 3),
        struct.pack("<hih2d", 2, 1, 16, 4, 5),
    )


def test_datagrams_are_taken_only_from_the_peers_host(stack):
    port, peer, stranger = free_udp_port(), stack.enter_context(udp_socket()), udp_socket("127.0.0.2")
    (channel,) = open_channels("udp", f"127.0.0.1:{port}", address(peer), 1)
    with closing(channel), stranger, udp_socket() as other_port:
        stranger.sendto(b"stranger", ("127.0.0.1", port))
        other_port.sendto(b"peer", ("127.0.0.1", port))
        assert wait_for(channel.receive) == [b"peer"]


def test_tcp_server_refuses_other_hosts_and_forgets_half_a_frame_on_a_restart(stack):
    listen = tcp_address()
    (channel,) = open_channels("tcp-server", listen, "127.0.0.1:1", 1)
    stack.callback(channel.close)
    reader, target = receiver(mapped("gtnet"), channel), ("127.0.0.1", int(listen.split(":")[1]))
    first = stack.enter_context(socket.create_connection(target))
    first.sendall(gtnet(state(1)) + gtnet(state(2))[:13])
    assert wait_for(reader.receive).values == state(1)
    stack.enter_context(socket.create_connection(target, source_address=("127.0.0.2", 0))).sendall(
        gtnet(state(9))
    )
    # The first connection is never closed, as when a simulator loses power.
    stack.enter_context(socket.create_connection(target)).sendall(gtnet(state(0)))
    assert wait_for(reader.receive).values == state(0)
    assert channel.connections == 2


def test_tcp_client_waits_for_the_simulator_and_dials_again_after_its_restart(stack):
    peer = tcp_address()
    (channel,) = open_channels("tcp-client", None, peer, 1)
    stack.callback(channel.close)
    reader = receiver(mapped("gtnet"), channel)
    assert reader.receive() is None
    for run in (1, 2):
        with socket.create_server(("127.0.0.1", int(peer.split(":")[1]))) as server:
            wait_for(lambda run=run: reader.receive() or channel.connections == run)
            with server.accept()[0] as connection:
                connection.sendall(gtnet(state(run)) + b"half")
                assert wait_for(reader.receive).values == state(run)
                channel.send(b"setpoints")
                assert connection.recv(64) == b"setpoints"


@pytest.mark.parametrize(
    ("transport", "listen", "peer", "complaint"),
    [
        ("udp", None, "127.0.0.1:7", "needs --listen"),
        ("udp", "127.0.0.1:7720", None, "needs --peer"),
        ("udp", "7720", "127.0.0.1:7", "HOST:PORT"),
        ("udp", "127.0.0.1:7720", "127.0.0.1:7720", "share a port"),
        ("tcp-server", "0.0.0.0:7720", None, "needs --peer"),
        ("tcp-client", "127.0.0.1:7720", None, "needs --peer"),
    ],
)
def test_missing_or_bad_address_is_refused(transport, listen, peer, complaint):
    with pytest.raises(InputError, match=complaint):
        open_channels(transport, listen, peer, 1)
