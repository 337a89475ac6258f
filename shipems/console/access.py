"""Who may look at the console, and who may act through it."""

import hmac
import ipaddress
import re
import socket
import stat
from collections.abc import Awaitable, Callable
from pathlib import Path

import structlog
from aiohttp import web

from shipems_protocol.errors import InputError
from shipems_protocol.listening import is_loopback
from shipems_protocol.logs import Throttle
from shipems_protocol.tables.text import read_text

log = structlog.get_logger()

MIN_TOKEN_CHARACTERS = 16
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_HOST = re.compile(r"(?P<name>\[[0-9a-f:.]+\]|[a-z0-9._-]+)(:[0-9]{1,5})?")


def read_token(path: Path) -> str:
    token = read_text(path).strip()
    if not re.fullmatch(f"[!-~]{{{MIN_TOKEN_CHARACTERS},}}", token):
        raise InputError(
            f"{path}: a token is one word of at least {MIN_TOKEN_CHARACTERS} ASCII characters; "
            "make one with `openssl rand -hex 16`"
        )
    if path.stat().st_mode & stat.S_IROTH and path.resolve().parent.stat().st_mode & stat.S_IXOTH:
        log.warning("every user can read the operator token; run chmod 600 on it", path=str(path))
    return token


class Access:
    def __init__(self, listen_host: str, token: str | None) -> None:
        self._token = token
        self.has_token = token is not None
        self._is_local = is_loopback(listen_host)
        self._names = {listen_host.lower(), socket.gethostname().lower()}
        self._throttle = Throttle()

    @web.middleware
    async def guard(
        self, request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        """Turn away other sites' pages, even one whose name has been pointed at this machine."""
        host = request.headers.get("Host", "").lower()
        if not self._knows(host):
            raise web.HTTPForbidden(text="Unknown Host. Open the console by the address that it listens on.")
        origin = request.headers.get("Origin")
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
            raise web.HTTPForbidden(text="Requests from other sites are refused.")
        return await handler(request)

    def require_operator(self, request: web.Request) -> None:
        if self._token is None:
            raise web.HTTPForbidden(
                text="This console is read-only. Start it with --token-file to change that."
            )
        offered = request.headers.get("Authorization", "").encode(errors="replace")
        if not hmac.compare_digest(offered, f"Bearer {self._token}".encode()):
            if self._throttle.allows("token"):
                log.warning("refused a wrong operator token", client=request.remote)
            raise web.HTTPUnauthorized(
                text="That is not the operator token.", headers={"WWW-Authenticate": "Bearer"}
            )

    def _knows(self, host: str) -> bool:
        """Any port will do, for the sake of tunnels. Rebinding needs a name, so a bare address is safe."""
        if (match := _HOST.fullmatch(host)) is None:
            return False
        if is_loopback(name := match["name"]):
            return True
        return not self._is_local and (name in self._names or _is_address(name))


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name.strip("[]"))
    except ValueError:
        return False
    return True
