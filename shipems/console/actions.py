"""What an operator can do: change the mode, and in a simulation trip and restore a device."""

import asyncio
import os
import time

import structlog
import zmq
from aiohttp import web

from shipems.console.feed import LOOK_INTERVAL_S, Feed
from shipems_protocol.bus.ends import is_local
from shipems_protocol.bus.messages import MODE, Source, encode
from shipems_protocol.errors import InputError

log = structlog.get_logger()


class Actions:
    def __init__(self, feed: Feed, plant_control: str | None) -> None:
        self._feed = feed
        # Its own name, so that two consoles do not look like one source out of order.
        self._source = Source(f"console-{os.urandom(4).hex()}")
        self._plant = None if plant_control is None else _connect(plant_control)

    @property
    def has_plant(self) -> bool:
        return self._plant is not None

    async def change_mode(self, mode: object) -> None:
        """Returns only once the controller's own status shows the mode."""
        feed = self._feed
        if mode not in feed.view.ship.control.modes:
            raise web.HTTPBadRequest(text="The ship has no such mode.")
        if not feed.is_live:
            raise web.HTTPConflict(text="The controller is not answering, so the mode was not sent.")
        log.info("operator asks for a mode", mode=mode)
        before = feed.status
        feed.bus.send(self._source.message(MODE, feed.time_s, {"mode": mode}))
        deadline_s = time.monotonic() + 2 * feed.stale_after_s
        while feed.status is None or feed.status is before or feed.status["mode"] != mode:
            if time.monotonic() > deadline_s:
                raise web.HTTPGatewayTimeout(
                    text=f"The controller did not confirm the mode. {feed.bus.problem}"
                )
            await asyncio.sleep(LOOK_INTERVAL_S)

    def send_event(self, event: object, target: object) -> None:
        if self._plant is None:
            raise web.HTTPForbidden(text="Only a simulated plant can be tripped from the console.")
        ship = self._feed.view.ship
        targets = [device.id for group in (ship.generators, ship.storage, ship.lines) for device in group]
        if event not in ("trip", "restore") or target not in targets:
            raise web.HTTPBadRequest(text="Trip or restore a generator, storage unit or line.")
        message = self._source.message("event", self._feed.time_s, {"event": event, "target": target})
        try:
            self._plant.send_multipart(encode(message), zmq.NOBLOCK)
        except zmq.Again:
            raise web.HTTPConflict(text="The simulated plant is not running.") from None
        log.info("operator sent an event", what=event, target=target)

    def close(self) -> None:
        if self._plant is not None:
            self._plant.context.destroy(linger=0)


def _connect(endpoint: str) -> zmq.Socket[bytes]:
    advice = "give the simulator's --control endpoint on this machine, such as tcp://127.0.0.1:7712"
    if not is_local(endpoint):
        raise InputError(f"--plant-control {endpoint}: {advice}")
    context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
    socket = context.socket(zmq.PUSH)
    # Otherwise a trip would wait in the queue, and befall the next plant to start.
    socket.setsockopt(zmq.IMMEDIATE, 1)
    socket.setsockopt(zmq.IPV6, "[" in endpoint)
    try:
        socket.connect(endpoint)
    except zmq.ZMQError as error:
        context.destroy(linger=0)
        raise InputError(f"--plant-control {endpoint}: {advice}") from error
    return socket
