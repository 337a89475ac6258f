"""`shipems status`."""

import json
import time
from typing import Annotated

import typer
from rich.console import Console

from shipems.cli.options import CommandersOption, KeysOption
from shipems.terminal.pair_watch import Watch
from shipems.terminal.status_text import describe
from shipems.terminal.watch import without_nan
from shipems_protocol.bus.messages import MessageError
from shipems_protocol.bus.pair import pair_up
from shipems_protocol.bus.status import Status
from shipems_protocol.errors import InputError


def status(
    commands: CommandersOption = None,
    telemetry: Annotated[
        list[str] | None, typer.Option(help="Not used; taken so that one set of flags serves every command.")
    ] = None,
    keys: KeysOption = None,
    timeout: Annotated[float, typer.Option("--timeout", help="Seconds to wait for the controller.")] = 5.0,
    as_json: Annotated[bool, typer.Option("--json", help="Print the whole status message as JSON.")] = False,
) -> None:
    """Print the running controller's present state and alarms; of a pair, the active one's."""
    if not timeout > 0:
        raise InputError(f"--timeout is {timeout}; give a number of seconds above 0")
    with Watch(pair_up(telemetry, commands, keys, publish=False), publish=False) as watch:
        time_s, state = _next_status(watch, timeout)
        members = watch.members()
    if as_json:
        pair = {"controllers": members} if members else {}
        print(json.dumps(without_nan({"time_s": time_s, **state, **pair}), indent=2))
    else:
        Console(highlight=False).print(describe(time_s, state, members))


def _next_status(watch: Watch, timeout_s: float) -> tuple[float, Status]:
    endpoints = " or ".join(each.address for each in watch.controllers)
    deadline_s = time.monotonic() + timeout_s
    while time.monotonic() < deadline_s and not watch.has_settled and not watch.is_turned_away:
        watch.wait(0.1)
        try:
            watch.next_status()
        except MessageError as error:
            raise ConnectionError(f"cannot read the status from {endpoints}: {error}") from error
    if (state := watch.followed.status) is None:
        raise ConnectionError(
            watch.problem
            or f"no status from {endpoints} in {timeout_s:g} s; is the controller running there?"
        )
    return watch.followed.time_s, watch.with_pair_alarms(state)
