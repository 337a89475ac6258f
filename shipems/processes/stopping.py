"""Turns Ctrl-C and its kin into a flag or an exception, so a program can keep what it has done."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from shipems_protocol import posix

SIGNALS = [signal.SIGINT, signal.SIGTERM, *filter(None, [posix.HANG_UP])]
# As a shell reports a program that Ctrl-C has ended.
INTERRUPTED_STATUS = 130


@contextmanager
def stop_requests() -> Iterator[Callable[[], bool]]:
    """Gives a function that says whether a stop has been asked for."""
    asked: set[int] = set()
    with _handled(asked.add):
        yield lambda: bool(asked)


@contextmanager
def interruptible() -> Iterator[None]:
    """The first request to stop raises KeyboardInterrupt, even out of code that would never look at a flag.

    Later ones are ignored, so that they cannot spoil the clearing up.
    """
    asked: list[int] = []

    def interrupt(number: int) -> None:
        if not asked:
            asked.append(number)
            raise KeyboardInterrupt

    with _handled(interrupt):
        yield


@contextmanager
def _handled(handle: Callable[[int], None]) -> Iterator[None]:
    # Under nohup, a closed terminal is no reason to stop.
    ignored = [number for number in SIGNALS[2:] if signal.getsignal(number) == signal.SIG_IGN]
    before = {
        number: signal.signal(number, lambda caught, _frame: handle(caught))
        for number in SIGNALS
        if number not in ignored
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
