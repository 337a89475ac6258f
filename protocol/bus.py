"""The two ends of the ZeroMQ bus. Neither ever blocks on a send."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import zmq

from protocol.errors import InputError
from protocol.messages import MAX_MESSAGE_BYTES, Message, encode

TELEMETRY_ENDPOINT = "tcp://127.0.0.1:7710"
COMMANDS_ENDPOINT = "tcp://127.0.0.1:7711"
# Bounds the memory that a slow peer can hold.
QUEUE_MESSAGES = 1000


@dataclass(frozen=True)
class BusOptions:
    """Where the bus is, and how it is secured."""

    telemetry: str = TELEMETRY_ENDPOINT
    commands: str = COMMANDS_ENDPOINT
    keys: Path | None = None
    insecure: bool = False


class _End:
    """One socket that listens and one that speaks."""

    def __init__(self) -> None:
        self._context = zmq.Context()
        self._context.setsockopt(zmq.LINGER, 0)
        self.inbox = self._context.socket(zmq.SUB)
        self.inbox.setsockopt(zmq.MAXMSGSIZE, MAX_MESSAGE_BYTES)
        self.inbox.setsockopt(zmq.RCVHWM, QUEUE_MESSAGES)
        self.outbox = self._context.socket(zmq.PUB)
        self.outbox.setsockopt(zmq.SNDHWM, QUEUE_MESSAGES)

    def send(self, message: Message) -> list[bytes]:
        """Publish a message, and return its frames."""
        frames = encode(message)
        self.outbox.send(frames[0], zmq.SNDMORE)
        self.outbox.send(frames[1])
        return frames

    def receive(self, timeout_s: float = 0.0) -> list[bytes] | None:
        """The frames of the next message, or None if none comes in time."""
        if not self.inbox.poll(max(0, round(timeout_s * 1000))):
            return None
        return self.inbox.recv_multipart()

    def close(self) -> None:
        self._context.destroy()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class ControllerBus(_End):
    """The controller's end: it binds both sockets. Port `*` picks a free one; `bound` tells which."""

    def __init__(self, options: BusOptions) -> None:
        super().__init__()
        self.inbox.subscribe(b"")
        for socket, endpoint in ((self.inbox, options.telemetry), (self.outbox, options.commands)):
            try:
                socket.bind(endpoint)
            except zmq.ZMQError as error:
                self.close()
                raise InputError(f"cannot bind {endpoint}: {zmq.strerror(error.errno)}") from error
        ends = (socket.getsockopt_string(zmq.LAST_ENDPOINT) for socket in (self.inbox, self.outbox))
        self.bound = (next(ends), next(ends))


class PeerBus(_End):
    """Any other program's end: it publishes telemetry and hears the given topics."""

    def __init__(self, options: BusOptions, topics: tuple[str, ...], *, publish: bool = True) -> None:
        super().__init__()
        for topic in topics:
            self.inbox.subscribe(topic.encode())
        # Without this, a reconnecting socket replays old telemetry.
        self.outbox.setsockopt(zmq.IMMEDIATE, 1)
        try:
            self.inbox.connect(options.commands)
            if publish:
                self.outbox.connect(options.telemetry)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(f"cannot connect: {error}; write it as {COMMANDS_ENDPOINT}") from error
