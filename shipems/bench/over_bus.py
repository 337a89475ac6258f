"""Times a real `shipems controller` from outside, as a plant sees it."""

import re
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

import psutil

from shipems.demo.children import Children
from shipems.processes.loopback import HOST, free_ports
from shipems_plant_sim.links.driver import Driver
from shipems_plant_sim.links.link import BusLink
from shipems_plant_sim.plant import Plant
from shipems_protocol.bus.ends import BusOptions
from shipems_protocol.bus.messages import GENERATORS, LOADS, STORAGE, Message, Source
from shipems_protocol.files.ship_file import ship_to_toml
from shipems_protocol.ship.mission import Event

# A prime, so that trips meet a new forecast or a status no more often than chance would have it.
STEPS_PER_TRIP = 7
START_S = 120.0


@dataclass
class BusTimes:
    step_ms: list[float] = field(default_factory=list)
    trip_ms: list[float] = field(default_factory=list)
    # Steps that got no fresh command from the policy in time.
    missed: int = 0
    controller_mb: float = 0.0
    solver_mb: float = 0.0


class _Rehearsing(BusLink):
    """Can say the last telemetry again with one source tripped, which leaves the plant as it was."""

    def __init__(self, options: BusOptions) -> None:
        super().__init__(options)
        self._source = Source("bench")
        self._last: list[Message] = []

    def publish(self, messages: list[Message]) -> None:
        super().publish(messages)
        if any(message.topic == LOADS for message in messages):
            self._last = messages

    def switch(self, topic: str, name: str, online: bool, timeout_s: float) -> float:
        """The milliseconds until a command allows for the change, or until the timeout."""
        last = next(message for message in self._last if message.topic == topic)
        report = last.body["devices"][name] | ({} if online else {"mw": 0.0, "online": False})
        sent_s = time.monotonic()
        super().publish([self._source.message(topic, last.time_s, {"devices": {name: report}})])
        while command := self.receive(max(sent_s + timeout_s - time.monotonic(), 0)):
            # Only an online generator has pre-armed drops.
            if command.time_s == last.time_s and (topic != GENERATORS or (name in command.on_trip) == online):
                break
        return 1000 * (time.monotonic() - sent_s)


class _Interludes:
    """What is measured between steps."""

    def __init__(self, plant: Plant, link: _Rehearsing, times: BusTimes, speed: float, trips: bool) -> None:
        self._plant, self._link, self._times, self._trips = plant, link, times, trips
        ship = plant.ship
        self._period_s, self._rest_s = ship.control.period_s, ship.control.period_s / speed
        self._topic = GENERATORS if ship.generators else STORAGE
        sizes_mw = {unit.id: unit.max_mw for unit in ship.generators or ship.storage}
        self._largest = max(sizes_mw, key=sizes_mw.__getitem__)

    def __call__(self) -> tuple[Event, ...]:
        step = self._plant.steps_done
        if self._trips and step % STEPS_PER_TRIP == 1:
            self._times.trip_ms.append(
                self._link.switch(self._topic, self._largest, False, 2 * self._period_s)
            )
            self._link.switch(self._topic, self._largest, True, 2 * self._period_s)
            time.sleep(self._rest_s)
        return ()


def _peak_mb(process: psutil.Process) -> float:
    """The most memory that it has held where the system says, and otherwise what it holds now."""
    status = Path(f"/proc/{process.pid}/status")
    peak = re.search(r"VmHWM:\s*(\d+)", status.read_text(errors="replace")) if status.exists() else None
    return (1024 * int(peak[1]) if peak else process.memory_info().rss) / 1e6


def time_over_bus(
    plant: Plant, policy: str, speed: float, stopped: Callable[[], bool], *, trips: bool
) -> BusTimes:
    """Run the plant's mission. Each time is from before a message is packed until its answer is checked."""
    telemetry, commands = (f"tcp://{HOST}:{port}" for port in free_ports(2))
    options, times = BusOptions(telemetry, commands), BusTimes()
    with (
        tempfile.TemporaryDirectory(prefix="shipems-bench-") as scratch,
        Children(Path(scratch)) as children,
        closing(_Rehearsing(options)) as link,
    ):
        ship_path = Path(scratch, "ship.toml")
        ship_path.write_text(ship_to_toml(plant.ship), encoding="utf-8")
        others = set(psutil.Process().children())
        addresses = ["--telemetry", telemetry, "--commands", commands]
        children.start("controller", ["--ship", ship_path, "--policy", policy, *addresses])
        (daemon,) = set(psutil.Process().children()) - others
        deadline_s = time.monotonic() + START_S
        while link.policy is None and not stopped() and not children.has_finished("controller"):
            if time.monotonic() > deadline_s:
                raise TimeoutError(f"the controller did not start in {START_S:g} s")
            link.receive(0.1)
        Driver(
            plant, link, speed, stopped=stopped, events=_Interludes(plant, link, times, speed, trips)
        ).run()
        children.has_finished("controller")
        times.controller_mb, times.solver_mb = _peak_mb(daemon), sum(map(_peak_mb, daemon.children()))
    times.step_ms = plant.run().step_ms.tolist()
    times.missed = plant.steps_done - plant.orders.counts["fallback" if policy == "rules" else "optimal"]
    return times
