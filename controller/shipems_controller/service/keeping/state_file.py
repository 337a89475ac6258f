"""One file of a controller's state: written whole or not at all, and read only if it is whole."""

import hashlib
import os
from pathlib import Path
from typing import NamedTuple

import msgpack

from shipems_controller.memory import Memory
from shipems_protocol import posix

FORMAT = 1
MAGIC = b"shipems state\n"
_DIGEST_BYTES = hashlib.sha256().digest_size


class Saved(NamedTuple):
    ship_digest: str
    # The plant's clock when it was saved.
    time_s: float
    memory: Memory


def write_state(path: Path, saved: Saved) -> None:
    """Raises OSError, and then leaves the file as it was."""
    heading = {"format": FORMAT, "ship": saved.ship_digest, "time_s": saved.time_s}
    body = msgpack.packb(heading | {"memory": saved.memory.to_bytes()})
    draft = path.with_suffix(".new")
    with draft.open("wb") as file:
        file.write(MAGIC + hashlib.sha256(body).digest() + body)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    posix.sync_folder(path.parent)


def read_state(path: Path) -> Saved:
    """Raises OSError, or ValueError with the reason."""
    data = path.read_bytes()
    if not data.startswith(MAGIC):
        raise ValueError("it is damaged, or is not a controller's state")
    digest, body = data[len(MAGIC) :][:_DIGEST_BYTES], data[len(MAGIC) + _DIGEST_BYTES :]
    if hashlib.sha256(body).digest() != digest:
        raise ValueError("it is damaged")
    fields = msgpack.unpackb(body)
    if fields["format"] != FORMAT:
        raise ValueError(f"its format is {fields['format']}, and this shipems reads {FORMAT}")
    return Saved(fields["ship"], fields["time_s"], Memory.from_bytes(fields["memory"]))
