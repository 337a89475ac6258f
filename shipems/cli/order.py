"""`shipems order`"""

import getpass
import sys
import time
from typing import Annotated

import typer

from shipems.cli import options
from shipems.terminal.pair_watch import Watch
from shipems.terminal.request import Request
from shipems_protocol.bus.messages import ORDER, MessageError
from shipems_protocol.bus.pair import pair_up
from shipems_protocol.bus.status import Answer
from shipems_protocol.errors import InputError
from shipems_protocol.names import printable
from shipems_protocol.ship.orders import ORDER_TEXT


def order(
    device: Annotated[str, typer.Argument(help="Its id in the ship file.")],
    order: Annotated[str, typer.Argument(help=f"One of {', '.join(ORDER_TEXT)}.")],
    by: Annotated[str | None, typer.Option(help="Who gives it. Without it, your user name.")] = None,
    telemetry: options.TelemetriesOption = None,
    commands: options.CommandersOption = None,
    keys: options.KeysOption = None,
    timeout: Annotated[float, typer.Option(help="Seconds to wait for the controller's answer.")] = 10.0,
) -> None:
    """Give the running controller an order. It exits with 1 and the reason if that is refused."""
    if not timeout > 0:
        raise InputError(f"--timeout is {timeout}; give a number of seconds above 0")
    with Watch(pair_up(telemetry, commands, keys), publish=True) as watch:
        request = Request(watch, ORDER, {"device": device, "order": order, "by": by or _user()})
        try:
            answer = _answer(watch, request, time.monotonic() + timeout)
        except MessageError as error:
            raise ConnectionError(f"cannot read the controller's status: {error}") from error
    if not answer["accepted"]:
        print(f"shipems: refused: {_plain(answer['reason'])}", file=sys.stderr)
        raise typer.Exit(1)
    words = next((text for name, text in ORDER_TEXT.items() if name == order), order)
    print(f"Accepted: {printable(device)} is {words}.")


def _plain(text: str) -> str:
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "shipems order"


def _answer(watch: Watch, request: Request, deadline_s: float) -> Answer:
    while time.monotonic() < deadline_s and not watch.is_turned_away:
        watch.wait(0.1)
        watch.next_status()
        if answer := request.answer():
            return answer
    if request.is_sent and not watch.problem:
        raise ConnectionError(
            "no answer came; check --telemetry, and see in `shipems status` whether it stands"
        )
    endpoints = " or ".join(each.address for each in watch.controllers)
    raise ConnectionError(watch.problem or f"no status from {endpoints}; is the controller running there?")
