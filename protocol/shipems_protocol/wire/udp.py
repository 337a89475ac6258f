"""A channel over UDP."""

import socket

import structlog

from shipems_protocol.logs import Throttle
from shipems_protocol.wire.addresses import Address
from shipems_protocol.wire.channel import RECEIVE_BYTES, bound_socket

log = structlog.get_logger()

RECEIVE_BUFFER_BYTES = 2**20
# Bounds one turn of reading, so that a flood cannot keep setpoints from going out.
READS_PER_TURN = 4096


class Udp:
    is_stream = False
    connections = 0

    def __init__(self, listen: Address, peer: Address) -> None:
        self._peer = peer
        self._throttle = Throttle()
        self._socket = bound_socket(listen, socket.SOCK_DGRAM)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER_BYTES)

    def watched(self) -> list[int]:
        return [self._socket.fileno()]

    def receive(self) -> list[bytes]:
        datagrams = []
        for _ in range(READS_PER_TURN):
            try:
                data, sender = self._socket.recvfrom(RECEIVE_BYTES)
            except BlockingIOError:
                break
            except ConnectionResetError:
                # How Windows tells that an earlier datagram found nobody listening.
                continue
            # The port is not checked: simulators send from any.
            if sender[0] == self._peer.host:
                datagrams.append(data)
            elif self._throttle.allows("stranger"):
                log.warning("ignored a datagram from a host that is not --peer", host=sender[0])
        return datagrams

    def send(self, data: bytes) -> None:
        try:
            self._socket.sendto(data, self._peer.pair)
        except OSError as error:
            if self._throttle.allows("send"):
                log.warning("cannot send", peer=str(self._peer), reason=error.strerror)

    def hang_up(self, reason: str) -> None:
        """There is no connection to end."""

    def close(self) -> None:
        self._socket.close()
