"""Pickled objects over the private socket pair between the daemon and its solver process."""

import io
import pickle
import selectors
import socket
import struct
import time
from collections import deque
from typing import Any

_LENGTH = struct.Struct("<Q")


class SolverPipe:
    """Never waits past a deadline, even if the other end is frozen in the middle of a message."""

    def __init__(self, link: socket.socket) -> None:
        link.setblocking(False)
        self._link, self._selector = link, selectors.DefaultSelector()
        self._selector.register(link, selectors.EVENT_READ)
        self._unsent: deque[memoryview] = deque()
        self._received = bytearray()

    @property
    def backlog(self) -> bool:
        return bool(self._unsent)

    def send(self, item: object) -> None:
        # Written in place after its length, so that a forecast is copied only once.
        file = io.BytesIO()
        file.seek(_LENGTH.size)
        pickle.dump(item, file, pickle.HIGHEST_PROTOCOL)
        data = file.getbuffer()
        _LENGTH.pack_into(data, 0, len(data) - _LENGTH.size)
        self._unsent.append(data)
        self.flush()

    def flush(self) -> None:
        """Write what the socket has room for."""
        while self._unsent:
            try:
                self._unsent[0] = self._unsent[0][self._link.send(self._unsent[0]) :]
            except BlockingIOError:
                return
            if not self._unsent[0]:
                self._unsent.popleft()

    def receive(self, deadline_s: float | None) -> Any:
        """The next object, or None at the deadline. Raises EOFError or OSError if the other end is gone."""
        while (item := self._take()) is None:
            self.flush()
            self._selector.modify(self._link, selectors.EVENT_READ | selectors.EVENT_WRITE * self.backlog)
            events = self._selector.select(None if deadline_s is None else deadline_s - time.monotonic())
            if not events:
                return None
            if events[0][1] & selectors.EVENT_READ:
                if not (data := self._link.recv(2**16)):
                    raise EOFError("the other end closed the channel")
                self._received += data
        return item

    def _take(self) -> Any:
        if len(self._received) < _LENGTH.size:
            return None
        end = _LENGTH.size + _LENGTH.unpack_from(self._received)[0]
        if len(self._received) < end:
            return None
        with memoryview(self._received) as received:
            item = pickle.loads(received[_LENGTH.size : end])
        del self._received[:end]
        return item

    def close(self) -> None:
        self._selector.close()
        self._link.close()
