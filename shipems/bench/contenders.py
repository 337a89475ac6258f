"""The processes that are timed over the bus, each with the plant's end of its link."""

import math
import re
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from itertools import cycle, islice
from pathlib import Path

import psutil

from shipems.demo.children import Children
from shipems.processes.loopback import HOST, free_ports
from shipems_plant_sim.links.driver import Driver
from shipems_plant_sim.links.link import BusLink
from shipems_plant_sim.plant import Plant
from shipems_protocol.bus.ends import BusOptions
from shipems_protocol.bus.messages import COMMAND, FORECAST, GENERATORS, LOADS, Command, Message, Source
from shipems_protocol.files.ship_file import ship_to_toml

SHIPEMS = (sys.executable, "-P", "-m", "shipems")
# A prime, so that trips meet a new forecast or a status no more often than chance would have it.
STEPS_PER_TRIP = 7
START_S = 120.0


@dataclass
class BusTimes:
    """Each time is from before a message is packed until its answer is checked."""

    step_ms: list[float] = field(default_factory=list)
    echo_ms: list[float] = field(default_factory=list)
    trips_ms: dict[str, list[float]] = field(default_factory=dict)
    # The steps that a forecast went out before.
    forecast_steps: list[int] = field(default_factory=list)
    # The steps that got no fresh command from the policy in time.
    missed_steps: list[int] = field(default_factory=list)
    controller_mb: float = 0.0
    solver_mb: float = 0.0
    # Until its first status.
    start_s: float = 0.0

    @property
    def missed(self) -> int:
        return len(self.missed_steps)

    @property
    def trip_ms(self) -> list[float]:
        return [ms for times_ms in self.trips_ms.values() for ms in times_ms]


class _Rehearsing(BusLink):
    """Can say the last telemetry again with one device tripped, which leaves the plant as it was."""

    def __init__(self, options: BusOptions) -> None:
        super().__init__(options)
        self.telemetry: list[Message] = []
        self.command: Command | None = None
        self.forecasts_s: set[float] = set()

    def publish(self, messages: list[Message]) -> None:
        super().publish(messages)
        if any(message.topic == LOADS for message in messages):
            self.telemetry = messages
        elif messages and messages[0].topic == FORECAST:
            self.forecasts_s.add(messages[0].time_s)

    def receive(self, timeout_s: float) -> Command | None:
        command = super().receive(timeout_s)
        self.command = command or self.command
        return command

    def switch(self, source: Source, name: str, online: bool, timeout_s: float) -> float:
        """The milliseconds until a command allows for the change, or until the timeout.

        Only the `source` that reports a device is believed about it.
        """
        last = next(message for message in self.telemetry if name in message.body.get("devices", ()))
        report = last.body["devices"][name] | ({} if online else {"mw": 0.0, "online": False})
        sent_s = time.monotonic()
        super().publish([source.message(last.topic, last.time_s, {"devices": {name: report}})])
        while command := self.receive(max(sent_s + timeout_s - time.monotonic(), 0)):
            # Only an online generator has pre-armed drops.
            allows = last.topic != GENERATORS or (name in command.on_trip) == online
            if command.time_s == last.time_s and allows:
                break
        return 1000 * (time.monotonic() - sent_s)

    def is_online(self, name: str) -> bool:
        return any(each.body.get("devices", {}).get(name, {}).get("online") for each in self.telemetry)


def _peak_mb(process: psutil.Process) -> float:
    """The most memory that it has held where the system says, and otherwise what it holds now."""
    status = Path(f"/proc/{process.pid}/status")
    peak = re.search(r"VmHWM:\s*(\d+)", status.read_text(errors="replace")) if status.exists() else None
    return (1024 * int(peak[1]) if peak else process.memory_info().rss) / 1e6


class _Contender:
    def __init__(self, stack: ExitStack) -> None:
        self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="shipems-bench-")))
        self._children = stack.enter_context(Children(self._folder))
        telemetry, commands = (f"tcp://{HOST}:{port}" for port in free_ports(2))
        self._options = BusOptions(telemetry, commands)
        self.link = stack.enter_context(closing(_Rehearsing(self._options)))

    def _await(self, name: str, is_up: Callable[[], object], stopped: Callable[[], bool]) -> None:
        deadline_s = time.monotonic() + START_S
        while not is_up() and not stopped() and not self._children.has_finished(name):
            if time.monotonic() > deadline_s:
                raise TimeoutError(f"the {name} did not start in {START_S:g} s")


