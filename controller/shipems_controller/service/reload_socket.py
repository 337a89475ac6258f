"""Lets `systemctl reload` wait for a reload, and hear how it ended. A signal can do neither.

To connect is to ask. The answer is DONE, or the reason for a refusal.
"""

import socket
from contextlib import suppress
from pathlib import Path

from shipems_protocol import posix
from shipems_protocol.errors import InputError

NAME = "reload.socket"
DONE = "reloaded"
MOST_WAITING = 16
MAX_ANSWER_BYTES = 8192


class ReloadSocket:
    """The daemon's end. It never blocks."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / NAME
        if self._path.is_socket() and not posix.has_listener(self._path):
            self._path.unlink()
        self._listener = posix.local_stream_socket()
        self._listener.bind(str(self._path))
        self._listener.listen(MOST_WAITING)
        self._listener.setblocking(False)
        self._waiting: list[socket.socket] = []

    def take_requests(self) -> bool:
        """Whether anyone has asked. Call it only between reloads: one under way may have read older files."""
        with suppress(BlockingIOError):
            while len(self._waiting) < MOST_WAITING:
                self._waiting.append(self._listener.accept()[0])
        return bool(self._waiting)

    def answer(self, problem: str) -> None:
        while self._waiting:
            # One who has stopped waiting needs no answer.
            with self._waiting.pop() as asker, suppress(BlockingIOError, ConnectionError):
                asker.setblocking(False)
                asker.send((problem or DONE).encode(errors="backslashreplace")[:MAX_ANSWER_BYTES])

    def close(self) -> None:
        self.answer("the controller is stopping")
        self._listener.close()
        self._path.unlink(missing_ok=True)


def ask_for_reload(folder: Path, timeout_s: float) -> None:
    """Returns once the controller runs on the new files. Raises InputError if it refuses them."""
    with posix.local_stream_socket() as link:
        link.settimeout(timeout_s)
        try:
            link.connect(str(folder / NAME))
            answer = link.recv(MAX_ANSWER_BYTES).decode(errors="replace")
        except TimeoutError:
            raise OSError(
                f"the controller has not finished reloading in {timeout_s:g} s; see its log"
            ) from None
        except OSError as error:
            raise OSError(f"no controller answers at {folder / NAME}: {error.strerror}") from None
    if not answer:
        raise OSError("the controller ended while it was reloading; see its log")
    if answer != DONE:
        raise InputError(f"the reload was refused, and the old files stay in force: {answer}")
