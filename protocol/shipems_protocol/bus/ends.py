"""The two ends of the ZeroMQ bus. Neither ever blocks on a send."""

import math
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Self

import structlog
import zmq

from shipems_protocol.bus.admission import Admission
from shipems_protocol.bus.binding import bind
from shipems_protocol.bus.keys import (
    ClientKeys,
    ControllerKeys,
    find_keys,
    load_client_keys,
    load_controller_keys,
)
from shipems_protocol.bus.messages import MAX_MESSAGE_BYTES, Message, encode
from shipems_protocol.bus.reconnect import Reconnector
from shipems_protocol.errors import InputError
from shipems_protocol.listening import is_loopback
from shipems_protocol.logs import Throttle

log = structlog.get_logger()

TELEMETRY_ENDPOINT = "tcp://127.0.0.1:7710"
COMMANDS_ENDPOINT = "tcp://127.0.0.1:7711"
# Bounds the memory that a slow peer can hold.
QUEUE_MESSAGES = 1000
# A listener sends only its handshake and its topics.
MAX_SUBSCRIPTION_BYTES = 4096
TEND_INTERVAL_S = 0.25
# TCP waits ever longer between its tries, so a link that has been down this long is dialled afresh.
UNACKNOWLEDGED_MS, DIALLING_MS = 2000, 1000
REBIND_S = 0.002
# Plain integers: arithmetic on pyzmq's enums costs more than the call they go to.
_MORE, _READABLE = int(zmq.SNDMORE), int(zmq.POLLIN)


@dataclass(frozen=True)
class BusOptions:
    """Where the bus is, and how it is secured."""

    telemetry: str = TELEMETRY_ENDPOINT
    commands: str = COMMANDS_ENDPOINT
    keys: Path | None = None
    insecure: bool = False


def is_local(endpoint: str) -> bool:
    """Whether only this machine can reach a socket bound there."""
    transport, _, address = endpoint.partition("://")
    host = address.rpartition(":")[0]
    return transport in ("ipc", "inproc") or (transport == "tcp" and (host == "lo" or is_loopback(host)))


class _End:
    """One socket that listens and one that speaks."""

    def __init__(self, options: BusOptions) -> None:
        self._context = zmq.Context()
        self._context.setsockopt(zmq.LINGER, 0)
        # A host that loses power sends no FIN. ZeroMQ's own heartbeats can abort the process.
        self._context.setsockopt(zmq.TCP_KEEPALIVE, 1)
        self._context.setsockopt(zmq.TCP_KEEPALIVE_IDLE, 2)
        self._context.setsockopt(zmq.TCP_KEEPALIVE_INTVL, 1)
        self._context.setsockopt(zmq.TCP_KEEPALIVE_CNT, 5)
        self._context.setsockopt(zmq.TCP_MAXRT, UNACKNOWLEDGED_MS)
        self._context.setsockopt(zmq.CONNECT_TIMEOUT, DIALLING_MS)
        self.inbox = self._context.socket(zmq.SUB)
        self.inbox.setsockopt(zmq.MAXMSGSIZE, MAX_MESSAGE_BYTES)
        self.inbox.setsockopt(zmq.RCVHWM, QUEUE_MESSAGES)
        self.outbox = self._context.socket(zmq.PUB)
        self.outbox.setsockopt(zmq.MAXMSGSIZE, MAX_SUBSCRIPTION_BYTES)
        self.outbox.setsockopt(zmq.SNDHWM, QUEUE_MESSAGES)
        for socket in (self.inbox, self.outbox):
            socket.setsockopt(zmq.IPV6, "://[" in options.telemetry + options.commands)
        self._arrivals = [(self.inbox, _READABLE)]

    def send(self, message: Message) -> list[bytes]:
        """Publish a message, and return its frames."""
        frames = encode(message)
        self.outbox.send(frames[0], _MORE)
        self.outbox.send(frames[1])
        return frames

    def wait(self, timeout_s: float) -> bool:
        """Whether a message comes in time. It is left to be received."""
        return bool(zmq.zmq_poll(self._arrivals, max(0, math.ceil(timeout_s * 1000))))

    def receive(self, timeout_s: float = 0.0) -> list[bytes] | None:
        """The frames of the next message, or None if none comes in time."""
        if not self.wait(timeout_s):
            return None
        frame = self.inbox.recv(copy=False)
        frames = [frame.bytes]
        while frame.more:
            frame = self.inbox.recv(copy=False)
            frames.append(frame.bytes)
        return frames

    def close(self) -> None:
        self._context.destroy()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class ControllerBus(_End):
    """The controller's end: it binds both sockets. Port `*` picks a free one; `bound` tells which."""

    def __init__(self, options: BusOptions) -> None:
        self._key_folder = options.keys
        keys = self.read_keys()
        for endpoint in (options.telemetry, options.commands):
            if "://" not in endpoint:
                raise InputError(f"cannot bind {endpoint}: write it as {COMMANDS_ENDPOINT}")
            if keys is None and not is_local(endpoint):
                _allow_open_bus(endpoint, options.insecure)
        super().__init__(options)
        self._admission = None if keys is None else Admission(keys, self.inbox, self.outbox)
        self.inbox.subscribe(b"")
        self.bound = (self._bind(self.inbox, options.telemetry), self._bind(self.outbox, options.commands))
        # Sockets that have hung up on everyone, and wait for libzmq to let go of their addresses.
        self._unbound: dict[str, zmq.Socket[bytes]] = {}
        self._throttle = Throttle()

    def read_keys(self) -> ControllerKeys | None:
        """As they are on disk now. Any thread may ask."""
        folder = find_keys(self._key_folder)
        return None if folder is None else load_controller_keys(folder)

    def change_keys(self, keys: ControllerKeys | None) -> None:
        """Keys are checked only in a handshake, so to revoke one, every client is made to dial again."""
        if keys is None or self._admission is None or not self._admission.change_keys(keys):
            return
        log.warning("a key was revoked or changed, so every client must dial again")
        for endpoint, socket in zip(self.bound, (self.inbox, self.outbox), strict=True):
            if endpoint not in self._unbound:
                socket.unbind(endpoint)
                self._unbound[endpoint] = socket

    def wait(self, timeout_s: float) -> bool:
        if self._unbound:
            self._bind_again()
        return super().wait(min(timeout_s, REBIND_S) if self._unbound else timeout_s)

    def _bind_again(self) -> None:
        for endpoint, socket in list(self._unbound.items()):
            try:
                bind(socket, endpoint)
            except zmq.ZMQError as error:
                if self._throttle.allows("bind"):
                    log.info("waiting to bind again", endpoint=endpoint, reason=str(error))
            else:
                del self._unbound[endpoint]

    def close(self) -> None:
        if self._admission is not None:
            self._admission.close()
        super().close()

    def _bind(self, socket: zmq.Socket[bytes], endpoint: str) -> str:
        try:
            return bind(socket, endpoint)
        except zmq.ZMQError as error:
            self.close()
            advice = f"write it as {COMMANDS_ENDPOINT}, with an address of this machine"
            if error.errno == zmq.EADDRINUSE:
                advice = "stop the controller that is running, or choose another address"
            reason = zmq.strerror(error.errno or 0)
            raise InputError(f"cannot bind {endpoint}: {reason}; {advice}") from error


