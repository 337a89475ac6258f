"""One MCAP file of a recording, and the folder's size budget."""

import io
import os
import re
import struct
import threading
import time
from collections import deque
from dataclasses import asdict, dataclass
from importlib import metadata
from pathlib import Path

from mcap.writer import MCAP0_MAGIC, IndexType, Writer

FORMAT = 1
LIBRARY = "shipems"
SHIP_ATTACHMENT = "ship.toml"
# Two topics that are never on the bus: a decision's time, and what befell the solver between decisions.
DECISION, SOLVER = "decision", "solver"
# MCAP holds a message's number in 32 bits.
SEQUENCE_MODULUS = 2**32
# Left alone, the kernel keeps half a minute in memory, and a blackout would lose what led up to it.
SYNC_INTERVAL_S = 2.0

# The number, not the date, orders the files: a wall clock may jump.
_NAME = re.compile(r"shipems-(\d{6,})-\d{8}T\d{6}Z\.mcap", re.ASCII)
# The magic and the header record, with an empty profile, that each of our files starts with.
_SIGNATURE = MCAP0_MAGIC + struct.pack("<BQII", 1, 8 + len(LIBRARY), 0, len(LIBRARY)) + LIBRARY.encode()


@dataclass(frozen=True, slots=True)
class Entry:
    """A recorded message. `sequence` counts every message offered, so a jump in it is a gap."""

    topic: str
    payload: bytes
    wall_ns: int
    sequence: int


@dataclass(frozen=True)
class Heading:
    """What a file says of itself, in its metadata record."""

    # Shared by all the files from one start of the controller.
    run: str
    # This file's place among them, from 0.
    part: int
    policy: str
    # The releases of shipems and of its solver, either of which may change a decision.
    version: str
    highspy: str
    # How many of its first messages are the mode and forecast, repeated from earlier files.
    carried: int
    # How often the controller had reloaded its ship file.
    reloads: int = 0
    format: int = FORMAT


def releases() -> tuple[str, str]:
    """Those of shipems and highspy that are installed here."""
    return metadata.version("shipems"), metadata.version("highspy")


def _numbered_files(folder: Path) -> list[tuple[int, Path]]:
    return sorted((int(match[1]), path) for path in folder.iterdir() if (match := _NAME.fullmatch(path.name)))


def _is_ours(path: Path) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    try:
        with path.open("rb") as file:
            return file.read(len(_SIGNATURE)) == _SIGNATURE
    except (FileNotFoundError, PermissionError):
        return False


class _BudgetedOutput(io.BytesIO):
    """Gathers bytes, and at each flush deletes the oldest recordings to make room for them."""

    def __init__(self, folder: Path, budget_bytes: int) -> None:
        super().__init__()
        folder.mkdir(parents=True, exist_ok=True)
        earlier = _numbered_files(folder)
        self._older = deque((path, path.stat().st_size) for _, path in earlier if _is_ours(path))
        self._older_bytes = sum(size for _, size in self._older)
        self._budget_bytes = budget_bytes
        self.written_bytes = 0
        number = earlier[-1][0] + 1 if earlier else 1
        self.path = folder / f"shipems-{number:06}-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}.mcap"
        self.file = self.path.open("xb", buffering=0)

    def tell(self) -> int:
        return self.written_bytes + super().tell()

    def flush(self) -> None:
        data = memoryview(self.getvalue())
        self.seek(0)
        self.truncate()
        self._make_room(self.written_bytes + len(data))
        while data:
            count = self.file.write(data)
            self.written_bytes += count
            data = data[count:]

    def _make_room(self, size_bytes: int) -> None:
        if size_bytes > self._budget_bytes:
            raise OSError(f"one file needs {size_bytes / 1e6:.3g} MB, over the budget; raise --record-mb")
        while self._older_bytes + size_bytes > self._budget_bytes:
            path, size = self._older.popleft()
            path.unlink(missing_ok=True)
            self._older_bytes -= size


class _Syncer:
    """Pushes a file to the disk from another thread, so that a slow disk holds up no later write."""

    def __init__(self) -> None:
        self._thread: threading.Thread | None = None
        self._due_s = 0.0
        self._error: OSError | None = None

    def nudge(self, descriptor: int) -> None:
        """Raises what the last sync did."""
        if self._error:
            raise self._error
        if time.monotonic() >= self._due_s and not (self._thread and self._thread.is_alive()):
            self._due_s = time.monotonic() + SYNC_INTERVAL_S
            self._thread = threading.Thread(target=self._sync, args=[os.dup(descriptor)], daemon=True)
            self._thread.start()

    def _sync(self, descriptor: int) -> None:
        try:
            with io.FileIO(descriptor, "w"):
                os.fsync(descriptor)
        except OSError as error:
            self._error = error


class RecordingFile:
    """A new file in the folder. Any method may raise OSError, after which only `abandon` is of use."""

    def __init__(self, folder: Path, budget_bytes: int) -> None:
        self._output = _BudgetedOutput(folder, budget_bytes)
        # An index of chunks would be built all at once at each rotation, and hold up the control loop.
        self._writer = Writer(self._output, index_types=IndexType.ATTACHMENT | IndexType.METADATA)
        self._channels: dict[str, int] = {}
        self._syncer = _Syncer()
        self.preamble_bytes = 0
        self.unflushed_bytes = 0

    @property
    def size_bytes(self) -> int:
        return self._output.written_bytes

    def begin(self, heading: Heading, ship_toml: str, carried: list[Entry]) -> None:
        """Write what lets the file stand alone."""
        self._writer.start(library=LIBRARY)
        self._writer.add_metadata(LIBRARY, {key: str(value) for key, value in asdict(heading).items()})
        now_ns = time.time_ns()
        self._writer.add_attachment(now_ns, now_ns, SHIP_ATTACHMENT, "application/toml", ship_toml.encode())
        for entry in carried:
            self.add(entry)
        self.flush()
        self.preamble_bytes = self.size_bytes

    def add(self, entry: Entry) -> None:
        if entry.topic not in self._channels:
            # msgpack needs no schema, but PlotJuggler skips a channel that has none.
            schema = self._writer.register_schema(entry.topic, "msgpack", b"")
            self._channels[entry.topic] = self._writer.register_channel(entry.topic, "msgpack", schema)
        channel = self._channels[entry.topic]
        self._writer.add_message(channel, entry.wall_ns, entry.payload, entry.wall_ns, entry.sequence)
        self.unflushed_bytes += len(entry.payload) + 64

    def flush(self) -> None:
        self._writer.flush()  # type: ignore[no-untyped-call]
        self.unflushed_bytes = 0
        self._syncer.nudge(self._output.file.fileno())

    def finish(self) -> None:
        self._writer.finish()  # type: ignore[no-untyped-call]
        self._output.flush()
        os.fsync(self._output.file.fileno())
        self._output.file.close()

    def abandon(self) -> None:
        """Keep what reached the disk. A file that got nothing past its preamble would only be litter."""
        self._output.file.close()
        if not self.preamble_bytes or self.size_bytes == self.preamble_bytes:
            self._output.path.unlink(missing_ok=True)
