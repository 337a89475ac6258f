"""Events that another program on this machine asks for while the plant runs."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict

import structlog
import zmq

from shipems_protocol.bus.binding import bind
from shipems_protocol.bus.ends import is_local
from shipems_protocol.bus.messages import Message, MessageError, Source, decode, encode
from shipems_protocol.errors import InputError
from shipems_protocol.logs import Throttle
from shipems_protocol.ship.events import EventError, EventRules
from shipems_protocol.ship.mission import Event
from shipems_protocol.ship.ship import Ship

log = structlog.get_logger()

EXAMPLE = "tcp://127.0.0.1:7712"
MAX_EVENT_BYTES = 4096
EVENTS_PER_STEP = 100
# An answer that nobody takes is dropped after this long.
ANSWER_MS = 500


class EventSocket:
    """A PULL socket for messages with the topic `event` and the fields `event`, `target` and `value`.

    One with the topic `faults` asks for those in force, which are pushed to its `reply_to`.
    """

    def __init__(self, endpoint: str, ship: Ship, in_force: Callable[[], Iterable[Event]] = tuple) -> None:
        if not is_local(endpoint):
            raise InputError(f"--control {endpoint}: it has no keys, so it must be loopback, as {EXAMPLE} is")
        self._rules, self._in_force, self._source = EventRules(ship), in_force, Source("plant")
        self._throttle = Throttle()
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.PULL)
        self._socket.setsockopt(zmq.MAXMSGSIZE, MAX_EVENT_BYTES)
        self._socket.setsockopt(zmq.IPV6, "://[" in endpoint)
        try:
            bind(self._socket, endpoint)
        except zmq.ZMQError as error:
            self.close()
            reason = zmq.strerror(error.errno or 0)
            raise InputError(
                f"--control {endpoint}: {reason}; give a free port, such as {EXAMPLE}"
            ) from error

    def events(self) -> Iterator[Event]:
        """Those that have come since the last call. Never waits."""
        for _ in range(EVENTS_PER_STEP):
            if not self._socket.poll(0):
                return
            try:
                message = decode(self._socket.recv_multipart())
                if message.topic == "faults":
                    self._answer(message)
                else:
                    yield self._read(message)
            except MessageError as error:
                if self._throttle.allows(error.reason):
                    log.warning("dropped an event", reason=error.reason, detail=str(error))

    def close(self) -> None:
        self._context.destroy(linger=0)

    def _answer(self, asked: Message) -> None:
        if type(endpoint := asked.body.get("reply_to")) is not str or not is_local(endpoint):
            raise MessageError("malformed", "reply_to must be an endpoint on this machine")
        answer = self._source.message("faults", asked.time_s, {"faults": list(map(asdict, self._in_force()))})
        with self._context.socket(zmq.PUSH) as socket:
            socket.setsockopt(zmq.LINGER, ANSWER_MS)
            try:
                socket.connect(endpoint)
                socket.send_multipart(encode(answer), zmq.NOBLOCK)
            except zmq.ZMQError as error:
                raise MessageError("malformed", f"reply_to cannot be reached: {error}") from None

    def _read(self, message: Message) -> Event:
        if message.topic != "event":
            raise MessageError("malformed", "the topic must be event or faults")
        try:
            return self._rules.event(message.time_s, *map(message.body.get, ("event", "target", "value")))
        except EventError as error:
            raise MessageError("malformed", str(error)) from None
