"""Keep a connecting socket connected, and say why when it is turned away."""

from collections.abc import Callable

import structlog
import zmq
from zmq.utils.monitor import parse_monitor_message

from shipems_protocol.bus.keys import CLIENTS_FILE
from shipems_protocol.errors import InputError

log = structlog.get_logger()

_REFUSALS = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)


class Reconnector:
    """libzmq redials by itself, except after a refused handshake or an oversize frame: those are for good."""

    def __init__(
        self, socket: zmq.Socket[bytes], endpoint: str, renew_key: Callable[[], None] | None
    ) -> None:
        """`renew_key` is called after a refusal, since the key on disk may be newer. None without keys."""
        self._socket, self._endpoint, self._renew_key = socket, endpoint, renew_key
        self.problem = ""
        self._hang_ups = 0
        address = f"inproc://reconnector-{id(self)}"
        socket.monitor(address, _REFUSALS | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED)
        self._events = socket.context.socket(zmq.PAIR)
        # A full queue of events would block libzmq's thread, and with it the bus.
        self._events.setsockopt(zmq.RCVHWM, 0)
        self._events.connect(address)
        try:
            socket.connect(endpoint)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(
                f"cannot connect to {endpoint}: {zmq.strerror(error.errno or 0)}; write it as tcp://HOST:PORT"
            ) from error

    def tend(self) -> None:
        """Look at what has happened since the last call, and redial if the link was left down."""
        is_down = was_refused = False
        while self._events.poll(0):
            event = parse_monitor_message(self._events.recv_multipart())["event"]
            is_down = event != zmq.EVENT_HANDSHAKE_SUCCEEDED
            if not is_down:
                self.problem, self._hang_ups = "", 0
            elif event & _REFUSALS:
                was_refused = True
                self._explain(event)
        if was_refused and self._renew_key:
            self._renew_key()
        if is_down:
            self._socket.disconnect(self._endpoint)
            self._socket.connect(self._endpoint)

    def close(self) -> None:
        # First, or libzmq's thread may block for ever on an event that nobody will read.
        self._socket.disable_monitor()

    def _explain(self, event: int) -> None:
        if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            reason = f"refused this key; list it in the controller's {CLIENTS_FILE}"
            reason += " with read_only = false" if self._socket.type == zmq.PUB else ""
        else:
            # One may be only a controller that stopped just then.
            self._hang_ups += 1
            if self._hang_ups < 2 or self.problem:
                return
            reason = "broke off the handshake; if the controller has keys, give --keys"
            if self._renew_key:
                reason = (
                    "broke off the handshake; the controller has no keys, or not those this key was made with"
                )
        if (problem := f"{self._endpoint} {reason}") != self.problem:
            self.problem = problem
            log.error("cannot join the bus", problem=problem)
