"""Starts the demo's processes, follows them to the end, and sums up."""

import secrets
import socket
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from rich.console import Console

from shipems.demo.children import Children
from shipems.demo.summary import summarise_live, summarise_run
from shipems.demo.view import View, open_view
from shipems.examples import (
    example_mission,
    example_ship_text,
    has_working_day,
    working_day,
    write_events,
    write_mission,
)
from shipems.examples.ships import board_lost
from shipems.processes.loopback import HOST, free_ports
from shipems.processes.stopping import stop_requests
from shipems.terminal.watch import read_status
from shipems_protocol.bus.ends import BusOptions, PeerBus
from shipems_protocol.bus.messages import STATUS
from shipems_protocol.files.run_folder import read_run
from shipems_protocol.files.ship_file import parse_ship

POLL_S = 0.1
START_S = 60.0
# A working day, shortened to as many steps as the pulse mission has.
TRIP_S = 1200.0


@dataclass(frozen=True)
class Choices:
    """What the command line asked for."""

    example: str
    policy: str
    plant: str
    speed: str
    live: bool
    via: str | None
    out: Path | None
    force: bool


def run_demo(choices: Choices) -> None:
    terminal = Console(highlight=False, markup=False, emoji=False)
    with stop_requests() as stopped, tempfile.TemporaryDirectory(prefix="shipems-demo-") as scratch:
        _Session(choices, Path(scratch), terminal, stopped).run()


class _Session:
    def __init__(
        self, choices: Choices, folder: Path, terminal: Console, stopped: Callable[[], bool]
    ) -> None:
        self._choices, self._folder, self._terminal, self._stopped = choices, folder, terminal, stopped
        self._ship_path, self._mission_path = folder / "ship.toml", folder / "mission.csv"
        self._ship_path.write_text(text := example_ship_text(choices.example), encoding="utf-8")
        self._ship = parse_ship(text, choices.example)
        self._title = "a short trip" if has_working_day(self._ship) else "pulse mission"
        mission = (
            working_day(self._ship, length_s=TRIP_S)
            if has_working_day(self._ship)
            else example_mission(self._ship)
        )
        write_mission(mission, self._ship, self._mission_path, "An invented mission.")
        # In a live demo, the faults are the watcher's to make.
        self._events_path = None
        if not choices.live and (events := board_lost(self._ship, mission)):
            self._events_path = folder / "events.csv"
            self._title += f", with the board {events[0].target} lost at {events[0].time_s:g} s"
            write_events(events, self._events_path, "Invented events.")
        period_s = self._ship.control.period_s
        self._length_s = None if choices.live else mission.steps(period_s) * period_s
        self._out = choices.out or folder / "run"
        self._earlier_run = _identity(self._out)
        telemetry, commands, control, self._console_port = free_ports(4)
        self._bus = BusOptions(f"tcp://{HOST}:{telemetry}", f"tcp://{HOST}:{commands}")
        self._control = f"tcp://{HOST}:{control}"
        self._common = ["--ship", self._ship_path, "--telemetry", self._bus.telemetry]
        self._common += ["--commands", self._bus.commands]

    def run(self) -> None:
        choices = self._choices
        route = f"a {choices.via} bridge and ZeroMQ" if choices.via else "ZeroMQ"
        pace = {"max": "in lockstep", "1": "in real time"}.get(
            choices.speed, f"at {choices.speed} times real time"
        )
        self._terminal.print(f"{self._ship.name}: {self._title}, {pace}. Ctrl-C stops it.", style="bold")
        self._terminal.print(f"Controller ({choices.policy}) and {choices.plant} plant, joined by {route}.")
        with Children(self._folder) as children, PeerBus(self._bus, (STATUS,), publish=False) as bus:
            children.start("controller", [*self._common, "--policy", choices.policy])
            address = self._start_console(children)
            if not self._wait_until(lambda: bus.receive(POLL_S) is not None, children, "controller"):
                return
            if not self._wait_until(self._console_listens, children, "console"):
                return
            self._terminal.print(f"Console: {address}", soft_wrap=True)
            self._start_plant(children)
            with open_view(self._terminal, self._ship, self._length_s) as view:
                self._follow(children, bus, view)
        self._sum_up(view)

    def _start_console(self, children: Children) -> str:
        token, token_path = secrets.token_hex(12), self._folder / "token"
        token_path.touch(mode=0o600)
        token_path.write_text(token, encoding="ascii")
        listen = f"{HOST}:{self._console_port}"
        children.start(
            "console",
            [*self._common, "--listen", listen, "--token-file", token_path, "--plant-control", self._control],
        )
        return f"http://{listen}/#token={token}"

    def _start_plant(self, children: Children) -> None:
        choices = self._choices
        arguments = [*self._common, "--mission", self._mission_path, "--control", self._control]
        arguments += ["--speed", choices.speed, "--plant", choices.plant]
        arguments += ["--repeat"] if choices.live else [f"--out={self._out}", *["--force"] * choices.force]
        arguments += ["--events", self._events_path] if self._events_path else []
        if choices.via is not None:
            from shipems.processes.rehearsal import chain_arguments

            for_plant, for_bridge = chain_arguments(
                choices.via, self._folder, self._ship_path, self._mission_path
            )
            children.start("bridge", [*self._common, *for_bridge])
            arguments += for_plant
        children.start("plant", arguments)

    def _console_listens(self) -> bool:
        with socket.socket() as probe:
            if probe.connect_ex((HOST, self._console_port)) == 0:
                return True
        time.sleep(POLL_S)
        return False

    def _wait_until(self, ready: Callable[[], bool], children: Children, name: str) -> bool:
        """False if the demo is stopped first."""
        deadline_s = time.monotonic() + START_S
        while not self._stopped() and not ready():
            children.has_finished("plant")
            if time.monotonic() > deadline_s:
                raise ChildProcessError(f"the demo's {name} did not start within {START_S:g} s")
        return not self._stopped()

    def _follow(self, children: Children, bus: PeerBus, view: View) -> None:
        while not self._stopped() and not children.has_finished("plant"):
            frames = bus.receive(POLL_S)
            if frames is not None and (heard := read_status(frames)) is not None:
                view.show(*heard)

    def _sum_up(self, view: View) -> None:
        if self._choices.live and view.latest is not None:
            self._terminal.print(summarise_live(*view.latest, view.decisions, view.fallbacks))
        elif _identity(self._out) != self._earlier_run:
            self._terminal.print(summarise_run(read_run(self._out), view.fallbacks))
            if self._choices.out is not None:
                self._terminal.print(f"Wrote {self._out}; `shipems report` draws it.", soft_wrap=True)
        else:
            self._terminal.print("Stopped before the mission began.")


def _identity(folder: Path) -> int | None:
    """Changes when a run is written there, so that an older one is never taken for this one."""
    return folder.stat().st_ino if folder.exists() else None