def _allow_open_bus(endpoint: str, insecure: bool) -> None:
    if not insecure:
        raise InputError(
            f"{endpoint} is beyond loopback, and whoever reaches the bus can black out the ship; "
            "give --keys (see `shipems keygen`), or --insecure on a network you trust"
        )
    log.warning("the bus is open to the network without keys", endpoint=endpoint)


def _use_key(socket: zmq.Socket[bytes], keys: ClientKeys) -> None:
    socket.setsockopt(zmq.CURVE_SERVERKEY, keys.controller_key)
    socket.setsockopt(zmq.CURVE_PUBLICKEY, zmq.curve_public(keys.secret_key))
    socket.setsockopt(zmq.CURVE_SECRETKEY, keys.secret_key)


class PeerBus(_End):
    """Any other program's end: it publishes telemetry and hears the given topics.

    `send` and `receive` also mend a broken link, so one of them must be called now and then.
    """

    def __init__(self, options: BusOptions, topics: tuple[str, ...], *, publish: bool = True) -> None:
        folder = find_keys(options.keys)
        keys = None if folder is None else load_client_keys(folder)
        if publish and keys is not None and keys.read_only:
            raise InputError(
                f"{folder}: this key is read-only, and this program must publish; "
                "make it one with `shipems keygen --client NAME`"
            )
        super().__init__(options)
        for topic in topics:
            self.inbox.subscribe(topic.encode())
        # Without this, a reconnecting socket replays old telemetry.
        self.outbox.setsockopt(zmq.IMMEDIATE, 1)
        self._reconnectors: list[Reconnector] = []
        self._key_folder, self._next_tend_s, self._throttle = options.keys, 0.0, Throttle()
        try:
            self._dial(self.inbox, options.commands, keys)
            if publish:
                self._dial(self.outbox, options.telemetry, keys)
        except InputError:
            self.close()
            raise

    @property
    def problem(self) -> str:
        """Why the controller turns this program away; empty if it does not."""
        return next((reconnector.problem for reconnector in self._reconnectors if reconnector.problem), "")

    def send(self, message: Message) -> list[bytes]:
        frames = super().send(message)
        self._tend()
        return frames

    def receive(self, timeout_s: float = 0.0) -> list[bytes] | None:
        # A long wait is cut up, so that a link which breaks during it is mended during it.
        while (frames := super().receive(min(timeout_s, TEND_INTERVAL_S))) is None:
            self._tend()
            timeout_s -= TEND_INTERVAL_S
            if timeout_s <= 0:
                break
        return frames

    def close(self) -> None:
        while self._reconnectors:
            self._reconnectors.pop().close()
        super().close()

    def _dial(self, socket: zmq.Socket[bytes], endpoint: str, keys: ClientKeys | None) -> None:
        if keys is not None:
            _use_key(socket, keys)
        renew_key = None if keys is None else partial(self._renew_key, socket)
        self._reconnectors.append(Reconnector(socket, endpoint, renew_key))

    def _renew_key(self, socket: zmq.Socket[bytes]) -> None:
        try:
            if folder := find_keys(self._key_folder):
                _use_key(socket, load_client_keys(folder))
        except (InputError, OSError) as error:
            if self._throttle.allows("key"):
                log.warning("cannot read the key again; keeping the old one", cause=str(error))

    def _tend(self) -> None:
        if (now_s := time.monotonic()) >= self._next_tend_s:
            self._next_tend_s = now_s + TEND_INTERVAL_S
            for reconnector in self._reconnectors:
                reconnector.tend()
