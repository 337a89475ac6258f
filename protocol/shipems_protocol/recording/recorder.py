"""The black box: writes the controller's messages to MCAP files, on a thread of its own."""

import errno
import threading
import time
import uuid
from collections import deque
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import structlog

from shipems_protocol.bus import messages
from shipems_protocol.bus.pair import APPLIED, MEMORY
from shipems_protocol.errors import InputError
from shipems_protocol.files.ship_file import ship_to_toml
from shipems_protocol.logs import Throttle
from shipems_protocol.recording.recording_file import (
    DECISION,
    SEQUENCE_MODULUS,
    SOLVER,
    Entry,
    Heading,
    RecordingFile,
    releases,
)
from shipems_protocol.ship.ship import Ship

TOPICS = frozenset(
    {messages.GENERATORS, messages.STORAGE, messages.LOADS, messages.LINES, messages.FORECAST, messages.MODE}
    | {messages.ORDER, messages.ACKNOWLEDGE}
    | {messages.COMMAND, messages.ADVICE, messages.STATUS, APPLIED, MEMORY, DECISION, SOLVER}
)
# Under a second, and out of step with the usual periods, so that bursts do not keep meeting decisions.
BURST_INTERVAL_S = 0.37
# The writer hands the interpreter back after this many messages: a few tenths of a millisecond.
SLICE_MESSAGES = 24
QUEUE_MESSAGES = 20_000
QUEUE_BYTES = 64 * 2**20
RETRY_S = 5.0
CLOSE_TIMEOUT_S = 5.0
MIN_BUDGET_MB = 0.1
FILES_IN_BUDGET = 8
MAX_FILE_BYTES = 16_000_000
MAX_MODE_SOURCES = 16
# `merge: true` in msgpack. Searching for it is far cheaper than decoding a forecast.
_MERGE = b"\xa5merge\xc3"

log = structlog.get_logger()


class _Standing:
    """The mode and forecast messages still in force, which each new file repeats."""

    def __init__(self) -> None:
        self._modes: dict[str, tuple[object, Entry]] = {}
        self._forecast: list[Entry] = []

    def note(self, entry: Entry) -> None:
        if entry.topic == messages.MODE:
            # The controller counts a bad message; here it only must not displace a good one.
            with suppress(messages.MessageError):
                self._note_mode(messages.decode([b"mode", entry.payload]), entry)
        elif entry.topic == messages.FORECAST:
            if _MERGE not in entry.payload:
                self._forecast = [entry]
            elif sum(len(part.payload) + 1000 for part in self._forecast) < QUEUE_BYTES:
                self._forecast.append(entry)

    def _note_mode(self, message: messages.Message, entry: Entry) -> None:
        """Keep each source's last word in the order it took effect, so a repeat cannot undo an operator."""
        mode, before = message.body.get("mode"), self._modes.get(message.source)
        if message.body.get("repeat") is True and before and before[0] == mode:
            return
        self._modes.pop(message.source, None)
        self._modes[message.source] = (mode, entry)
        if len(self._modes) > MAX_MODE_SOURCES:
            del self._modes[next(iter(self._modes))]

    def entries(self, wall_ns: int) -> list[Entry]:
        standing = [entry for _, entry in self._modes.values()] + self._forecast
        return [replace(entry, wall_ns=wall_ns) for entry in standing]


