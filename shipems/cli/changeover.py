"""`shipems changeover`"""

import math
import os
import time
from typing import Annotated, Literal

import typer

from shipems.cli import options
from shipems.terminal.pair_watch import Heard, Watch
from shipems_protocol.bus.messages import MessageError, Source
from shipems_protocol.bus.pair import CHANGE_OVER, UNREADY, pair_up
from shipems_protocol.errors import InputError
from shipems_protocol.names import printable

# The first messages after a connect are lost.
RESEND_S = 0.5


def changeover(
    telemetry: options.TelemetriesOption = None,
    commands: options.CommandersOption = None,
    to: Annotated[
        Literal["first", "second"] | None,
        typer.Option(help="Which is to be active, in the order given. Without it, the standby."),
    ] = None,
    keys: options.KeysOption = None,
    timeout: Annotated[float, typer.Option(help="Seconds to wait for the standby to be ready.")] = 30.0,
) -> None:
    """Have the plant obey the other controller of a pair, once that one is ready."""
    if not timeout > 0:
        raise InputError(f"--timeout is {timeout}; give a number of seconds above 0")
    if len(ends := pair_up(telemetry, commands, keys)) != 2:
        raise InputError("give --telemetry and --commands twice each, as the plant or the bridge has them")
    with Watch(ends, publish=True) as watch:
        try:
            chosen = _change_over(watch, to, time.monotonic() + timeout)
        except MessageError as error:
            raise ConnectionError(f"cannot read a controller's status: {error}") from error
    print(printable(f"{chosen.address} is active."))


def _change_over(watch: Watch, to: str | None, deadline_s: float) -> Heard:
    source, sent_s = Source(f"changeover-{os.urandom(4).hex()}"), -math.inf
    chosen = None if to is None else watch.controllers[to == "second"]
    while (now_s := time.monotonic()) < deadline_s and not watch.is_turned_away:
        watch.wait(0.1)
        if watch.next_status() is None or not watch.has_settled or not watch.readiness:
            continue
        if (chosen := chosen or watch.other) is watch.followed:
            return watch.followed
        if watch.readiness == "ready" and now_s > sent_s + RESEND_S:
            watch.send(source.message(CHANGE_OVER, watch.followed.time_s, watch.change_over_request()))
            sent_s = now_s
    if watch.problem or watch.followed.status is None:
        raise ConnectionError(watch.problem or "neither controller gives its status; are they running there?")
    if trouble := UNREADY.get(watch.readiness):
        raise ConnectionError(f"nothing was changed: the standby {trouble}")
    raise ConnectionError(
        "the plant did not change over; it must be running with both controllers' addresses, "
        "and it and one of the controllers must be of a release that has this command. "
        "A change to release 0.1.0 also waits until no load is in its off-time"
    )
