"""The plant's side of the bus, to one controller or to a pair that it sees as one."""

import math
import time
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import structlog
import zmq

from shipems_protocol.bus.chooser import Chooser
from shipems_protocol.bus.ends import QUEUE_MESSAGES, TEND_INTERVAL_S, BusOptions, PeerBus
from shipems_protocol.bus.messages import (
    COMMAND,
    FORECAST,
    GENERATORS,
    LINES,
    LOADS,
    MODE,
    STATUS,
    STORAGE,
    Message,
    Source,
    decode,
)
from shipems_protocol.bus.pair import APPLIED, MEMORY, Readiness, ships_differ
from shipems_protocol.logs import Throttle
from shipems_protocol.ship.ship import Ship

log = structlog.get_logger()

TOPICS = (COMMAND, STATUS, MEMORY)
# The standby's copy of the telemetry waits this share of a period, and no longer than that, so that
# neither sending it nor the standby's work competes with the active one's answer.
DEFER, LONGEST_DEFER_S = 0.05, 0.005
# What a standby lacks is not sent more often than this.
RETRY_S = 0.5
_BREAKERS = frozenset({GENERATORS, STORAGE, LINES})
_READABLE = int(zmq.POLLIN)


class Controllers:
    """One controller. `receive` must be called when an inbox is readable, and at `due_s`."""

    def __init__(self, buses: Sequence[PeerBus]) -> None:
        self._buses = buses
        self.inboxes = [bus.inbox for bus in buses]

    @property
    def due_s(self) -> float:
        return math.inf

    @property
    def problem(self) -> str:
        """Why a controller turns this program away; empty if none does."""
        return next((bus.problem for bus in self._buses if bus.problem), "")

    def publish(self, messages: Sequence[Message]) -> None:
        for message in messages:
            self._buses[0].send(message)

    def receive(self, timeout_s: float = 0.0) -> Message | None:
        """The next command or status to act on, or None if none comes in time. Raises MessageError."""
        frames = self._buses[0].receive(timeout_s)
        return None if frames is None else decode(frames)

    def close(self) -> None:
        for bus in self._buses:
            bus.close()


