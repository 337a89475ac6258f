"""What an operator can do: change the mode or the active controller, and rehearse a simulated event."""

import asyncio
import os
import time

import structlog
import zmq
from aiohttp import web

from shipems.console.feed import LOOK_INTERVAL_S, Feed
from shipems_protocol.bus.ends import is_local
from shipems_protocol.bus.messages import MODE, Source, encode
from shipems_protocol.bus.pair import CHANGE_OVER, UNREADY
from shipems_protocol.errors import InputError
from shipems_protocol.ship.events import EventError, EventRules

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
        feed.watch.send(self._source.message(MODE, feed.time_s, {"mode": mode}))
        deadline_s = time.monotonic() + 2 * feed.stale_after_s
        while feed.status is None or feed.status is before or feed.status["mode"] != mode:
            if time.monotonic() > deadline_s:
                raise web.HTTPGatewayTimeout(
                    text=f"The controller did not confirm the mode. {feed.watch.problem}"
                )
            await asyncio.sleep(LOOK_INTERVAL_S)

    async def change_over(self, address: object) -> None:
        """Returns only once the controller at that address is the active one."""
        feed, watch = self._feed, self._feed.watch
        if watch.other is None or address not in [each.address for each in watch.controllers]:
            raise web.HTTPBadRequest(text="This console has no pair with such a controller.")
        if address == watch.followed.address:
            return
        if watch.readiness != "ready" or not feed.is_live:
            trouble = UNREADY.get(watch.readiness, "is not known to be ready")
            raise web.HTTPConflict(text=f"Nothing was changed: the standby {trouble}.")
        log.info("operator asks to change over", to=address)
        watch.send(self._source.message(CHANGE_OVER, feed.time_s, watch.change_over_request()))
        deadline_s = time.monotonic() + 2 * feed.stale_after_s
        while address != watch.followed.address:
            if time.monotonic() > deadline_s:
                raise web.HTTPGatewayTimeout(text=f"The plant did not change over. {watch.problem}")
            await asyncio.sleep(LOOK_INTERVAL_S)

    def send_event(self, kind: object, target: object, value: object) -> None:
        if self._plant is None:
            raise web.HTTPForbidden(text="Only a simulated plant can be tripped from the console.")
        try:
            event = EventRules(self._feed.view.ship).event(self._feed.time_s, kind, target, value)
        except EventError as error:
            raise web.HTTPBadRequest(text=f"Not sent: {error}.") from None
        body = {"event": event.event, "target": event.target, "value": event.value}
        message = self._source.message("event", event.time_s, body)
        try:
            self._plant.send_multipart(encode(message), zmq.NOBLOCK)
        except zmq.Again:
            raise web.HTTPConflict(text="The simulated plant is not running.") from None
        log.info("operator sent an event", what=event.event, target=event.target, value=event.value)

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
