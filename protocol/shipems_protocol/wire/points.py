"""A signal as it stands on the wire: its type, unit and scale."""

import math
import struct
from dataclasses import dataclass
from typing import Literal

import structlog

from shipems_protocol.logs import Throttle
from shipems_protocol.wire.signals import Kind, Signal

log = structlog.get_logger()

ByteOrder = Literal["big", "little"]
NumberType = Literal[
    "float32", "float64", "int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64"
]
ORDER_CODES = {"big": ">", "little": "<"}
TYPE_CODES = {
    "float32": "f", "float64": "d", "int8": "b", "uint8": "B", "int16": "h", "uint16": "H",
    "int32": "i", "uint32": "I", "int64": "q", "uint64": "Q",
}  # fmt: skip
# How many of each unit make one of the bus's. The first is the default.
UNITS: dict[Kind, dict[str, float]] = {
    "power": {"MW": 1, "kW": 1e3, "W": 1e6},
    "reactive": {"Mvar": 1, "kvar": 1e3, "var": 1e6},
    "frequency": {"Hz": 1},
    "share": {"fraction": 1, "%": 100},
    "time": {"s": 1, "ms": 1e3, "us": 1e6},
    "flag": {"": 1},
    "count": {"": 1},
}
FLOAT32_MAX = 3.4e38

_throttle = Throttle()


def size_of(type_name: str) -> int:
    return struct.calcsize("<" + TYPE_CODES[type_name])


def range_of(type_name: str) -> tuple[float, float]:
    if type_name == "bit":
        return 0, 1
    if type_name.startswith("float"):
        return (-FLOAT32_MAX, FLOAT32_MAX) if type_name == "float32" else (-math.inf, math.inf)
    count = 256 ** size_of(type_name)
    return (0, count - 1) if type_name.startswith("u") else (-count // 2, count // 2 - 1)


@dataclass(frozen=True, slots=True)
class Point:
    """value = (number on the wire × scale + offset), in `unit`. The sign is folded into both."""

    signal: Signal
    type: str
    unit: str
    scale: float = 1.0
    offset: float = 0.0

    @classmethod
    def plain(cls, signal: Signal, type_name: str) -> "Point":
        return cls(signal, type_name, next(iter(UNITS[signal.kind])))

    @property
    def is_float(self) -> bool:
        return self.type.startswith("float")

    def from_wire(self, number: float) -> float:
        return (number * self.scale + self.offset) / UNITS[self.signal.kind][self.unit]

    def to_wire(self, value: float, exponent: int = 0) -> float:
        """A value that does not fit is held at the type's limit, since wrapping would reverse it."""
        if self.signal.field == "heartbeat":
            return int(value) % int(min(range_of(self.type)[1] + 1, 2**15))
        number = (value * UNITS[self.signal.kind][self.unit] - self.offset) / self.scale / 10.0**exponent
        low, high = range_of(self.type)
        if not low - 0.5 <= number <= high + 0.5 and _throttle.allows("range"):
            log.warning("a value does not fit its type", point=self.signal.name, type=self.type, value=value)
        number = min(max(number, low), high)
        return number if self.is_float else round(number)
