"""What an operator can ask of the controller. Each returns only once the controller has confirmed it."""

import asyncio
import os
import time
from collections.abc import Callable
from typing import Any, TypeVar

import structlog
from aiohttp import web

from shipems.console.feed import LOOK_INTERVAL_S, Feed
from shipems.terminal.request import Request
from shipems_protocol.bus.messages import ACKNOWLEDGE, MODE, ORDER, Source
from shipems_protocol.bus.pair import CHANGE_OVER, UNREADY

log = structlog.get_logger()

_T = TypeVar("_T")


class Actions:
    def __init__(self, feed: Feed) -> None:
        self._feed = feed
        # Its own name, so that two consoles do not look like one source out of order.
        self._source = Source(f"console-{os.urandom(4).hex()}")

    async def give_order(self, device: object, order: object, by: str) -> None:
        if type(device) is not str or type(order) is not str:
            raise web.HTTPBadRequest(text="An order needs a device and an order.")
        log.info("operator gives an order", device=device, order=order, by=by)
        await self._ask(ORDER, {"device": device, "order": order, "by": by})

    async def acknowledge(self, alert: object, by: str) -> None:
        if type(alert) is not str:
            raise web.HTTPBadRequest(text="Give the id of an alert.")
        await self._ask(ACKNOWLEDGE, {"id": alert, "by": by})

    async def change_mode(self, mode: object, by: str) -> None:
        feed = self._feed
        if mode not in feed.view.ship.control.modes:
            raise web.HTTPBadRequest(text="The ship has no such mode.")
        self._require_controller()
        log.info("operator asks for a mode", mode=mode, by=by)
        before = feed.status
        feed.watch.send(self._source.message(MODE, feed.time_s, {"mode": mode, "by": by}))
        await self._wait_until(
            lambda: feed.status is not None and feed.status is not before and feed.status["mode"] == mode,
            "The controller did not confirm the mode.",
        )

    async def change_over(self, address: object) -> None:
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
        await self._wait_until(lambda: address == watch.followed.address, "The plant did not change over.")

    async def _ask(self, topic: str, body: dict[str, Any]) -> None:
        self._require_controller()
        try:
            request = Request(self._feed.watch, topic, body)
            answer = await self._wait_until(
                request.answer, "The controller did not answer, so it is not known whether this was done."
            )
        except ConnectionError as error:
            raise web.HTTPConflict(text=f"Not sent: {error}.") from None
        if not answer["accepted"]:
            raise web.HTTPConflict(text=f"Refused: {answer['reason'].rstrip('.')}.")

    def _require_controller(self) -> None:
        if not self._feed.is_live:
            raise web.HTTPConflict(text="The controller is not answering, so nothing was sent.")

    async def _wait_until(self, outcome: Callable[[], _T | None], otherwise: str) -> _T:
        deadline_s = time.monotonic() + 2 * self._feed.stale_after_s
        while not (found := outcome()):
            if time.monotonic() > deadline_s:
                raise web.HTTPGatewayTimeout(text=f"{otherwise} {self._feed.watch.problem}".strip())
            await asyncio.sleep(LOOK_INTERVAL_S)
        return found
