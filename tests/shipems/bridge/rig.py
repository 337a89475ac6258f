"""A small ship, and a bridge whose controller and simulator are played by the test."""

import select
import socket
import struct
import threading
import time
from contextlib import closing, contextmanager

from shipems.bridge.relay import Relay
from shipems.bridge.simulator import Simulator
from shipems_protocol.bus.controllers import join_controllers
from shipems_protocol.bus.ends import BusOptions, ControllerBus
from shipems_protocol.bus.messages import COMMAND, GENERATORS, STATUS, Command, Source, decode
from shipems_protocol.files.ship_file import parse_ship
from shipems_protocol.wire.sockets import open_channels
from shipems_protocol.wire.stream_map import load_stream_map
from tests.support import free_port, wait_for

SHIP_TEXT = """
format = 1
name = "Tug"
[control]
period_s = 0.25
modes = ["transit", "towing"]
[[generator]]
id = "diesel"
max_mw = 2.0
[[storage]]
id = "pack"
kind = "battery"
max_mw = 1.0
capacity_mj = 500.0
[[load]]
id = "winch"
rated_mw = 1.5
weight = 5.0
[[load]]
id = "galley"
rated_mw = 0.5
weight = 1.0
steps = 1
"""
SHIP = parse_ship(SHIP_TEXT, "tug.toml")


def state(time_s, online=1.0):
    """The tug's default points."""
    return [time_s, 1.25, online, -0.25, 0.5, 1.0, 0.75, 0.75, 0.25, 0.25]


def gtnet(values):
    return struct.pack(f">{len(values)}f", *values)


def command(time_s, valid_s=60.0, diesel_mw=1.5, **more):
    loads = {"winch": 0.5, "galley": 1.0}
    return Command(time_s, {"diesel": diesel_mw}, {"pack": -0.25}, loads, valid_s, "optimal", **more)


def write_map(folder, text):
    path = folder / "map.toml"
    path.write_text("format = 1\n" + text)
    return path


def udp_socket(host="127.0.0.1"):
    opened = socket.socket(type=socket.SOCK_DGRAM)
    opened.bind((host, 0))
    opened.settimeout(30)
    return opened


def address(opened):
    return "{}:{}".format(*opened.getsockname())


def free_udp_port(count=1):
    """The first of `count` free ports in a row."""
    while True:
        with udp_socket() as first:
            port = first.getsockname()[1]
            try:
                for offset in range(1, count):
                    with socket.socket(type=socket.SOCK_DGRAM) as other:
                        other.bind(("127.0.0.1", port + offset))
            except (OSError, OverflowError):
                continue
            return port


def has_data(opened):
    return bool(select.select([opened], [], [], 0)[0])


class FakeController:
    def __init__(self):
        self.bus = ControllerBus(BusOptions("tcp://127.0.0.1:*", "tcp://127.0.0.1:*"))
        self.options = BusOptions(*self.bus.bound)
        self.heard = []
        self._source = Source("controller")

    def messages(self, topic=GENERATORS):
        while (frames := self.bus.receive()) is not None:
            self.heard.append(decode(frames))
        return [message for message in self.heard if message.topic == topic]

    def times(self):
        return [message.time_s for message in self.messages()]

    def wait_to_hear(self, time_s, prompt=lambda: None):
        """Like a real controller, it says so if it has heard nothing for a while."""
        asks_s = time.monotonic() + 0.5

        def heard():
            prompt()
            if time.monotonic() > asks_s:
                self.publish(STATUS, 0.0, {"counters": {"steps": 0}, "has_forecast": False})
            return time_s in self.times()

        wait_for(heard)

    def send(self, order):
        self.publish(COMMAND, order.time_s, order.body())

    def publish(self, topic, time_s, body):
        self.bus.send(self._source.message(topic, time_s, body))

    def close(self):
        self.bus.close()


@contextmanager
def relaying(equipment, controller, mission=None, modbus=False):
    stop, failures = threading.Event(), []

    def run():
        try:
            with (
                closing(join_controllers([controller.options], SHIP, start_s=1.0)) as bus,
                closing(equipment),
            ):
                Relay(SHIP, equipment, bus, "bridge", mission, modbus=modbus).run(stop.is_set)
        except Exception as error:  # noqa: BLE001
            failures.append(error)

    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
        assert not failures


class UdpRig:
    """A bridge in a thread, between a plain socket and a fake controller."""

    def __init__(self, stack, map_path=None, format_name="gtnet", rate_hz=1000.0, mission=None):
        self.socket = stack.enter_context(udp_socket())
        self.controller = stack.enter_context(closing(FakeController()))
        self.port = free_udp_port()
        channels = open_channels("udp", f"127.0.0.1:{self.port}", address(self.socket), 1)
        simulator = Simulator(load_stream_map(format_name, SHIP, map_path), channels, rate_hz)
        stack.enter_context(relaying(simulator, self.controller, mission))

    def send(self, data):
        self.socket.sendto(data, ("127.0.0.1", self.port))

    def deliver(self, data, time_s):
        """Send until it shows on the bus: the first messages after a connect are lost."""
        self.controller.wait_to_hear(time_s, lambda: self.send(data))

    def order(self, order):
        """Command until setpoints come."""
        wait_for(lambda: self.controller.send(order) or has_data(self.socket))

    def setpoints(self, layout=">5f"):
        return struct.unpack(layout, self.socket.recv(4096))


def tcp_address():
    return f"127.0.0.1:{free_port()}"
