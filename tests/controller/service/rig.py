"""A small ship, real processes that serve it, and stand-ins for systemd and the plant."""

import http.client
import json
import os
import socket
import subprocess
import threading
from contextlib import ExitStack, suppress
from typing import NamedTuple

import tomli_w

from shipems_protocol.bus.ends import BusOptions, PeerBus
from shipems_protocol.bus.messages import COMMAND, GENERATORS, LOADS, STATUS, STORAGE, Command, Source, decode
from tests.support import SHIPEMS, free_endpoint, wait_for

# Markup for a page, a terminal and a metric's label.
SCRIPT = "<script>document.title='run'</script>"
BATTERY = '[red]"cell"\\'
TOKEN = "0123456789abcdef0123"


def small_ship(period_s, name="Test ship"):
    """It carries both loads. With one generator it carries one, and the mode says which."""
    breaker = {"rated_mw": 4.0, "steps": 1}
    full = {"initial_soc": 0.6, "soc_max": 0.6}
    return {
        "format": 1,
        "name": name,
        "control": {"period_s": period_s, "horizon_steps": 6, "modes": ["cruise", "battle"], "min_off_s": 0},
        "generator": [{"id": "g1", "max_mw": 5.0}, {"id": "g2", "max_mw": 5.0}],
        "storage": [{"id": BATTERY, "kind": "battery", "max_mw": 0.1, "capacity_mj": 1000.0, **full}],
        "load": [
            {"id": "pump", "weight": {"cruise": 1.0, "battle": 0.1}, **breaker},
            {"id": SCRIPT, "weight": {"cruise": 0.1, "battle": 1.0}, **breaker},
        ],
    }


def own_environment():
    """Without what a real systemd may have given the test run itself."""
    foreign = ("NOTIFY_SOCKET", "WATCHDOG_USEC", "CREDENTIALS_DIRECTORY")
    return {name: value for name, value in os.environ.items() if name not in foreign}


class Answer(NamedTuple):
    code: int
    text: str
    headers: http.client.HTTPMessage


