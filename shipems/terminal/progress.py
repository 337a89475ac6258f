"""Progress on standard error: a bar on a terminal, and anywhere else a line now and then."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn, TimeRemainingColumn

# The wait for the first line, which doubles after each up to the longest.
FIRST_WAIT_S, LONGEST_WAIT_S = 5.0, 300.0


class Lines:
    """For a log or a pipe. A short task says nothing."""

    def __init__(self, what: str, total: int | None, clock: Callable[[], float] = time.monotonic) -> None:
        self._what, self._total, self._clock = what, total, clock
        self._started_s, self._wait_s = clock(), FIRST_WAIT_S
        self._due_s = self._started_s + self._wait_s

    def __call__(self, done: float) -> None:
        if (now_s := self._clock()) < self._due_s:
            return
        self._wait_s = min(2 * self._wait_s, LONGEST_WAIT_S)
        self._due_s, line = now_s + self._wait_s, f"{self._what}: {int(done):,}"
        if self._total:
            line += f" of {self._total:,} ({done / self._total:.0%})"
        if self._total and done:
            left_s = (now_s - self._started_s) * max(self._total - done, 0) / done
            line += f", about {timedelta(seconds=round(left_s))} left"
        # A reader that has gone away is no reason to lose the work.
        with suppress(OSError):
            print(line, file=sys.stderr, flush=True)


@contextmanager
def counter(what: str, total: int | None = None) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with the count so far."""
    console = Console(stderr=True)
    if not console.is_terminal or console.is_dumb_terminal:
        yield Lines(what, total)
        return
    count = "{task.completed:,.0f}" + (f" of {total:,}" if total else "")
    title = TextColumn("{task.description}", markup=False)
    clock = TimeRemainingColumn() if total else TimeElapsedColumn()
    with Progress(
        title, BarColumn(), count, clock, console=console, transient=True, refresh_per_second=4
    ) as bar:
        task = bar.add_task(what, total=total)
        yield lambda done: bar.update(task, completed=done)
