"""The console's web server."""

import asyncio
import signal
import socket
from collections.abc import Sequence
from contextlib import closing
from importlib import resources
from pathlib import Path, PurePath
from typing import Any

import structlog
from aiohttp import web

from shipems.console.access import HEADERS, Access, read_token
from shipems.console.actions import Actions
from shipems.console.feed import Feed
from shipems.console.ship_view import ShipView
from shipems.terminal.pair_watch import Watch
from shipems.terminal.watch import without_nan
from shipems_protocol.bus.ends import BusOptions
from shipems_protocol.errors import InputError
from shipems_protocol.listening import listen

log = structlog.get_logger()

MAX_REQUEST_BYTES = 4096
CONTENT_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


def serve(
    ship: Path, address: str, ends: Sequence[BusOptions], token_file: Path | None, plant_control: str | None
) -> None:
    """Run until SIGTERM or Ctrl-C."""
    if plant_control is not None and token_file is None:
        raise InputError("--plant-control needs --token-file, since only an operator may trip a device")
    view = ShipView(ship)
    token = None if token_file is None else read_token(token_file)
    host = address.rpartition(":")[0]
    with (
        listen(address, "--listen", insecure=ends[0].insecure) as listener,
        # Without a token it never connects to the telemetry socket, so no fault in it can move the ship.
        Watch(ends, publish=token is not None) as watch,
        closing(Actions(feed := Feed(watch, view), plant_control)) as actions,
    ):
        site = Site(feed, actions, Access(host, token))
        log.info(
            "console is listening", url=f"http://{host}:{listener.getsockname()[1]}/", read_only=not token
        )
        asyncio.run(_run(site.application(), listener, feed))


async def _run(application: web.Application, listener: socket.socket, feed: Feed) -> None:
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=1.0)
    await runner.setup()
    await web.SockSite(runner, listener).start()
    following = asyncio.create_task(feed.follow())
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, following.cancel)
    await asyncio.wait([following])
    await runner.cleanup()
    if not following.cancelled():
        following.result()


class Site:
    """The routes. They serve the page alone, and are no interface for other programs."""

    def __init__(self, feed: Feed, actions: Actions, access: Access) -> None:
        self._feed, self._actions, self._access = feed, actions, access
        static = resources.files("shipems.console") / "static"
        self._files = {
            file.name: (file.read_bytes(), content_type)
            for file in static.iterdir()
            if (content_type := CONTENT_TYPES.get(PurePath(file.name).suffix))
        }

    def application(self) -> web.Application:
        application = web.Application(middlewares=[self._access.guard], client_max_size=MAX_REQUEST_BYTES)
        application.on_response_prepare.append(_add_headers)
        application.add_routes(
            [
                web.get("/", self._file),
                web.get("/static/{name}", self._file),
                web.get("/ship", self._ship),
                web.get("/state", self._state),
                web.post("/unlock", self._unlock),
                web.post("/mode", self._mode),
                web.post("/changeover", self._change_over),
                web.post("/event", self._event),
            ]
        )
        return application

    async def _file(self, request: web.Request) -> web.Response:
        if (found := self._files.get(request.match_info.get("name", "index.html"))) is None:
            raise web.HTTPNotFound
        return web.Response(body=found[0], content_type=found[1], charset="utf-8")

    async def _ship(self, _request: web.Request) -> web.Response:
        return web.json_response(text=self._feed.view.json)

    async def _state(self, _request: web.Request) -> web.Response:
        offers = {"has_token": self._access.has_token, "has_plant": self._actions.has_plant}
        return web.json_response(without_nan(self._feed.state() | offers))

    async def _unlock(self, request: web.Request) -> web.Response:
        self._access.require_operator(request)
        return web.Response(status=204)

    async def _mode(self, request: web.Request) -> web.Response:
        order = await self._order(request)
        await self._actions.change_mode(order.get("mode"))
        return web.Response(status=204)

    async def _change_over(self, request: web.Request) -> web.Response:
        order = await self._order(request)
        await self._actions.change_over(order.get("to"))
        return web.Response(status=204)

    async def _event(self, request: web.Request) -> web.Response:
        order = await self._order(request)
        self._actions.send_event(order.get("event"), order.get("target"), order.get("value"))
        return web.Response(status=204)

    async def _order(self, request: web.Request) -> dict[str, Any]:
        self._access.require_operator(request)
        try:
            order = await request.json()
        except (ValueError, LookupError, RecursionError):
            order = None
        if not isinstance(order, dict):
            raise web.HTTPBadRequest(text="The body must be a JSON object.")
        return order


async def _add_headers(_request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)
