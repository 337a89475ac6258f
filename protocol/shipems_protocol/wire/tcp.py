"""A channel over TCP, as server or client."""

import errno
import socket
import time

import structlog

from shipems_protocol import posix
from shipems_protocol.logs import Throttle
from shipems_protocol.wire.addresses import Address
from shipems_protocol.wire.channel import RECEIVE_BYTES, bound_socket

log = structlog.get_logger()

# Bounds one turn of reading, so that a flood cannot keep setpoints from going out.
READS_PER_TURN = 32
REDIAL_S = 0.25
CONNECT_TIMEOUT_S = 3.0


class _Tcp:
    is_stream = True

    def __init__(self) -> None:
        self.connections = 0
        self._socket: socket.socket | None = None
        self._unsent = b""
        self._throttle = Throttle()

    def watched(self) -> list[int]:
        return [self._socket.fileno()] if self._socket else []

    def receive(self) -> list[bytes]:
        self._flush()
        pieces: list[bytes] = []
        while self._socket and len(pieces) < READS_PER_TURN:
            try:
                if piece := self._socket.recv(RECEIVE_BYTES):
                    pieces.append(piece)
                else:
                    self.hang_up("the other side closed it")
            except BlockingIOError:
                break
            except OSError as error:
                self.hang_up(str(error.strerror))
        return pieces

    def send(self, data: bytes) -> None:
        self._flush()
        if not self._unsent:
            self._unsent = data if self._socket else b""
            self._flush()
        elif self._throttle.allows("full"):
            log.warning("the other side is not reading; frames are being dropped")

    def hang_up(self, reason: str) -> None:
        if self._socket:
            self._socket.close()
            if self._throttle.allows("lost"):
                log.warning("the connection ended", reason=reason)
        self._socket, self._unsent = None, b""

    def close(self) -> None:
        if self._socket:
            self._socket.close()

    def _flush(self) -> None:
        if self._socket and self._unsent:
            try:
                self._unsent = self._unsent[self._socket.send(self._unsent) :]
            except BlockingIOError:
                return
            except OSError as error:
                self.hang_up(str(error.strerror))

    def _adopt(self, connection: socket.socket, peer: str) -> None:
        self.hang_up("a new one took its place")
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # A small buffer, so that a peer which pauses does not come back to a queue of old setpoints.
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 8192)
        # A host that loses power sends no FIN.
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in (("TCP_KEEPIDLE", 2), ("TCP_KEEPINTVL", 1), ("TCP_USER_TIMEOUT", 10_000)):
            if hasattr(socket, name):
                connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
        self._socket = connection
        self.connections += 1
        if self._throttle.allows("connected"):
            log.info("connected", peer=peer)


class TcpServer(_Tcp):
    """The newest connection wins, since a restarted simulator may never have closed its last."""

    def __init__(self, listen: Address, peer: Address | None) -> None:
        super().__init__()
        self._peer = peer
        self._listener = bound_socket(listen, socket.SOCK_STREAM)

    def watched(self) -> list[int]:
        return [self._listener.fileno(), *super().watched()]

    def receive(self) -> list[bytes]:
        try:
            connection, caller = self._listener.accept()
        except (BlockingIOError, ConnectionAbortedError):
            return super().receive()
        if self._peer is None or caller[0] == self._peer.host:
            self._adopt(connection, caller[0])
        else:
            connection.close()
            if self._throttle.allows("stranger"):
                log.warning("refused a connection from a host that is not --peer", host=caller[0])
        return super().receive()

    def close(self) -> None:
        super().close()
        self._listener.close()


class TcpClient(_Tcp):
    """Dials until it is answered, and again whenever the connection ends."""

    def __init__(self, peer: Address) -> None:
        super().__init__()
        self._peer = peer
        self._dialling: socket.socket | None = None
        self._dialled_s = -REDIAL_S

    def receive(self) -> list[bytes]:
        if self._socket is None:
            self._dial(time.monotonic())
        return super().receive()

    def close(self) -> None:
        super().close()
        if self._dialling:
            self._dialling.close()

    def _dial(self, now_s: float) -> None:
        code = 0
        if self._dialling is None:
            if now_s < self._dialled_s + REDIAL_S:
                return
            self._dialling, self._dialled_s = socket.socket(self._peer.family), now_s
            self._dialling.setblocking(False)
            code = self._dialling.connect_ex(self._peer.pair)
        if code in (0, posix.CONNECTING):
            if posix.has_dialled(self._dialling):
                code = self._dialling.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
            elif now_s < self._dialled_s + CONNECT_TIMEOUT_S:
                return
            else:
                code = errno.ETIMEDOUT
        connection, self._dialling = self._dialling, None
        # Dialling a free local port for long enough can connect a socket to itself.
        if code == 0 and connection.getsockname()[:2] != self._peer.pair:
            self._adopt(connection, str(self._peer))
            return
        connection.close()
        if self._throttle.allows("dial"):
            log.warning(
                "cannot connect; still trying", peer=str(self._peer), reason=errno.errorcode.get(code)
            )