def ask(port, path, body=None, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    try:
        connection.request("GET" if body is None else "POST", path, body, headers)
        response = connection.getresponse()
        return Answer(response.status, response.read().decode(), response.headers)
    finally:
        connection.close()


class Rig(ExitStack):
    """Everything that it starts is gone when the block ends."""

    def __init__(self, folder, ship=None):
        super().__init__()
        self.folder, self.ship_path = folder, folder / "ship.toml"
        self.telemetry, self.commands = free_endpoint(), free_endpoint()
        self.endpoints = ["--telemetry", self.telemetry, "--commands", self.commands]
        if ship:
            self.write_ship(ship)

    def write_ship(self, ship):
        self.ship = ship
        self.ship_path.write_text(tomli_w.dumps(ship), encoding="utf-8")

    def spawn(self, name, words, **environment):
        with (self.folder / f"{name}.log").open("w") as log:
            environment = own_environment() | environment
            process = subprocess.Popen(list(map(str, words)), stdout=log, stderr=log, env=environment)
        self.callback(process.wait)
        self.callback(process.kill)
        self.callback(_stop, process)
        return process

    def start(self, command, *arguments, program=SHIPEMS, **environment):
        words = [*program, command, "--ship", self.ship_path, *self.endpoints, *arguments]
        return self.spawn(command, words, **environment)

    def start_console(self, *arguments):
        """Returns its port."""
        self.console = self.start("console", "--listen", "127.0.0.1:0", *arguments)
        return self.console_port()

    def console_port(self):
        return int(self.logged("console", "console is listening")["url"].rpartition(":")[2].strip("/"))

    def start_plant(self, *arguments):
        """Every load asks for its rating."""
        loads = self.ship["load"]
        row = ",".join(str(load["rated_mw"]) for load in loads)
        mission = self.folder / "mission.csv"
        mission.write_text(f"time_s,{','.join(load['id'] for load in loads)}\n0,{row}\n60,{row}\n")
        return self.start("plant", "--mission", mission, "--repeat", *arguments)

    def token_file(self):
        (path := self.folder / "token").touch(0o600)
        path.write_text(TOKEN + "\n")
        return path

    def log(self, name):
        """Fails unless every line is JSON."""
        lines = (self.folder / f"{name}.log").read_text().split("\n")[:-1]
        assert all(line.startswith("{") for line in lines), "\n".join(lines)
        return [json.loads(line) for line in lines]

    def logged(self, name, words):
        return wait_for(lambda: next((line for line in self.log(name) if words in line["event"]), None))

    def meters(self, keys=None):
        options = BusOptions(self.telemetry, self.commands, keys)
        bus = self.enter_context(PeerBus(options, (COMMAND, STATUS)))
        return Meters(bus, self.ship["control"]["period_s"])

    def systemd(self, watchdog_s):
        return self.enter_context(MockSystemd(f"@shipems-test-{os.urandom(8).hex()}", watchdog_s))


def _stop(process):
    process.terminate()
    with suppress(subprocess.TimeoutExpired):
        process.wait(20)


class Meters:
    """Reports the small ship in lockstep, so that nothing depends on how fast the machine is."""

    def __init__(self, bus, period_s):
        self.bus, self.source, self._period_s = bus, Source(os.urandom(4).hex()), period_s
        self.time_s, self.tripped, self.status = 0.0, set(), None
        # It obeys, or the controller would learn otherwise in however many steps a test happens to take.
        self._told = None

    def report(self):
        told = self._told
        given_mw = told.generators | told.storage if told else {"g1": 4.0, "g2": 4.0, BATTERY: 0.0}
        served = told.loads if told else dict.fromkeys(("pump", SCRIPT), 1 - len(self.tripped) / 2)
        generators = {
            name: {"mw": given_mw[name], "online": name not in self.tripped} for name in ("g1", "g2")
        }
        for topic, devices in (
            (LOADS, {name: {"mw": 4.0 * served[name], "demand_mw": 4.0} for name in ("pump", SCRIPT)}),
            (STORAGE, {BATTERY: {"mw": given_mw[BATTERY], "soc": 0.6, "online": True}}),
            (GENERATORS, generators),
        ):
            self.send(topic, devices=devices)

    def send(self, topic, **body):
        self.bus.send(self.source.message(topic, self.time_s, body))

    def join(self):
        """The first messages on a new link are lost, so they are repeated."""
        self.time_s += self._period_s
        wait_for(lambda: self.report() or self._answer())
        self.status_when(lambda status: not status["stale"])
        return self

    def step(self):
        """Report the next period once, and return the command that answers it."""
        self.time_s += self._period_s
        self.report()
        return wait_for(self._answer)

    def status_when(self, condition):
        self.status = None
        wait_for(lambda: self.step() and self.status and condition(self.status))
        return self.status

    def _answer(self):
        while frames := self.bus.receive(0.01):
            message = decode(frames)
            if message.topic == STATUS:
                self.status = message.body
            elif message.time_s == self.time_s and message.body["loads"]:
                self._told = Command.from_message(message)
                return self._told
        return None


class MockSystemd:
    """Keeps each datagram that arrives at a notify socket."""

    def __init__(self, address, watchdog_s):
        self.environment = {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": str(round(watchdog_s * 1e6))}
        self.heard = []
        self._address = address.replace("@", "\0", 1) if address.startswith("@") else address
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.bind(self._address)
        self._reader = threading.Thread(target=self._read, daemon=True)

    def _read(self):
        while datagram := self._socket.recv(4096):
            self.heard.append(datagram.decode())

    def count(self, start):
        return sum(datagram.startswith(start) for datagram in self.heard)

    def wait(self, start, times=1):
        wait_for(lambda: self.count(start) >= times)

    def __enter__(self):
        self._reader.start()
        return self

    def __exit__(self, *_):
        # Behind whatever is queued, so that all of it is read first.
        self._socket.sendto(b"", self._address)
        self._reader.join()
        self._socket.close()
