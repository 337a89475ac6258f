"""What the programs about a pair of controllers say to each other. docs/bus.md has the fields."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from shipems_protocol.bus.ends import COMMANDS_ENDPOINT, TELEMETRY_ENDPOINT, BusOptions
from shipems_protocol.bus.messages import Command, Message, MessageError
from shipems_protocol.bus.status import Alarm
from shipems_protocol.errors import InputError

APPLIED = "applied"
# All that the active controller remembers, which the plant's side passes on to a standby that joins late.
MEMORY = "memory"
CHANGE_OVER = "change_over"

# How the one that is not obeyed stands.
Readiness = Literal["ready", "joining", "deaf", "lost", "unfit"]
UNREADY = {
    "joining": "is still catching up",
    "deaf": "is getting no telemetry",
    "lost": "is not answering",
    "unfit": "does not command all of the plant's devices",
}


def pair_up(
    telemetry: Sequence[str] | None,
    commands: Sequence[str] | None,
    keys: Path | None,
    *,
    publish: bool = True,
) -> list[BusOptions]:
    """One controller's addresses or two's, from the flags. A program that only listens needs no telemetry."""
    commands = commands or [COMMANDS_ENDPOINT]
    for flag, addresses in (("--telemetry", telemetry or ()), ("--commands", commands)):
        if len(addresses) > 2:
            raise InputError(f"{flag} is given {len(addresses)} times; give it once, or twice for a pair")
        if len(set(addresses)) < len(addresses):
            raise InputError(f"{flag} {addresses[0]} is given twice; each controller has its own address")
    telemetry = telemetry or [TELEMETRY_ENDPOINT] * (1 if publish else len(commands))
    if len(telemetry) != len(commands):
        raise InputError("for a pair, give --telemetry and --commands twice each, in the same order")
    return [BusOptions(hears, says, keys) for hears, says in zip(telemetry, commands, strict=True)]


def read_applied(message: Message, period_s: float) -> Command:
    """Raises MessageError. Another maker's plant need give no more than the setpoints."""
    if type(message.body.get("controller")) is not str:
        raise MessageError("malformed", "it must name the controller that is obeyed")
    return Command.from_message(
        replace(message, body={"valid_s": period_s, "basis": "optimal"} | message.body)
    )


def ships_differ(one: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    """From two statuses, by the best that both give. Release 0.1.0 gives no digest, and 0.2.0 only one."""
    for key in ("values_digest", "ship_digest"):
        if key in one and key in other:
            return bool(one[key] != other[key])
    return _outline(one) != _outline(other)


def _outline(status: Mapping[str, Any]) -> list[object]:
    groups = (status.get(group) for group in ("generators", "storage", "loads", "lines"))
    ids = [set(group) for group in groups if isinstance(group, dict)]
    return [status.get("ship"), status.get("period_s"), *ids]


def pair_alarms(standby: str, differ: bool) -> Iterator[Alarm]:
    if trouble := UNREADY.get(standby):
        code = "standby_lost" if standby in ("lost", "deaf") else "standby_unready"
        yield Alarm(code=code, text=f"The standby controller {trouble}")
    if differ:
        yield Alarm(code="ships_differ", text="The two controllers have different ship files")
