"""Logs to standard error that can never hold up the caller."""

import atexit
import io
import os
import queue
import sys
import threading
import time
from typing import Any, TextIO

import structlog
from structlog.typing import EventDict, Processor

from shipems_protocol.systemd import logs_to_journal

BACKLOG_LINES = 1000
FLUSH_AT_EXIT_S = 1.0
# The journal takes a line's priority from this mark, and strips it.
JOURNAL_MARKS = {"critical": "<2>", "error": "<3>", "warning": "<4>", "info": "<6>"}


class _Writer:
    """Renders and writes on its own thread. When the pipe is blocked, lines are counted and dropped."""

    def __init__(self, render: Processor) -> None:
        self._render = render
        self._marks = JOURNAL_MARKS if logs_to_journal() else {}
        self._events: queue.Queue[EventDict | None] = queue.Queue(BACKLOG_LINES)
        self._lost = 0
        self._thread = threading.Thread(target=self._write, name="log", daemon=True)
        self._thread.start()
        atexit.register(self._flush)

    def __call__(self, _logger: Any, _method: str, event: EventDict) -> EventDict:
        if self._lost:
            event["lines_lost"] = self._lost
        try:
            self._events.put_nowait(event)
            self._lost = 0
        except queue.Full:
            self._lost += 1
        raise structlog.DropEvent

    def _write(self) -> None:
        while (event := self._events.get()) is not None:
            mark = self._marks.get(event["level"], "")
            line = f"{mark}{self._render(None, '', event)!s}\n".encode(errors="backslashreplace")
            try:
                # Not sys.stderr: its lock, held by a blocked write, would hang the exit.
                while line:
                    line = line[os.write(2, line) :]
            except OSError:
                self._lost += 1

    def _flush(self) -> None:
        if not self._events.full():
            self._events.put_nowait(None)
            self._thread.join(FLUSH_AT_EXIT_S)


class _Errors(io.TextIOBase):
    """Marks what reaches standard error other than through the log: refusals, usage errors and tracebacks."""

    def __init__(self, stream: TextIO) -> None:
        self._stream, self._mid_line = stream, False

    def write(self, text: str) -> int:
        for line in io.StringIO(text):
            self._stream.write(line if self._mid_line else JOURNAL_MARKS["error"] + line)
            self._mid_line = not line.endswith("\n")
        return len(text)

    def flush(self) -> None:
        self._stream.flush()


def configure_logs() -> None:
    """Readable on a terminal, and JSON anywhere else, such as under the journal."""
    render: Processor = structlog.processors.JSONRenderer()
    if sys.stderr is not None and sys.stderr.isatty():
        # repr keeps control characters in users' names off the terminal.
        render = structlog.dev.ConsoleRenderer(repr_native_str=True, sort_keys=False)
    if logs_to_journal():
        sys.stderr = _Errors(sys.stderr)
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso", utc=True),
            structlog.processors.format_exc_info,
            _Writer(render),
        ],
        wrapper_class=structlog.make_filtering_bound_logger("info"),
    )


class Throttle:
    """Lets each key through once an interval. Keys must come from a small fixed set."""

    def __init__(self, interval_s: float = 10.0) -> None:
        self._interval_s = interval_s
        self._next_s: dict[str, float] = {}

    def allows(self, key: str) -> bool:
        now_s = time.monotonic()
        if now_s < self._next_s.get(key, now_s):
            return False
        self._next_s[key] = now_s + self._interval_s
        return True
