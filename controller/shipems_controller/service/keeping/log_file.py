"""The event log on disk: a line of JSON for each event. A thread writes it, so the disk delays no command."""

import json
import os
import threading
from collections import deque
from collections.abc import Iterable, Sequence
from pathlib import Path

import structlog

from shipems_protocol import posix
from shipems_protocol.bus.event_log import MOST_EVENTS, LoggedEvent, read_event

log = structlog.get_logger()

EVENTS_FILE, FORMAT = "events.jsonl", 1
HEADING = json.dumps({"format": FORMAT, "fields": LoggedEvent._fields})
RETRY_S, CLOSE_TIMEOUT_S = 5.0, 2.0


class LogFile:
    """Events are appended. Once the file has twice as many as are kept, it is written afresh."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / EVENTS_FILE
        self._kept = deque(self._read(), MOST_EVENTS)
        self.found = list(self._kept)
        # Why the log is not being kept; empty if it is.
        self.problem = ""
        # None while the file must be written afresh, as it is at first, since its last line may be torn.
        self._lines: int | None = None
        self._unwritten, self._closing = 0, False
        self._lock, self._wake = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._work, name="events", daemon=True)
        self._thread.start()

    def add(self, events: Sequence[LoggedEvent], *, afresh: bool = False) -> None:
        with self._lock:
            if afresh:
                self._kept.clear()
            self._kept.extend(events)
            self._unwritten += 2 * MOST_EVENTS if afresh else len(events)
        self._wake.set()

    def close(self) -> None:
        """Write what is left, unless the disk hangs."""
        self._closing = True
        self._wake.set()
        self._thread.join(CLOSE_TIMEOUT_S)

    def _read(self) -> list[LoggedEvent]:
        try:
            heading, *lines = self._path.read_bytes().splitlines() or [b""]
        except (FileNotFoundError, NotADirectoryError):
            return []
        except OSError as error:
            self._set_aside(error.strerror or str(error))
            return []
        if not _is_of_this_format(heading):
            self._set_aside(f"it is not an event log of format {FORMAT}")
            return []
        events = []
        for number, line in enumerate(lines, 2):
            try:
                events.append(read_event(json.loads(line)))
            except (ValueError, RecursionError):
                log.warning("passed over a damaged event", path=str(self._path), line=number)
        return events

    def _set_aside(self, cause: str) -> None:
        log.warning("set aside the event log", path=str(self._path), cause=cause)
        try:
            self._path.replace(self._path.with_name(f"{EVENTS_FILE}.aside"))
        except OSError as error:
            log.warning("could not move it", cause=error.strerror)

    def _work(self) -> None:
        closing = False
        while not closing:
            self._wake.wait(RETRY_S if self.problem else None)
            self._wake.clear()
            closing = self._closing
            with self._lock:
                kept, unwritten, self._unwritten = list(self._kept), self._unwritten, 0
            if unwritten or self.problem:
                try:
                    self._write(kept, unwritten)
                    self.problem = ""
                except OSError as error:
                    self.problem, self._lines = f"{self._path}: {error.strerror or error}", None

    def _write(self, kept: list[LoggedEvent], unwritten: int) -> None:
        if self._lines is not None and self._lines + unwritten < 2 * MOST_EVENTS:
            _put(self._path, "a", map(json.dumps, kept[-unwritten:]))
            self._lines += unwritten
            return
        draft = self._path.with_suffix(".new")
        _put(draft, "w", [HEADING, *map(json.dumps, kept)])
        draft.replace(self._path)
        posix.sync_folder(self._path.parent)
        self._lines = len(kept)


def _is_of_this_format(heading: bytes) -> bool:
    try:
        return bool(json.loads(heading)["format"] == FORMAT)
    except (ValueError, TypeError, KeyError, RecursionError):
        return False


def _put(path: Path, mode: str, lines: Iterable[str]) -> None:
    with path.open(mode, encoding="utf-8") as file:
        file.writelines(f"{line}\n" for line in lines)
        file.flush()
        os.fsync(file.fileno())