class Pair(Controllers):
    """Both hear everything, one is obeyed, and both are told what was applied."""

    def __init__(self, buses: Sequence[PeerBus], ship: Ship, start_s: float) -> None:
        super().__init__(buses)
        self.chooser = Chooser(ship, start_s)
        self._source = Source("chooser")
        self._defer_s = min(DEFER * ship.control.period_s, LONGEST_DEFER_S)
        # What has still to go to each controller, in order, and when it must.
        self._queues: tuple[list[Message], list[Message]] = ([], [])
        self._flush_s = math.inf
        # Passed to the plant, and not yet told to the controllers.
        self._untold: Message | None = None
        self._count = 0
        self._forecast: list[Message] = []
        self._open: dict[str, list[str]] = {}
        self._readiness: Readiness | None = None
        self._retries = Throttle(RETRY_S)

    @property
    def due_s(self) -> float:
        return -math.inf if self._untold else min(self._flush_s, self.chooser.due_s(time.monotonic()))

    def publish(self, messages: Sequence[Message]) -> None:
        now_s, switched, time_s = time.monotonic(), False, None
        self._tell(now_s)
        for message in messages:
            if message.topic == FORECAST:
                self._forecast = [*self._forecast, message] if message.body.get("merge") else [message]
            elif message.topic in _BREAKERS or message.topic == LOADS:
                time_s = message.time_s
                switched |= message.topic != LOADS and self._has_switched(message)
        if time_s is not None:
            self.chooser.ask(time_s, now_s, switched=switched)
        self._send(0, messages, now_s)
        self._send(1, messages, now_s)

    def receive(self, timeout_s: float = 0.0) -> Message | None:
        deadline_s = time.monotonic() + timeout_s
        while True:
            now_s = time.monotonic()
            self._tell(now_s)
            if now_s >= self._flush_s:
                self._flush_s = math.inf
                self._flush(1 - self.chooser.place)
            if message := self._hear():
                if message.topic == COMMAND and message is self.chooser.given:
                    self._untold = message
                return message
            if (now_s := time.monotonic()) >= deadline_s:
                return None
            wait_s = min(min(deadline_s, self.due_s) - now_s, TEND_INTERVAL_S)
            zmq.zmq_poll([(inbox, _READABLE) for inbox in self.inboxes], max(0, math.ceil(wait_s * 1000)))

    def _hear(self) -> Message | None:
        """The active one first, so that a stall of this process is not held against it."""
        chooser = self.chooser
        for place in (chooser.place, 1 - chooser.place):
            for _ in range(QUEUE_MESSAGES):
                if (frames := self._buses[place].receive()) is None:
                    break
                message, now_s = decode(frames), time.monotonic()
                if passed := chooser.hear(place, message, now_s):
                    return passed
                if message.topic == MEMORY and place == chooser.place and chooser.lacks_memory:
                    self._send(1 - place, [message], now_s)
        now_s = time.monotonic()
        if now_s < chooser.due_s(now_s) or self._buses[chooser.place].wait(0):
            return None
        return chooser.take_over(now_s)

    def _has_switched(self, message: Message) -> bool:
        opened = [name for name, report in message.body["devices"].items() if not report.get("online", True)]
        before, self._open[message.topic] = self._open.get(message.topic, opened), opened
        return opened != before

    def _send(self, place: int, messages: Sequence[Message], now_s: float) -> None:
        self._queues[place].extend(messages)
        if place == self.chooser.place:
            self._flush(place)
        else:
            self._flush_s = min(self._flush_s, now_s + self._defer_s)

    def _flush(self, place: int) -> None:
        for message in self._queues[place]:
            self._buses[place].send(message)
        self._queues[place].clear()

    def _tell(self, now_s: float) -> None:
        """Say what was applied, and give the standby what it lacks."""
        command, chooser = self._untold, self.chooser
        if command is None:
            return
        self._untold, self._count = None, self._count + 1
        readiness, statuses = chooser.readiness(now_s), [each.status for each in chooser.candidates]
        if readiness != self._readiness:
            self._readiness = readiness
            (log.info if readiness in ("ready", "joining") else log.warning)("standby", state=readiness)
        joining = readiness == "joining"
        body: dict[str, Any] = {"run": {}} | command.body
        body |= {
            "controller": command.source,
            "count": self._count,
            "standby": readiness,
            "ships_differ": all(statuses) and readiness != "lost" and ships_differ(*statuses),
            "changeovers": chooser.changeovers,
            "changeover_cause": chooser.cause,
        }
        share = joining and chooser.lacks_memory and self._retries.allows(MEMORY)
        for place, more in (
            (chooser.place, {"role": "active", "share_memory": share}),
            (1 - chooser.place, {"role": "standby"}),
        ):
            self._send(place, [self._source.message(APPLIED, command.time_s, body | more)], now_s)
        if joining and chooser.lacks_forecast and self._retries.allows(FORECAST):
            self._send(1 - chooser.place, self._forecast, now_s)
        if joining and chooser.has_wrong_mode and self._retries.allows(MODE):
            mode = self._source.message(MODE, command.time_s, {"mode": chooser.active.status.get("mode")})
            self._send(1 - chooser.place, [mode], now_s)


def join_controllers(ends: Sequence[BusOptions], ship: Ship, *, start_s: float) -> Controllers:
    """Connect to one controller or two. At the start, the second waits `start_s` for the first."""
    with ExitStack() as stack:
        buses = [stack.enter_context(PeerBus(options, TOPICS)) for options in ends]
        stack.pop_all()
    return Controllers(buses) if len(buses) == 1 else Pair(buses, ship, start_s)
