"""UDP and both TCP roles behind one face. Nothing blocks, and a lost peer is never an exception."""

import socket
from typing import Protocol

from shipems_protocol import posix
from shipems_protocol.errors import InputError
from shipems_protocol.wire.addresses import Address

RECEIVE_BYTES = 2**16


class Channel(Protocol):
    """One socket to the other side."""

    is_stream: bool
    # Counts the connections made, so that a reader knows when to start counting bytes afresh.
    connections: int

    def watched(self) -> list[int]:
        """The descriptors that become readable when `receive` has work."""

    def receive(self) -> list[bytes]:
        """What has arrived: datagrams, or pieces of the present connection's stream."""

    def send(self, data: bytes) -> None:
        """Send it whole, or not at all."""

    def hang_up(self, reason: str) -> None: ...

    def close(self) -> None: ...


def bound_socket(address: Address, kind: socket.SocketKind) -> socket.socket:
    bound = socket.socket(address.family, kind)
    try:
        if kind == socket.SOCK_STREAM:
            posix.allow_rebinding(bound)
        bound.bind(address.pair)
        if kind == socket.SOCK_STREAM:
            bound.listen()
    except OSError as error:
        bound.close()
        raise InputError(
            f"--listen {address}: {error.strerror}; give a free port on an address of this machine"
        ) from None
    bound.setblocking(False)
    return bound
