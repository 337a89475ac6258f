"""Turns Ctrl-C and its kin into a flag, so a program can finish what it is writing."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from shipems_protocol import posix

SIGNALS = [signal.SIGINT, signal.SIGTERM, *filter(None, [posix.HANG_UP])]


@contextmanager
def stop_requests() -> Iterator[Callable[[], bool]]:
    """Gives a function that says whether a stop has been asked for."""
    asked: set[int] = set()
    # Under nohup, a closed terminal is no reason to stop.
    ignored = [number for number in SIGNALS[2:] if signal.getsignal(number) == signal.SIG_IGN]
    before = {
        number: signal.signal(number, lambda caught, _frame: asked.add(caught))
        for number in SIGNALS
        if number not in ignored
    }
    try:
        yield lambda: bool(asked)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
