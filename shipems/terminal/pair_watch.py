"""Hears one controller or a pair, and knows which of them the plant obeys."""

import math
import os
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import TypedDict

import zmq

from shipems.terminal.watch import read_status
from shipems_protocol.bus.ends import QUEUE_MESSAGES, BusOptions, PeerBus
from shipems_protocol.bus.event_log import LOG, LogCopy
from shipems_protocol.bus.messages import STATUS, Message, decode, is_number
from shipems_protocol.bus.pair import UNREADY, pair_alarms, ships_differ
from shipems_protocol.bus.status import Status

STALE_PERIODS = 3
MIN_STALE_S = 2.0
# The first release gives no role. It is the active one unless the other says that it is.
_CLAIMS = {"active": 3, None: 2, "alone": 1}
# What the first release calls itself.
_UNNAMED = "controller"


class Member(TypedDict):
    """One of a pair, as people are shown it."""

    address: str
    name: str
    # active, standby, or alone while no plant has told it of the other.
    role: str
    # How it stands, in a few words.
    state: str
    is_well: bool


@dataclass
class Heard:
    address: str
    bus: PeerBus
    status: Status | None = None
    time_s: float = 0.0
    heard_s: float = -math.inf
    log: LogCopy = field(default_factory=LogCopy)

    @property
    def stale_after_s(self) -> float:
        return max(MIN_STALE_S, STALE_PERIODS * self.status["period_s"]) if self.status else MIN_STALE_S

    @property
    def is_live(self) -> bool:
        return time.monotonic() - self.heard_s <= self.stale_after_s

    @property
    def name(self) -> str:
        return str(self.status.get("name", _UNNAMED)) if self.status else ""

    def claim(self) -> tuple[bool, bool, bool, int, float]:
        """The plant obeys the one with the greater. One that is cut off has not heard it was dropped."""
        if (status := self.status) is None:
            return False, False, False, 0, 0
        changeovers = status.get("changeovers", 0)
        role = _CLAIMS.get(role if isinstance(role := status.get("role"), str) else None, 0)
        return True, self.is_live, not status["stale"], role, changeovers if is_number(changeovers) else 0


class Watch(ExitStack):
    def __init__(self, ends: Sequence[BusOptions], *, publish: bool) -> None:
        super().__init__()
        with ExitStack() as stack:
            self.controllers = [
                Heard(end.commands, stack.enter_context(PeerBus(end, (STATUS, LOG), publish=publish)))
                for end in ends
            ]
            self.push(stack.pop_all())
        self.followed = self.controllers[0]
        self._began_s = time.monotonic()

    @property
    def other(self) -> Heard | None:
        return next((each for each in self.controllers if each is not self.followed), None)

    @property
    def problem(self) -> str:
        return next((each.bus.problem for each in self.controllers if each.bus.problem), "")

    @property
    def is_turned_away(self) -> bool:
        return all(each.bus.problem for each in self.controllers)

    @property
    def has_settled(self) -> bool:
        """Each has been heard, or has had its time to be."""
        waited = time.monotonic() - self._began_s > self.followed.stale_after_s
        return all(each.status for each in self.controllers) or (waited and bool(self.followed.status))

    def send(self, message: Message) -> None:
        for each in self.controllers:
            each.bus.send(message)

    def wait(self, timeout_s: float) -> None:
        zmq.zmq_poll([(each.bus.inbox, int(zmq.POLLIN)) for each in self.controllers], int(1000 * timeout_s))

    def next_status(self) -> tuple[float, Status] | None:
        """The active one's next status, with the pair's alarms, if one has come. Raises MessageError."""
        # The other first, since its word may be that it has taken over.
        for each in sorted(self.controllers, key=lambda each: each is self.followed):
            for _ in range(QUEUE_MESSAGES):
                if (frames := each.bus.receive()) is None:
                    break
                if frames[0] == LOG.encode():
                    each.log.take(decode(frames))
                elif heard := read_status(frames):
                    (each.time_s, each.status), each.heard_s = heard, time.monotonic()
                    self.followed = max(self.controllers, key=Heard.claim)
                    if each is self.followed:
                        return each.time_s, self.with_pair_alarms(heard[1])
        return None

    def with_pair_alarms(self, status: Status) -> Status:
        """The first release raises none, and nor does a controller whose plant says only what it applied."""
        if (other := self.other) is None or not self.has_settled:
            return status
        differ = other.status is not None and other.is_live and ships_differ(status, other.status)
        raised = {alarm["code"] for alarm in status["alarms"]}
        more = [alarm for alarm in pair_alarms(self.readiness, differ) if alarm["code"] not in raised]
        merged = status.copy()
        merged["alarms"] = status["alarms"] + more
        return merged

    @property
    def readiness(self) -> str:
        """The standby's, as the plant's side judges it; or, failing that, as it looks from here."""
        other, ours = self.other, self.followed.status
        if other is None or ours is None:
            return ""
        if isinstance(judged := ours.get("standby"), str) and not ours["stale"]:
            return judged
        if other.status is None or not other.is_live:
            return "lost"
        if other.status["stale"] and not ours["stale"]:
            return "deaf"
        return str(other.status.get("standby", ""))

    def members(self) -> list[Member]:
        """Empty for a lone controller."""
        return [self._member(each) for each in self.controllers] if self.other else []

    def _member(self, each: Heard) -> Member:
        role, status = "active" if each is self.followed else "standby", each.status
        if status is None or not each.is_live:
            role, state, is_well = "unknown", each.bus.problem or "is not heard from here", False
        elif status["stale"]:
            state, is_well = UNREADY["deaf"], False
        elif status.get("role") == "alone":
            role, state, is_well = "alone", "has not been told that it is one of a pair", False
        elif all(one.is_live and "role" not in (one.status or ()) for one in self.controllers):
            role, state, is_well = "unknown", "is of a release that gives no role", True
        elif each is self.followed:
            state, is_well = "is in command", True
        else:
            state, is_well = UNREADY.get(self.readiness, "is ready"), self.readiness not in UNREADY
        return Member(address=each.address, name=each.name, role=role, state=state, is_well=is_well)

    def change_over_request(self) -> dict[str, str]:
        """It names the one to leave, so that a request which comes twice does not change back."""
        return {"id": os.urandom(8).hex(), "from": self.followed.name}
