"""The console's web server."""

import asyncio
import signal
import socket
from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path

import structlog
from aiohttp import web

from shipems.console.access import Access, read_token
from shipems.console.feed import Feed
from shipems.console.rehearsal import Rehearsal
from shipems.console.routes import Site
from shipems.console.ship_view import ShipView
from shipems.terminal.pair_watch import Watch
from shipems_protocol.bus.ends import BusOptions
from shipems_protocol.errors import InputError
from shipems_protocol.listening import listen

log = structlog.get_logger()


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
        ExitStack() as stack,
    ):
        feed = Feed(watch, view)
        rehearsal = stack.enter_context(closing(Rehearsal(feed, plant_control))) if plant_control else None
        site = Site(feed, rehearsal, Access(host, token))
        log.info(
            "console is listening", url=f"http://{host}:{listener.getsockname()[1]}/", read_only=not token
        )
        asyncio.run(_run(site.application(), listener, [feed, rehearsal] if rehearsal else [feed]))


async def _run(application: web.Application, listener: socket.socket, feeds: list[Feed | Rehearsal]) -> None:
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=1.0)
    await runner.setup()
    await web.SockSite(runner, listener).start()
    following = asyncio.create_task(_follow(feeds))
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, following.cancel)
    await asyncio.wait([following])
    await runner.cleanup()
    if not following.cancelled():
        following.result()


async def _follow(feeds: list[Feed | Rehearsal]) -> None:
    await asyncio.gather(*(feed.follow() for feed in feeds))
