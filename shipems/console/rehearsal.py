"""Faults for a simulated plant: sends them to its control socket, and asks it which are in force."""

import asyncio
import contextlib
import math
import time
from typing import Any

import structlog
import zmq
from aiohttp import web

from shipems.console.feed import LOOK_INTERVAL_S, Feed
from shipems_protocol.bus.ends import is_local
from shipems_protocol.bus.messages import MessageError, Source, decode, encode
from shipems_protocol.errors import InputError
from shipems_protocol.logs import Throttle
from shipems_protocol.ship.events import EventError, EventRules

log = structlog.get_logger()

ASK_INTERVAL_S = 1.0
MAX_ANSWER_BYTES = 2**20


class Rehearsal:
    def __init__(self, feed: Feed, endpoint: str) -> None:
        advice = "give the simulator's --control endpoint on this machine, such as tcp://127.0.0.1:7712"
        if not is_local(endpoint):
            raise InputError(f"--plant-control {endpoint}: {advice}")
        self._feed, self._source, self._throttle = feed, Source("console"), Throttle()
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._plant, self._answers = self._context.socket(zmq.PUSH), self._context.socket(zmq.PULL)
        # Otherwise a trip would wait in the queue, and befall the next plant to start.
        self._plant.setsockopt(zmq.IMMEDIATE, 1)
        self._plant.setsockopt(zmq.IPV6, "[" in endpoint)
        self._answers.setsockopt(zmq.MAXMSGSIZE, MAX_ANSWER_BYTES)
        try:
            self._plant.connect(endpoint)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(f"--plant-control {endpoint}: {advice}") from error
        self._reply_to = f"tcp://127.0.0.1:{self._answers.bind_to_random_port('tcp://127.0.0.1')}"
        self._asked_s = self._heard_s = -math.inf
        self._faults: list[Any] = []

    @property
    def faults(self) -> list[Any]:
        """As the plant last said, unless that was long ago."""
        is_recent = time.monotonic() - self._heard_s <= ASK_INTERVAL_S + self._feed.stale_after_s
        return self._faults if is_recent else []

    def send(self, kind: object, target: object, value: object) -> None:
        try:
            event = EventRules(self._feed.view.ship).event(self._feed.time_s, kind, target, value)
        except EventError as error:
            raise web.HTTPBadRequest(text=f"Not sent: {error}.") from None
        try:
            self._push("event", {"event": event.event, "target": event.target, "value": event.value})
        except zmq.Again:
            raise web.HTTPConflict(text="The simulated plant is not running.") from None
        log.info("operator sent an event", what=event.event, target=event.target, value=event.value)
        self._asked_s = -math.inf

    async def follow(self) -> None:
        while True:
            if time.monotonic() >= self._asked_s + ASK_INTERVAL_S:
                self._asked_s = time.monotonic()
                # A plant that is not running has no faults.
                with contextlib.suppress(zmq.Again):
                    self._push("faults", {"reply_to": self._reply_to})
            if self._answers.poll(0):
                self._take(self._answers.recv_multipart())
            await asyncio.sleep(LOOK_INTERVAL_S)

    def close(self) -> None:
        self._context.destroy(linger=0)

    def _push(self, topic: str, body: dict[str, Any]) -> None:
        self._plant.send_multipart(encode(self._source.message(topic, self._feed.time_s, body)), zmq.NOBLOCK)

    def _take(self, frames: list[bytes]) -> None:
        try:
            if type(faults := decode(frames).body.get("faults")) is not list:
                raise MessageError("malformed", "it has no list of faults")
        except MessageError as error:
            if self._throttle.allows("answer"):
                log.warning("dropped the plant's answer", error=str(error))
        else:
            self._faults, self._heard_s = faults, time.monotonic()
