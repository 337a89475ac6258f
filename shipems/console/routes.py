"""The console's routes. They serve the page alone, and are no interface for other programs."""

import time
from collections.abc import Iterator
from importlib import resources
from importlib.resources.abc import Traversable
from pathlib import PurePath
from typing import Any

from aiohttp import web

from shipems.console.access import HEADERS, Access
from shipems.console.actions import Actions
from shipems.console.feed import Feed
from shipems.console.log_view import log_file, log_page
from shipems.console.rehearsal import Rehearsal
from shipems.terminal.watch import without_nan
from shipems_protocol.bus.messages import is_number

MAX_REQUEST_BYTES = 4096
# A page goes stale after 3 s. The rest is for its request to arrive.
OLDEST_PICTURE_S = 5.0
CONTENT_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


class Site:
    def __init__(self, feed: Feed, rehearsal: Rehearsal | None, access: Access) -> None:
        self._feed, self._actions, self._rehearsal, self._access = feed, Actions(feed), rehearsal, access
        self._files = dict(_files_in(resources.files("shipems.console") / "static"))

    def application(self) -> web.Application:
        application = web.Application(middlewares=[self._access.guard], client_max_size=MAX_REQUEST_BYTES)
        application.on_response_prepare.append(_add_headers)
        application.add_routes(
            [
                web.get("/", self._file),
                web.get("/static/{name:.+}", self._file),
                web.get("/ship", self._ship),
                web.get("/state", self._state),
                web.get("/log", self._log),
                web.get("/log.csv", self._log_file),
                web.post("/unlock", self._unlock),
                web.post("/{action:order|acknowledge|mode|changeover|event}", self._act),
            ]
        )
        return application

    async def _file(self, request: web.Request) -> web.Response:
        name = request.match_info.get("name", "index.html")
        if name not in self._files:
            raise web.HTTPNotFound
        content_type = CONTENT_TYPES[PurePath(name).suffix]
        return web.Response(body=self._files[name], content_type=content_type, charset="utf-8")

    async def _ship(self, _request: web.Request) -> web.Response:
        return web.json_response(text=self._feed.view.json)

    async def _state(self, _request: web.Request) -> web.Response:
        offers = {
            "has_token": self._access.has_token,
            "has_plant": self._rehearsal is not None,
            "faults": self._rehearsal.faults if self._rehearsal else [],
        }
        return web.json_response(without_nan(self._feed.state() | offers))

    async def _log(self, request: web.Request) -> web.Response:
        return web.json_response(log_page(self._feed.watch.followed.log, request.query))

    async def _log_file(self, request: web.Request) -> web.Response:
        return web.Response(
            text=log_file(self._feed.watch.followed.log, request.query),
            content_type="text/csv",
            headers={"Content-Disposition": 'attachment; filename="event-log.csv"'},
        )

    async def _unlock(self, request: web.Request) -> web.Response:
        self._access.require_operator(request)
        return web.Response(status=204)

    async def _act(self, request: web.Request) -> web.Response:
        self._access.require_operator(request)
        asked = await _object_of(request)
        self._require_fresh(asked.get("seen_s"))
        name = asked.get("by")
        by = f"{name.strip()} at the console" if type(name) is str and name.strip() else "the console"
        match request.match_info["action"]:
            case "order":
                await self._actions.give_order(asked.get("device"), asked.get("order"), by)
            case "acknowledge":
                await self._actions.acknowledge(asked.get("id"), by)
            case "mode":
                await self._actions.change_mode(asked.get("mode"), by)
            case "changeover":
                await self._actions.change_over(asked.get("to"))
            case _ if self._rehearsal:
                self._rehearsal.send(asked.get("event"), asked.get("target"), asked.get("value"))
            case _:
                raise web.HTTPForbidden(text="Only a simulated plant can be tripped from the console.")
        return web.Response(status=204)

    def _require_fresh(self, seen_s: Any) -> None:
        """The page checks too, but its request may have been held up, or its clock may have slept."""
        if seen_s is None:
            return
        status = self._feed.status
        is_recent = is_number(seen_s) and 0 <= time.monotonic() - seen_s <= OLDEST_PICTURE_S
        if not (is_recent and self._feed.is_live and status and not status["stale"]):
            raise web.HTTPConflict(text="The picture was out of date, so nothing was sent. Look again.")


def _files_in(folder: Traversable, prefix: str = "") -> Iterator[tuple[str, bytes]]:
    for entry in folder.iterdir():
        if entry.is_dir():
            yield from _files_in(entry, f"{prefix}{entry.name}/")
        elif PurePath(entry.name).suffix in CONTENT_TYPES:
            yield prefix + entry.name, entry.read_bytes()


async def _object_of(request: web.Request) -> dict[str, Any]:
    try:
        body = await request.json()
    except (ValueError, LookupError, RecursionError):
        body = None
    if not isinstance(body, dict):
        raise web.HTTPBadRequest(text="The body must be a JSON object.")
    return body


async def _add_headers(_request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)
