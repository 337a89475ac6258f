"""`shipems status`."""

import json
import time
from typing import Annotated

import typer
from rich.console import Console

from shipems.cli.options import CommandsOption, KeysOption
from shipems.terminal.status_text import describe
from shipems.terminal.watch import read_status, without_nan
from shipems_protocol.bus.ends import COMMANDS_ENDPOINT, BusOptions, PeerBus
from shipems_protocol.bus.messages import STATUS, MessageError
from shipems_protocol.bus.status import Status
from shipems_protocol.errors import InputError


def status(
    commands: CommandsOption = COMMANDS_ENDPOINT,
    keys: KeysOption = None,
    timeout: Annotated[float, typer.Option("--timeout", help="Seconds to wait for the controller.")] = 5.0,
    as_json: Annotated[bool, typer.Option("--json", help="Print the whole status message as JSON.")] = False,
) -> None:
    """Print the running controller's present state and alarms."""
    if not timeout > 0:
        raise InputError(f"--timeout is {timeout}; give a number of seconds above 0")
    with PeerBus(BusOptions(commands=commands, keys=keys), (STATUS,), publish=False) as bus:
        time_s, state = _next_status(bus, commands, timeout)
    if as_json:
        print(json.dumps(without_nan({"time_s": time_s, **state}), indent=2))
    else:
        Console(highlight=False).print(describe(time_s, state))


def _next_status(bus: PeerBus, endpoint: str, timeout_s: float) -> tuple[float, Status]:
    deadline_s = time.monotonic() + timeout_s
    while time.monotonic() < deadline_s and not bus.problem:
        try:
            if (frames := bus.receive(0.1)) and (heard := read_status(frames)):
                return heard
        except MessageError as error:
            raise ConnectionError(f"cannot read the status from {endpoint}: {error}") from error
    raise ConnectionError(
        bus.problem or f"no status from {endpoint} in {timeout_s:g} s; is the controller running there?"
    )
