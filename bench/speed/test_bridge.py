"""What the bridge adds to a round trip while a simulator sends the 43-load ship at 1 kHz."""

import signal
import subprocess
import time
from contextlib import ExitStack, closing
from itertools import islice
from statistics import median, quantiles

import pytest
import zmq

from shipems.bridge.far_side import Frame
from shipems.bridge.pacing import REFRESH_S
from shipems.bridge.telemetry import Readings
from shipems.examples import example_ship, example_ship_path
from shipems_protocol.bus.ends import PeerBus
from shipems_protocol.bus.messages import COMMAND, GENERATORS, Command, Source, decode
from shipems_protocol.wire import signals
from shipems_protocol.wire.packets import Packet
from shipems_protocol.wire.stream_map import load_stream_map, points_of
from tests.shipems.bridge.rig import FakeController, address, free_udp_port, udp_socket
from tests.support import running

SHIP = example_ship()
FRAME_S = 0.001
MEASURE_S = 10.0
STALL_S = 3.0
VALUES = [1.0 if point.kind == "flag" else 0.01 for point in signals.default_reads(SHIP)[1:]]
SETPOINTS = [{device.id: 1.0 for device in group} for group in (SHIP.generators, SHIP.storage, SHIP.loads)]


class Lab:
    """Plays the simulator and a controller that answers at once, on either side of a real bridge."""

    def __init__(self, stack, format_name):
        self._map = load_stream_map(format_name, SHIP, None)
        self._socket, self._port = stack.enter_context(udp_socket()), free_udp_port()
        self._controller = stack.enter_context(closing(FakeController()))
        flags = ["--ship", example_ship_path("one-bus"), "--format", format_name]
        flags += ["--listen", f"127.0.0.1:{self._port}", "--peer", address(self._socket)]
        flags += [
            "--telemetry",
            self._controller.options.telemetry,
            "--commands",
            self._controller.options.commands,
        ]
        self.bridge = stack.enter_context(running("bridge", *flags, stderr=subprocess.DEVNULL))
        self._started_s, self._sent_s, self._commanded_s = time.perf_counter(), [], None
        self.inward_ms, self.outward_ms = [], []

    def run(self, seconds):
        """Returns how many frames were sent a second."""
        self.inward_ms, self.outward_ms = [], []
        ends_s, first = time.perf_counter() + seconds, len(self._sent_s)
        inbox = self._controller.bus.inbox
        while time.perf_counter() < ends_s:
            while self._started_s + len(self._sent_s) * FRAME_S <= time.perf_counter():
                self._send()
            for source, _ in zmq.zmq_poll([(inbox, zmq.POLLIN), (self._socket.fileno(), zmq.POLLIN)], 1):
                self._hear_bus() if source is inbox else self._hear_setpoints()
        return (len(self._sent_s) - first) / seconds

    def _send(self):
        number = len(self._sent_s)
        values, packets = iter([number * FRAME_S, *VALUES]), []
        for dev_id, block in enumerate(self._map.reads, 1):
            payload = block.pack(list(islice(values, len(block.points))))
            packets.append(self._map.codec.encode(Packet(payload, dev_id, number)))
        self._sent_s.append(time.perf_counter())
        for packet in packets:
            self._socket.sendto(packet, ("127.0.0.1", self._port))

    def _hear_bus(self):
        frames, heard_s = self._controller.bus.receive(), time.perf_counter()
        # The generators are a frame's last message.
        if frames[0] == GENERATORS.encode():
            time_s = decode(frames).time_s
            self.inward_ms.append(1000 * (heard_s - self._sent_s[round(time_s / FRAME_S)]))
            self._commanded_s = time.perf_counter()
            self._controller.send(Command(time_s, *SETPOINTS, 60.0, "optimal"))

    def _hear_setpoints(self):
        self._socket.recv(4096)
        if self._commanded_s is not None:
            self.outward_ms.append(1000 * (time.perf_counter() - self._commanded_s))
        self._commanded_s = None


def direct_bus_ms():
    """The same messages each way at the same pace, with no bridge."""
    readings = Readings(points_of(load_stream_map("raw", SHIP, None).reads), one_layout=True)
    topics, source, trips_ms = readings.devices(Frame(0.0, [0.0, *VALUES])), Source("plant"), []
    with closing(FakeController()) as controller, PeerBus(controller.options, (COMMAND,)) as plant:
        while len(trips_ms) < 30:
            time.sleep(REFRESH_S)
            began_s = time.perf_counter()
            for topic, devices in topics.items():
                plant.send(source.message(topic, 0.0, {"devices": devices}))
            heard = [controller.bus.receive(1.0) for _ in topics]
            controller.send(Command(0.0, *SETPOINTS, 60.0, "optimal"))
            if plant.receive(1.0) and all(heard):
                trips_ms.append(1000 * (time.perf_counter() - began_s))
    return median(trips_ms)


@pytest.mark.timeout(120)
@pytest.mark.parametrize("format_name", ["gtnet", "asyncip", "villas", "raw"])
def test_bridge_adds_little_and_forwards_no_backlog(benchmark, figure, format_name):
    with ExitStack() as stack:
        lab = Lab(stack, format_name)
        while not lab.outward_ms:
            assert lab.bridge.poll() is None
            lab.run(0.5)
        rate_hz = benchmark.pedantic(lab.run, (MEASURE_S,), rounds=1)
        inward_ms, outward_ms = lab.inward_ms, lab.outward_ms
        # Long enough to fill the socket's buffer, which then keeps the oldest datagrams.
        lab.bridge.send_signal(signal.SIGSTOP)
        try:
            lab.run(STALL_S)
        finally:
            lab.bridge.send_signal(signal.SIGCONT)
        lab.run(1.0)
    bridged_ms, direct_ms = median(inward_ms) + median(outward_ms), direct_bus_ms()
    figures = {
        "sent_hz": rate_hz,
        "forwarded_hz": len(inward_ms) / MEASURE_S,
        "frame_to_bus_p50_ms": median(inward_ms),
        "frame_to_bus_p99_ms": quantiles(inward_ms, n=100, method="inclusive")[98],
        "command_to_wire_p50_ms": median(outward_ms),
        "direct_round_trip_p50_ms": direct_ms,
        "added_round_trip_p50_ms": bridged_ms - direct_ms,
        "times_direct": bridged_ms / direct_ms,
        "oldest_after_stall_ms": max(lab.inward_ms),
    }
    benchmark.extra_info.update(figures)
    detail = ", ".join(f"{name} {value:.3f}" for name, value in figures.items())
    figure(f"bridge.{format_name}", figures["added_round_trip_p50_ms"], detail)
    assert rate_hz == pytest.approx(1 / FRAME_S, rel=0.02)
    assert figures["frame_to_bus_p50_ms"] < 2
    assert figures["oldest_after_stall_ms"] < 100
