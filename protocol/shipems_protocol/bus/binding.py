"""Binding a ZeroMQ socket without taking an address that is another's."""

import errno
from pathlib import Path

import zmq

from shipems_protocol import posix


def bind(socket: zmq.Socket[bytes], endpoint: str) -> str:
    """Returns the address that was bound. Raises zmq.ZMQError."""
    transport, _, address = endpoint.partition("://")
    if transport == "ipc" and (path := Path(address)).exists():
        # libzmq deletes whatever is there, be it a live controller's socket or a user's file.
        if not path.is_socket():
            raise zmq.ZMQError(errno.EEXIST)
        if posix.has_listener(path):
            raise zmq.ZMQError(errno.EADDRINUSE)
    # libzmq binds addresses and interfaces, never names.
    socket.bind(endpoint.replace("tcp://localhost:", "tcp://127.0.0.1:"))
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)
