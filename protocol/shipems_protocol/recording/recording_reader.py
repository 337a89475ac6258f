"""Reads recordings back, whether or not their files were closed."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import msgpack
import structlog
from mcap import records
from mcap.exceptions import McapError
from mcap.stream_reader import StreamReader
from zstandard import ZstdError

from shipems_protocol.bus.messages import Message, MessageError, decode
from shipems_protocol.errors import InputError
from shipems_protocol.files.ship_file import parse_ship
from shipems_protocol.names import printable
from shipems_protocol.recording.recording_file import (
    FORMAT,
    LIBRARY,
    SEQUENCE_MODULUS,
    SHIP_ATTACHMENT,
    Entry,
    Heading,
)
from shipems_protocol.ship.ship import Ship

# What the MCAP reader raises on bytes that are cut short or garbled.
_DAMAGE = (McapError, ZstdError, struct.error, ValueError, KeyError, OverflowError, MemoryError)

log = structlog.get_logger()


@dataclass(frozen=True)
class Part:
    """One file of a recording."""

    path: Path
    heading: Heading
    ship_toml: str


@dataclass
class Recording:
    """The files from one start of the controller. Reading it fills in what was found missing."""

    parts: list[Part]
    starts_mid_run: bool = False
    gaps: int = 0
    lost_messages: int = 0
    # Files that end without a footer, or at bytes that cannot be read.
    unfinished: list[Path] = field(default_factory=list)

    @property
    def policy(self) -> str:
        return self.parts[0].heading.policy

    def read(self) -> Iterator[Ship | Entry]:
        """The ship, then every message in order, with each reloaded ship in its place."""
        self.starts_mid_run, self.gaps, self.lost_messages, self.unfinished = False, 0, 0, []
        reloads, expected = None, 0
        for part in self.parts:
            if part.heading.reloads != reloads:
                reloads = part.heading.reloads
                yield parse_ship(part.ship_toml, f"{part.path}: {SHIP_ATTACHMENT}")
            entries = self._entries(part.path)
            carried = list(islice(entries, part.heading.carried))
            for entry in entries:
                if entry.sequence != expected:
                    self._note_gap((entry.sequence - expected) % SEQUENCE_MODULUS, at_start=not expected)
                    # The repeated mode and forecast are news only after a gap.
                    yield from carried
                carried, expected = [], (entry.sequence + 1) % SEQUENCE_MODULUS
                yield entry

    def losses(self) -> list[str]:
        """The messages that `read` found missing before or among those it gave, in words."""
        found = []
        if self.starts_mid_run:
            found.append("The recording starts mid-run: what the controller remembered then is unknown.")
        if self.gaps:
            found.append(f"The recording has {self.gaps} gap(s), missing {self.lost_messages:,} messages.")
        return found

    def damage(self) -> list[str]:
        return [
            f"{printable(path.name)} is unfinished or damaged, and was read as far as it goes."
            for path in self.unfinished
        ]

    def _note_gap(self, messages: int, *, at_start: bool) -> None:
        if at_start:
            self.starts_mid_run = True
        else:
            self.gaps += 1
            self.lost_messages += messages

    def _entries(self, path: Path) -> Iterator[Entry]:
        topics: dict[int, str] = {}
        try:
            for record in _records(path):
                if isinstance(record, records.Channel):
                    topics[record.id] = record.topic
                elif isinstance(record, records.Message):
                    yield Entry(topics[record.channel_id], record.data, record.log_time, record.sequence)
        except _DAMAGE:
            self.unfinished.append(path)


def _records(path: Path) -> Iterator[records.McapRecord]:
    # Only the streaming reader opens a file that has no footer. Checksums catch a torn chunk.
    try:
        with path.open("rb") as file:
            yield from StreamReader(file, validate_crcs=True, record_size_limit=2**28).records
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from error


def _read_part(path: Path) -> Part | None:
    """None for a file that is not ours, or that ends before its ship does."""
    try:
        match list(islice(_records(path), 3)):
            case [_, records.Metadata(name=name, metadata=facts), attachment] if name == LIBRARY:
                version = int(facts["format"])
                if version > FORMAT:
                    raise InputError(f"{path}: is in recording format {version}; upgrade shipems to read it")
                part, carried, reloads = (abs(int(facts[key])) for key in ("part", "carried", "reloads"))
                policy, release, highspy = (facts[key] for key in ("policy", "version", "highspy"))
                heading = Heading(facts["run"], part, policy, release, highspy, carried, reloads)
                if isinstance(attachment, records.Attachment):
                    return Part(path, heading, attachment.data.decode())
    except InputError:
        raise
    except _DAMAGE:
        return None
    return None


def message_of(entry: Entry) -> Message | None:
    """None for a message that the controller could not decode either."""
    try:
        return decode([entry.topic.encode(), entry.payload])
    except MessageError:
        return None


def own_field(entry: Entry, name: str) -> Any:
    """A field of a `decision` or `solver` entry, which has no envelope."""
    return msgpack.unpackb(entry.payload).get(name)


def is_recording(path: Path) -> bool:
    """Whether a path is worth giving to `open_recordings`."""
    return any(path.glob("*.mcap")) if path.is_dir() else path.suffix.lower() == ".mcap"


def _parts_in(path: Path) -> list[Part]:
    remedy = "give what `shipems controller --record` wrote"
    if not path.exists():
        raise InputError(f"{path}: no such file or folder; {remedy}")
    parts = []
    for file in sorted(filter(Path.is_file, path.glob("*.mcap"))) if path.is_dir() else [path]:
        if part := _read_part(file):
            parts.append(part)
        elif path.is_dir():
            log.warning("skipped a file that is not a shipems recording", file=str(file))
    if not parts:
        raise InputError(f"{path}: holds no shipems recording; {remedy}")
    return parts


def open_recordings(*paths: Path) -> list[Recording]:
    """The recordings in some files or folders, in their order: one for each start of the controller."""
    runs: dict[str, dict[int, Part]] = {}
    for part in (part for path in paths for part in _parts_in(path)):
        # A copy of a file beside it is the same part, and the longer of the two holds more.
        parts = runs.setdefault(part.heading.run, {})
        twin = parts.get(part.heading.part, part)
        parts[part.heading.part] = max(twin, part, key=lambda each: each.path.stat().st_size)
    return [Recording([parts[number] for number in sorted(parts)]) for parts in runs.values()]