class RealController(_Contender):
    """`shipems controller`, and the plant that it controls."""

    def __init__(self, stack: ExitStack, plant: Plant, policy: str, program: Sequence[str] = SHIPEMS) -> None:
        super().__init__(stack)
        self.plant, self._policy, self._program, self.times = plant, policy, program, BusTimes()

    def start(self, stopped: Callable[[], bool]) -> None:
        ship_path, options = self._folder / "ship.toml", self._options
        ship_path.write_text(ship_to_toml(self.plant.ship), encoding="utf-8")
        addresses = ["--telemetry", options.telemetry, "--commands", options.commands]
        began_s = time.monotonic()
        self._pid = self._children.launch(
            "controller",
            [*self._program, "controller", "--ship", ship_path, "--policy", self._policy, *addresses],
        )
        self._await("controller", lambda: self.link.receive(0.02) or self.link.policy, stopped)
        self.times.start_s = time.monotonic() - began_s

    def turns(self, speed: float, stopped: Callable[[], bool], trips: Sequence[str]) -> Iterator[None]:
        """Each turn is a step and the rest after it, or one of `trips` and the rest after that."""
        period_s, names = self.plant.ship.control.period_s, cycle(trips)
        for _ in Driver(self.plant, self.link, speed, stopped=stopped).turns():
            self._note_miss()
            if trips and self.plant.steps_done % STEPS_PER_TRIP == 1:
                yield
                name = next(filter(self.link.is_online, islice(names, len(trips))), trips[0])
                trip_ms = self.link.switch(self.plant.source, name, False, 2 * period_s)
                self.times.trips_ms.setdefault(name, []).append(trip_ms)
                self.link.switch(self.plant.source, name, True, 2 * period_s)
                self.link.hear_out(period_s / speed)
            yield

    def finish(self) -> BusTimes:
        self._children.has_finished("controller")
        times, plant, daemon = self.times, self.plant, psutil.Process(self._pid)
        times.controller_mb, times.solver_mb = _peak_mb(daemon), sum(map(_peak_mb, daemon.children()))
        times.step_ms = plant.run().step_ms.tolist()
        period_s = plant.ship.control.period_s
        times.forecast_steps = [round(time_s / period_s) + 1 for time_s in sorted(self.link.forecasts_s)]
        self._note_miss()
        return times

    def _note_miss(self) -> None:
        done, basis = self.plant.steps_done, "fallback" if self._policy == "rules" else "optimal"
        if done - self.plant.orders.counts[basis] > self.times.missed:
            self.times.missed_steps.append(done - 1)


class Echo(_Contender):
    """The bare echo. It is sent what one controller is sent, and answers as that one last did."""

    def __init__(self, stack: ExitStack, beside: RealController) -> None:
        super().__init__(stack)
        self._beside, self._source = beside, Source("bench")

    def start(self, stopped: Callable[[], bool]) -> None:
        options, last_topic = self._options, self._beside.plant.measurements()[-1].topic
        program = [sys.executable, "-P", "-m", "shipems.bench.echo"]
        self._children.launch("echo", [*program, options.telemetry, options.commands, last_topic])
        self._await("echo", self._answers, stopped)
        self.link.hear_out(0.1)

    def turn(self, rest_s: float) -> None:
        until_s = time.monotonic() + rest_s
        if math.isfinite(echo_ms := self._ask(1.0)):
            self._beside.times.echo_ms.append(echo_ms)
        self._teach()
        self.link.hear_out(until_s - time.monotonic())

    def _answers(self) -> bool:
        self._teach()
        return math.isfinite(self._ask(0.1))

    def _teach(self) -> None:
        if command := self._beside.link.command:
            self.link.publish([self._source.message(COMMAND, command.time_s, command.body())])

    def _ask(self, timeout_s: float) -> float:
        messages = self._beside.plant.measurements()
        sent_s = time.monotonic()
        self.link.publish(messages)
        answer = self.link.receive(timeout_s)
        return 1000 * (time.monotonic() - sent_s) if answer else math.inf