class _Rotation:
    """Writes entries to one file after another. When the disk fails, it drops them and tries again later."""

    def __init__(self, folder: Path, ship: Ship, policy: str, budget_bytes: int) -> None:
        self._folder, self._budget_bytes = folder, budget_bytes
        self._file_bytes = min(budget_bytes // FILES_IN_BUDGET, MAX_FILE_BYTES)
        self._ship_toml = ship_to_toml(ship)
        self._heading = Heading(uuid.uuid4().hex, 0, policy, *releases(), carried=0)
        self._standing = _Standing()
        self._file: RecordingFile | None = None
        self._retry_at_s = 0.0
        self._throttle = Throttle(60.0)
        self.problem = ""

    def change_ship(self, ship: Ship) -> None:
        self._ship_toml = ship_to_toml(ship)
        self._heading = replace(self._heading, reloads=self._heading.reloads + 1)
        self.finish()

    def add(self, entry: Entry) -> None:
        try:
            if self._file is None and time.monotonic() >= self._retry_at_s:
                self._begin(entry.wall_ns)
            if self._file is not None:
                self._file.add(entry)
        except OSError as error:
            self._fail(error)
        self._standing.note(entry)
        if self._file is not None and self._file.unflushed_bytes >= self._file_bytes // 2:
            self.flush()

    def flush(self) -> None:
        if self._file is None or not self._file.unflushed_bytes:
            return
        try:
            self._file.flush()
        except OSError as error:
            self._fail(error)
            return
        self.problem = ""
        if self._file.size_bytes >= max(self._file_bytes, 2 * self._file.preamble_bytes):
            self.finish()

    def finish(self) -> None:
        try:
            if self._file is not None:
                self._file.finish()
            self._file = None
        except OSError as error:
            self._fail(error)

    def _begin(self, wall_ns: int) -> None:
        carried = self._standing.entries(wall_ns)
        self._file = RecordingFile(self._folder, self._budget_bytes)
        self._file.begin(replace(self._heading, carried=len(carried)), self._ship_toml, carried)
        self._heading = replace(self._heading, part=self._heading.part + 1)

    def _fail(self, error: OSError) -> None:
        self.problem = f"cannot record to {self._folder}: {error.strerror or error}"
        self._retry_at_s = time.monotonic() + RETRY_S
        if self._throttle.allows("disk"):
            log.error("recording interrupted", problem=self.problem, retry_s=RETRY_S)
        file, self._file = self._file, None
        if file is not None:
            # The first error is the one reported; tidying up on the same disk may well fail too.
            with suppress(OSError):
                file.abandon()


def _check_folder(folder: Path) -> None:
    """Refuse a mistaken --record, but not a failing disk: the controller must still start."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EIO, errno.EROFS):
            raise InputError(f"{folder}: cannot record there ({error.strerror}); name a folder") from error


class Recorder:
    """Records into `folder`, keeping all the recordings there within `budget_mb`. Call from one thread."""

    def __init__(self, folder: Path | str, ship: Ship, policy: str, budget_mb: float) -> None:
        if not MIN_BUDGET_MB <= budget_mb < 1e12:
            raise InputError(f"--record-mb is {budget_mb:g}; give a size of at least {MIN_BUDGET_MB} MB")
        _check_folder(Path(folder))
        self._rotation = _Rotation(Path(folder), ship, policy, int(budget_mb * 1e6))
        self._queue: deque[tuple[str, bytes, int, int] | Ship] = deque()
        # Each thread adds only to its own count, so no lock is needed.
        self._offered = self._queued_bytes = self._taken_bytes = 0
        self._overflow_until_s = 0.0
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._work, name="recorder", daemon=True)
        self._thread.start()

    @property
    def problem(self) -> str:
        """Why messages are being lost; empty while all is well."""
        if self._rotation.problem or time.monotonic() >= self._overflow_until_s:
            return self._rotation.problem
        return "the recorder cannot keep up, so the recording has gaps"

    def record(self, topic: str, payload: bytes) -> None:
        """Queue a message, or drop it if the queue is full. Topics that mean nothing to us are left out."""
        if topic not in TOPICS:
            return
        backlog_bytes = self._queued_bytes - self._taken_bytes
        if len(self._queue) < QUEUE_MESSAGES and backlog_bytes + len(payload) <= QUEUE_BYTES:
            self._queued_bytes += len(payload)
            self._queue.append((topic, payload, time.time_ns(), self._offered % SEQUENCE_MODULUS))
        else:
            self._overflow_until_s = time.monotonic() + RETRY_S
        self._offered += 1

    def change_ship(self, ship: Ship) -> None:
        """Messages from now on go to a new file, which holds this ship."""
        self._queue.append(ship)

    def close(self) -> None:
        """Write what is queued and finish the file, unless the disk hangs."""
        self._closing.set()
        self._thread.join(CLOSE_TIMEOUT_S)

    def _work(self) -> None:
        try:
            while not self._closing.wait(BURST_INTERVAL_S):
                self._write_burst()
            self._write_burst()
            self._rotation.finish()
        except Exception as error:
            self._rotation.problem = f"the recorder has stopped: {error!r}"
            log.exception("recorder stopped")

    def _write_burst(self) -> None:
        for count in range(1, len(self._queue) + 1):
            item = self._queue.popleft()
            if isinstance(item, Ship):
                self._rotation.change_ship(item)
                continue
            self._taken_bytes += len(item[1])
            self._rotation.add(Entry(*item))
            if count % SLICE_MESSAGES == 0:
                time.sleep(0)
        self._rotation.flush()
