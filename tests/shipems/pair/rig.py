"""Two real controllers behind links that can be cut, and a plant that notes whom it obeyed."""

import math
import select
import signal
import socket
import subprocess
import threading
import time
from contextlib import ExitStack, closing, suppress

from shipems_plant_sim.links.driver import Driver
from shipems_plant_sim.links.link import BusLink
from shipems_protocol.bus.controllers import join_controllers
from shipems_protocol.bus.ends import BusOptions
from tests.support import SHIPEMS, free_port

FAULTS = ("kill", "freeze", "deafen", "mute")


class Cable(threading.Thread):
    """Carries TCP to a port. While it is cut, bytes wait, and then come all at once as TCP's would."""

    def __init__(self, port):
        super().__init__(daemon=True)
        self._port, self._listener = port, socket.create_server(("127.0.0.1", 0))
        self.endpoint = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self.is_cut = self._closed = False
        self._peers = {}
        self.start()

    def run(self):
        while not self._closed:
            for end in select.select([self._listener, *self._peers], [], [], 0.05)[0]:
                if self.is_cut:
                    time.sleep(0.01)
                elif end is self._listener:
                    self._accept()
                elif end in self._peers:
                    self._carry(end)
        for end in (self._listener, *self._peers):
            end.close()

    def _accept(self):
        near = self._listener.accept()[0]
        try:
            far = socket.create_connection(("127.0.0.1", self._port))
        except OSError:
            near.close()
            return
        for end in (near, far):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._peers |= {near: far, far: near}

    def _carry(self, end):
        with suppress(OSError):
            if data := end.recv(1 << 16):
                self._peers[end].sendall(data)
                return
        other = self._peers.pop(end)
        self._peers.pop(other).close()
        other.close()

    def close(self):
        self._closed = True
        self.join()


class Computer:
    """One controller, and what can befall it."""

    def __init__(self, folder, ship_path, *flags, program=SHIPEMS, **options):
        folder.mkdir()
        ports = free_port(), free_port()
        self.folder, self.ends = folder, [f"tcp://127.0.0.1:{port}" for port in ports]
        self.addresses = ["--telemetry", self.ends[0], "--commands", self.ends[1]]
        self.cables = [Cable(port) for port in ports]
        self.program, self.options, self.flags = program, options, ["--ship", ship_path, *flags]
        self.start()

    def start(self):
        words = [*self.program, "controller", *self.addresses, *self.flags]
        with (self.folder / "log").open("a") as log:
            self.process = subprocess.Popen(
                list(map(str, words)), stderr=log, cwd=self.folder, **self.options
            )

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def suffer(self, fault):
        if fault in ("deafen", "mute"):
            self.cables[fault == "mute"].is_cut = True
        else:
            self.process.send_signal(signal.SIGSTOP if fault == "freeze" else signal.SIGKILL)

    def recover(self, fault):
        for cable in self.cables:
            cable.is_cut = False
        if fault == "freeze":
            self.process.send_signal(signal.SIGCONT)
        elif fault == "kill":
            self.process.wait()
            self.start()

    def close(self):
        self.process.send_signal(signal.SIGCONT)
        self.process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(20)
        self.process.kill()
        for cable in self.cables:
            cable.close()


class Voyage(ExitStack):
    """Runs a plant in lockstep. `script` is a generator that is advanced before each step's telemetry."""

    def __init__(self, plant, computers):
        super().__init__()
        self.plant, self.computers = plant, computers
        for computer in computers:
            self.callback(computer.close)
        ends = [BusOptions(*(cable.endpoint for cable in computer.cables)) for computer in computers]
        self.pair = self.enter_context(closing(join_controllers(ends, plant.ship, start_s=60)))
        # By the plant's time: the names of the controllers whose commands were passed to the plant.
        self.obeyed = {}
        # For each fault, the wall time from the telemetry that went unanswered to the other's command.
        self.changeovers_s = []
        self._finished = False
        receive = self.pair.receive

        def noting(timeout_s):
            if (message := receive(timeout_s)) and message.topic == "command" and message.body["loads"]:
                self.obeyed.setdefault(message.time_s, set()).add(message.source)
            return message

        self.pair.receive = noting

    @property
    def place(self):
        return self.pair.chooser.place

    @property
    def readiness(self):
        return self.pair.chooser.readiness(time.monotonic())

    def run(self, script, speed=math.inf, *, to_the_end=False):
        def between_steps():
            self._finished = next(script, True) is True
            return ()

        def stopped():
            return self._finished and not to_the_end

        Driver(self.plant, BusLink(self.pair), speed, stopped=stopped, events=between_steps).run()
        assert self._finished, "the mission ended before the script did"

    def until(self, condition, pause_s=0.2):
        """Steps slowly, so that little of the mission goes by while a process starts."""
        deadline_s = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < deadline_s, "timed out"
            rest_until_s = time.monotonic() + pause_s
            while (left_s := rest_until_s - time.monotonic()) > 0:
                self.pair.receive(left_s)
            yield

    def ready(self):
        yield from self.until(lambda: self.readiness == "ready")

    def strike(self, fault, steps=8):
        """The active one suffers it for some steps, and the other must take over."""
        place, began_s = self.place, time.monotonic()
        before = self.pair.chooser.changeovers
        self.computers[place].suffer(fault)
        yield
        self.changeovers_s.append(time.monotonic() - began_s)
        for _ in range(steps):
            yield
        assert self.pair.chooser.changeovers > before
        self.computers[place].recover(fault)
