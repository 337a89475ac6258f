"""Tell systemd how the daemon is doing, by the datagrams of sd_notify(3)."""

import os
import socket
import time

import structlog

from shipems_protocol import posix
from shipems_protocol.bus.status import Status
from shipems_protocol.logs import Throttle

log = structlog.get_logger()

# A plant in lockstep asks for thousands of commands a second, and each datagram wakes PID 1.
PINGS_PER_TIMEOUT = 20
PERIODS_PER_TIMEOUT = 2


class Notifier:
    """Never blocks, and does nothing unless systemd has set NOTIFY_SOCKET."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._socket: socket.socket | None = None
        if address:
            self._socket = posix.local_datagram_socket()
            self._socket.setblocking(False)
        timeout_us = os.environ.get("WATCHDOG_USEC", "")
        self._timeout_s = int(timeout_us) / 1e6 if timeout_us.isdecimal() else 0.0
        self._next_ping_s = 0.0
        self._ready_is_owed = False
        self._status = ""
        self._throttle = Throttle()

    def ready(self) -> None:
        """Start-up or a reload is over. If this cannot be sent now, the next ping says it."""
        self._ready_is_owed = not self._send("READY=1")

    def ping(self) -> None:
        """Feed the watchdog. Call it only after a command has gone out."""
        if self._socket is None:
            return
        if self._ready_is_owed:
            self.ready()
        now_s = time.monotonic()
        if now_s >= self._next_ping_s and self._send("WATCHDOG=1"):
            self._next_ping_s = now_s + self._timeout_s / PINGS_PER_TIMEOUT

    def reloading(self) -> None:
        self._ready_is_owed = False
        self._send(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def report(self, status: Status) -> None:
        """Set the line that `systemctl status` shows. It is sent only when it changes."""
        if self._socket is None:
            return
        period_s = status["period_s"]
        if 0 < self._timeout_s < PERIODS_PER_TIMEOUT * period_s and self._throttle.allows("period"):
            log.error(
                f"systemd may kill the controller between commands; set WatchdogSec to {PERIODS_PER_TIMEOUT} "
                "periods or more",
                period_s=period_s,
                watchdog_s=self._timeout_s,
            )
        # Codes, since an alarm's text may change at every step.
        alarms = ", ".join(alarm["code"] for alarm in status["alarms"]) or "none"
        doing = "watching only" if "advice" in status else status["basis"]
        text = f"{status['ship'][:200]}: {doing}; alarms: {alarms}"
        if text == self._status:
            return
        # A line break in a user's name would start an assignment of its own.
        line = "".join(character if character.isprintable() else " " for character in text)
        if self._send(f"STATUS={line}"):
            self._status = text

    def _send(self, state: str) -> bool:
        if self._socket is None:
            return True
        try:
            self._socket.sendto(state.encode(), self._address)
        except OSError as error:
            if self._throttle.allows("send"):
                log.warning("cannot notify systemd", error=str(error))
            return False
        return True
