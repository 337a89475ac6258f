"""Text files, in whatever encoding they were saved."""

import codecs
import io
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import structlog

from shipems_protocol.errors import InputError
from shipems_protocol.names import fold

MIB = 2**20
MAX_TEXT_BYTES = 16 * MIB
MAX_LINE_CHARACTERS = 4 * MIB
# UTF-32 first, because its little-endian mark starts with UTF-16's.
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# The first is assumed where nothing tells them apart.
CODE_PAGES = (
    "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp1258", "cp874",
    "cp932", "cp936", "cp949", "cp950", "cp850", "cp437", "cp866", "mac_roman",
)  # fmt: skip


class TooLongError(InputError):
    """A file is past a limit on its size."""


@contextmanager
def open_input(path: Path, max_bytes: int) -> Iterator[io.BufferedReader]:
    """Open a user's file, or say why not."""
    try:
        file = path.open("rb")
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file; check the name and the folder") from None
    except IsADirectoryError:
        raise InputError(f"{path}: this is a folder; name a file in it") from None
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}); check its path and permissions"
        ) from None
    with file:
        _check_size(path, path.stat().st_size, max_bytes)
        yield file


def read_text(path: Path) -> str:
    """A small text file, with its line ends as newlines."""
    path = Path(path)
    with open_input(path, MAX_TEXT_BYTES) as file:
        data = file.read(MAX_TEXT_BYTES + 1)
    _check_size(path, len(data), MAX_TEXT_BYTES)
    encoding = _detect_encoding(path, data, ())
    if encoding in CODE_PAGES:
        structlog.get_logger().warning(
            "file is not UTF-8 and was read as Windows-1252; if names look wrong, save it as UTF-8",
            file=str(path),
        )
    text = _decoder(encoding).decode(data, final=True)
    return text.lstrip("\ufeff").rstrip("\x1a")


def read_lines(path: Path, file: BinaryIO, max_bytes: int, names: Collection[str]) -> Iterator[str]:
    """The lines of a file of any size. The names expected in it settle which code page it uses."""
    chunk = file.read(MIB)
    decoder = _decoder(_detect_encoding(path, chunk, names))
    rest, size = "", 0
    while chunk:
        size += len(chunk)
        _check_size(path, size, max_bytes)
        text, newline, rest = (rest + decoder.decode(chunk)).rpartition("\n")
        if len(rest) > MAX_LINE_CHARACTERS:
            raise InputError(
                f"{path}: a line is over {MAX_LINE_CHARACTERS // MIB} MiB long; is it the right file?"
            )
        # Joined files have a byte-order mark at the start of each.
        text = re.sub("(?m)^\ufeff+", "", text) if "\ufeff" in text else text
        yield from io.StringIO(text + newline, newline="\n")
        chunk = file.read(MIB)
    # DOS ends a file with Ctrl-Z.
    if last := (rest + decoder.decode(b"", final=True)).rstrip("\x1a"):
        yield last


def skim(path: Path, max_lines: int) -> tuple[int, str]:
    """The count of lines and the ASCII of the last, at the speed of the disk. It stops past `max_lines`."""
    count, tail = 0, b""
    with path.open("rb") as file:
        while count <= max_lines and (chunk := file.read(MIB)):
            # Without its zeros, UTF-16 keeps digits and punctuation as ASCII does.
            chunk = chunk.replace(b"\0", b"")
            count += chunk.count(b"\n")
            tail = tail[-MIB:] + chunk
    kept = tail.rstrip()
    return count + 1 - tail[len(kept) :].count(b"\n"), kept.rpartition(b"\n")[2].decode("ascii", "replace")


def _check_size(path: Path, size: int, max_bytes: int) -> None:
    if size > max_bytes:
        raise TooLongError(f"{path}: is over the limit of {max_bytes // MIB:,} MiB; shorten or split it")


def _decoder(encoding: str) -> io.IncrementalNewlineDecoder:
    # A damaged byte becomes U+FFFD, which is harmless in a comment and is refused in a number or a name.
    return io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)("replace"), translate=True)


def _detect_encoding(path: Path, start: bytes, names: Collection[str]) -> str:
    for mark, encoding in BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    if start[:4096].count(0) > max(len(start[:4096]) / 100, 1):
        return _detect_utf16(path, start[:4096])
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        telling = [fold(name) for name in names if not name.isascii()][:100]
        choices = ("utf-8", *CODE_PAGES) if _is_mostly_utf8(start) else CODE_PAGES
        return max(choices, key=lambda encoding: _count_names(start, encoding, telling))
    return "utf-8"


def _is_mostly_utf8(start: bytes) -> bool:
    text = start.decode("utf-8", "replace")
    return len(text) - len(text.encode("ascii", "ignore")) > 2 * text.count("\ufffd")


def _detect_utf16(path: Path, start: bytes) -> str:
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) < len(start) / 8 or min(even, odd) > max(even, odd) / 8:
        raise InputError(f"{path}: is not a text file, or is damaged; save it as plain text in UTF-8")
    return "utf-16-le" if odd > even else "utf-16-be"


def _count_names(start: bytes, encoding: str, names: list[str]) -> int:
    text = fold(start.decode(encoding, "replace")) if names else ""
    return sum(name in text for name in names)
