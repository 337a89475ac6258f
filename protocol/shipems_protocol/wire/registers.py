"""Points in Modbus registers, and the requests that cover them."""

import math
import struct
from collections.abc import Iterable, Mapping, MutableMapping
from dataclasses import dataclass
from typing import Literal

from shipems_protocol.wire.points import TYPE_CODES, ByteOrder, Point, size_of

TableName = Literal["coil", "discrete", "input", "holding"]
# A table and a wire address.
Cell = tuple[str, int]

BIT_TABLES = ("coil", "discrete")
# The first digit of a 40001-style number.
TABLE_DIGITS: dict[int, TableName] = {0: "coil", 1: "discrete", 3: "input", 4: "holding"}
READ_LIMITS = {"coil": 2000, "discrete": 2000, "input": 125, "holding": 125}
WRITE_LIMITS = {"coil": 1968, "holding": 123}
# Beyond this an exponent is a code for "invalid", such as 0x8000.
MAX_EXPONENT = 10
# Each SunSpec model counts as a table of its own, such as "model 802", with its ID at address 0.
MODEL = "model "


def model_of(table: str) -> int | None:
    return int(table.removeprefix(MODEL)) if table.startswith(MODEL) else None


def wire_table(table: str) -> str:
    return "holding" if table.startswith(MODEL) else table


@dataclass(frozen=True)
class Register:
    """A point, and where and how a device keeps it."""

    point: Point
    table: str
    address: int
    word_order: ByteOrder = "big"
    byte_order: ByteOrder = "big"
    bit: int | None = None
    # The address, in the same table, of a power of ten.
    exponent: int | None = None
    # Bit patterns, as unsigned numbers.
    invalid: frozenset[int] = frozenset()
    # For a flag that is read from a state: the patterns that mean true.
    when: tuple[int, ...] = ()
    # It is one of the parts of a power.
    add: bool = False

    @property
    def width(self) -> int:
        return 1 if self.point.type == "bit" else size_of(self.point.type) // 2

    @property
    def span(self) -> "Span":
        return Span(self.table, self.address, self.width)

    @property
    def exponent_spans(self) -> list["Span"]:
        return [] if self.exponent is None else [Span(self.table, self.exponent, 1)]

    @property
    def read_before_write(self) -> list["Span"]:
        return self.exponent_spans + ([] if self.bit is None else [self.span])

    def read(self, cells: Mapping[Cell, int]) -> float:
        """The value in the bus's units; NaN if the device says that it has none, or did not give it."""
        try:
            data = self._in_order([cells[cell] for cell in self.span.cells])
        except KeyError:
            return math.nan
        pattern, exponent = int.from_bytes(data), self._exponent(cells)
        if pattern in self.invalid or exponent is None:
            return math.nan
        if self.point.type == "bit":
            pattern = pattern >> (self.bit or 0) & 1
        if self.when:
            return float(pattern in self.when)
        if self.point.type == "bit":
            return self.point.from_wire(pattern)
        return self.point.from_wire(
            struct.unpack(">" + TYPE_CODES[self.point.type], data)[0] * 10.0**exponent
        )

    def write(self, value: float, cells: MutableMapping[Cell, int]) -> bool:
        """False, with nothing written, if its exponent or the bits beside it are not known."""
        exponent = self._exponent(cells)
        if exponent is None or (self.bit is not None and (self.table, self.address) not in cells):
            return False
        number = self.point.to_wire(value, exponent)
        if self.point.type == "bit":
            word = int.from_bytes(self._in_order([cells.get((self.table, self.address), 0)]))
            data = (word & ~(1 << (self.bit or 0)) | int(number) << (self.bit or 0)).to_bytes(2)
        else:
            data = struct.pack(">" + TYPE_CODES[self.point.type], number)
        # Each swap is its own inverse.
        layout = f">{self.width}H"
        words = struct.unpack(layout, self._in_order(list(struct.unpack(layout, data))))
        cells.update(zip(self.span.cells, words, strict=True))
        return True

    def _in_order(self, words: list[int]) -> bytes:
        ordered = words if self.word_order == "big" else words[::-1]
        return b"".join(word.to_bytes(2, self.byte_order) for word in ordered)

    def _exponent(self, cells: Mapping[Cell, int]) -> int | None:
        if self.exponent is None:
            return 0
        if (word := cells.get((self.table, self.exponent))) is None:
            return None
        exponent = int.from_bytes(self._in_order([word]), signed=True)
        return exponent if abs(exponent) <= MAX_EXPONENT else None


@dataclass(frozen=True, order=True)
class Span:
    """Neighbouring cells of one table."""

    table: str
    address: int
    count: int

    def __str__(self) -> str:
        last = f" to {self.address + self.count - 1}" if self.count > 1 else ""
        return f"{self.table} address {self.address}{last}"

    @property
    def cells(self) -> list[Cell]:
        return [(self.table, self.address + offset) for offset in range(self.count)]

    def covers(self, other: "Span") -> bool:
        return other.table == self.table and 0 <= other.address - self.address <= self.count - other.count


def join(spans: Iterable[Span], limits: Mapping[str, int], max_gap: int = 0) -> list[Span]:
    """The fewest requests that cover these spans. A value is never cut in two, so it cannot tear."""
    requests: list[Span] = []
    for span in sorted(set(spans)):
        last = requests[-1] if requests else None
        if last and last.table == span.table and span.address <= last.address + last.count + max_gap:
            count = max(last.count, span.address + span.count - last.address)
            if count <= limits[wire_table(span.table)]:
                requests[-1] = Span(last.table, last.address, count)
                continue
        requests.append(span)
    return requests
