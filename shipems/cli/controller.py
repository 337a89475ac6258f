"""`shipems controller`"""

import gc
import signal
import sys
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated

import structlog
import typer

from shipems.cli import options
from shipems_controller.policies.catalogue import check_live, choose
from shipems_controller.service.daemon import Daemon
from shipems_controller.service.keeping.log_file import LogFile
from shipems_controller.service.keeping.log_keeper import LogKeeper
from shipems_controller.service.keeping.state_keeper import StateKeeper
from shipems_controller.service.notify import Notifier
from shipems_controller.service.reload_socket import ReloadSocket
from shipems_controller.service.reloader import Reloader, start_controller
from shipems_protocol import posix
from shipems_protocol.bus.ends import COMMANDS_ENDPOINT, TELEMETRY_ENDPOINT, BusOptions, ControllerBus
from shipems_protocol.bus.messages import MAX_SOURCE_CHARACTERS
from shipems_protocol.errors import InputError
from shipems_protocol.files.ship_file import load_ship
from shipems_protocol.systemd import runtime_folder

log = structlog.get_logger()


def controller(
    ship: options.ShipOption,
    policy: options.PolicyOption = "lookahead",
    telemetry: options.TelemetryOption = TELEMETRY_ENDPOINT,
    commands: options.CommandsOption = COMMANDS_ENDPOINT,
    keys: options.KeysOption = None,
    insecure: options.InsecureOption = False,
    metrics: Annotated[str | None, typer.Option(help="Serve /metrics and /health at HOST:PORT.")] = None,
    record: Annotated[Path | None, typer.Option(help="Record telemetry and commands in this folder.")] = None,
    record_mb: Annotated[float, typer.Option(help="The most that the recordings may take.")] = 1000,
    state: Annotated[
        Path | None, typer.Option(help="Keep its memory and its event log here, and resume from them.")
    ] = None,
    name: Annotated[
        str,
        typer.Option(
            help="Its name on the bus and the console.",
            show_default="controller, and its HOST:PORT if that is not the default",
        ),
    ] = "",
    advise: Annotated[
        bool, typer.Option("--advise", help="Only watch: publish advice, and never a command.")
    ] = False,
) -> None:
    """Run the controller: telemetry in, setpoints and load-shed commands out."""
    check_live(choice := choose(policy))
    if len(name) > MAX_SOURCE_CHARACTERS or not name.isprintable():
        raise InputError(f"--name must be printable text of at most {MAX_SOURCE_CHARACTERS} characters")
    plant = load_ship(ship)
    # Until the loop runs, SIGTERM unwinds as Ctrl-C does, and a reload has nothing to replace.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    posix.on_hang_up(signal.SIG_IGN)
    with ExitStack() as stack:
        running = start_controller(plant, choice, advise=advise)
        stack.callback(running.close)
        bus = stack.enter_context(ControllerBus(BusOptions(telemetry, commands, keys, insecure)))
        reloader = stack.enter_context(closing(Reloader(ship, choice, bus.read_keys, advise=advise)))
        daemon = Daemon(bus, running, reloader, Notifier(), name=name)
        stack.callback(lambda: daemon.running.close())
        if folder := runtime_folder():
            daemon.reload_socket = stack.enter_context(closing(ReloadSocket(folder)))
        if state:
            daemon.state = stack.enter_context(closing(StateKeeper(state, plant)))
            daemon.events = LogKeeper(stack.enter_context(closing(LogFile(state))))
        if metrics:
            from shipems_controller.service.metrics import Metrics

            daemon.metrics = stack.enter_context(closing(Metrics(metrics, insecure)))
        if record:
            from shipems_protocol.recording.recorder import Recorder

            daemon.recorder = stack.enter_context(closing(Recorder(record, plant, str(choice), record_mb)))
        for stop in (signal.SIGTERM, signal.SIGINT):
            signal.signal(stop, lambda *_: setattr(daemon, "stopping", True))
        posix.on_hang_up(lambda *_: setattr(daemon, "reload_wanted", True))
        # A full collection of all that was imported would show as a slow step.
        gc.freeze()
        log.info(
            "controller ready", ship=plant.name, policy=policy, telemetry=bus.bound[0], commands=bus.bound[1]
        )
        if advise:
            log.info("watching only: advice is published, and no command")
        daemon.run()
    log.info("controller stopped")
