"""Bus messages: two frames, a topic and a msgpack map."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import msgpack

from shipems_protocol.names import printable

VERSION = 1
MAX_MESSAGE_BYTES = 16 * 2**20
MAX_SOURCE_CHARACTERS = 256
# Far beyond any real clock, yet small enough that a period still shows in a float.
MAX_TIME_S = 1e12

GENERATORS = "telemetry.generator"
STORAGE = "telemetry.storage"
LOADS = "telemetry.load"
LINES = "telemetry.line"
FORECAST = "forecast"
MODE = "mode"
ORDER = "order"
ACKNOWLEDGE = "acknowledge"
COMMAND = "command"
# In place of it, from a controller that must not be obeyed.
ADVICE = "advice"
STATUS = "status"

Basis = Literal["optimal", "fallback"]


class MessageError(ValueError):
    """A message that must be dropped. `reason` is one of a few fixed words, fit for a counter."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


@dataclass(frozen=True, slots=True)
class Message:
    """A checked envelope. `body` holds the topic's own fields, which the receiver checks."""

    topic: str
    source: str
    seq: int
    time_s: float
    body: dict[str, Any]


class Source:
    """Numbers one sender's messages."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._seq = 0

    def message(self, topic: str, time_s: float, body: dict[str, Any]) -> Message:
        self._seq += 1
        return Message(topic, self.name, self._seq, time_s, body)


def is_number(value: object) -> bool:
    """Whether a decoded value is a finite int or float. A bool is neither."""
    return (type(value) is float and math.isfinite(value)) or type(value) is int


def is_set(body: dict[str, Any], key: str) -> bool:
    """An optional flag. Some senders have only numbers, so 1 and 0 will do. Raises MessageError."""
    flag = body.get(key)
    if flag not in (None, False, True):
        raise MessageError("bad_value", f"{key} must be true or false, or 1 or 0")
    return bool(flag)


def author_of(message: Message) -> str:
    """Who a person's message says that it is from, or else its source."""
    by = message.body.get("by")
    return printable(by.strip() if type(by) is str and by.strip() else message.source)


def encode(message: Message) -> list[bytes]:
    envelope = {"v": VERSION, "source": message.source, "seq": message.seq, "time_s": message.time_s}
    return [message.topic.encode(), msgpack.packb(message.body | envelope)]


def decode(frames: Sequence[bytes]) -> Message:
    """Check the envelope of whatever arrived. Raises only MessageError."""
    if len(frames) != 2:
        raise MessageError("malformed", f"a message has 2 frames, not {len(frames)}")
    if len(frames[1]) > MAX_MESSAGE_BYTES:
        raise MessageError("oversize", f"a message may hold {MAX_MESSAGE_BYTES >> 20} MiB at most")
    try:
        topic, body = frames[0].decode(), msgpack.unpackb(frames[1], strict_map_key=False)
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise MessageError("malformed", f"not a topic and a msgpack map: {error!r:.200}") from error
    if type(body) is not dict:
        raise MessageError("malformed", "the second frame is not a msgpack map")
    version, source = body.pop("v", None), body.pop("source", None)
    seq, time_s = body.pop("seq", None), body.pop("time_s", None)
    if type(version) is bool or version != VERSION:
        raise MessageError("version", f"v must be {VERSION}")
    # MATLAB sends every number as a double.
    if type(seq) is float and seq.is_integer():
        seq = int(seq)
    if type(source) is not str or len(source) > MAX_SOURCE_CHARACTERS or type(seq) is not int:
        raise MessageError("malformed", "source must be short text, and seq a whole number")
    if not is_number(time_s) or abs(time_s) > MAX_TIME_S:
        raise MessageError("malformed", "time_s must be a finite number of seconds")
    return Message(topic, source, seq, float(time_s), body)


@dataclass(frozen=True, slots=True)
class Command:
    """Every setpoint for one period, answering the telemetry of `time_s`."""

    time_s: float
    generators: dict[str, float]
    storage: dict[str, float]
    loads: dict[str, float]
    valid_s: float
    basis: Basis
    # For each online generator, the loads to lower at once if it trips, and the fraction to lower them to.
    on_trip: dict[str, dict[str, float]] = field(default_factory=dict)
    # For each generator with `start_s`, whether it should be online.
    run: dict[str, bool] = field(default_factory=dict)
    # For each load with no `steps`, the most that it may draw until the next command.
    limit_mw: dict[str, float] = field(default_factory=dict)
    # For each line with `close_s`, whether its breaker should be closed.
    closed: dict[str, bool] = field(default_factory=dict)
    # For each load with `alternate_bus`, whether it should be on that feed.
    alternate: dict[str, bool] = field(default_factory=dict)
    # As `on_trip`, for each closed line.
    on_open: dict[str, dict[str, float]] = field(default_factory=dict)
    # For each bus, what more the sources of its island could take up.
    available_mw: dict[str, float] = field(default_factory=dict)

    def body(self) -> dict[str, Any]:
        optional = {
            "run": self.run,
            "limit_mw": self.limit_mw,
            "closed": self.closed,
            "alternate": self.alternate,
            "on_open": self.on_open,
            "available_mw": self.available_mw,
        }
        return {
            "generators": self.generators,
            "storage": self.storage,
            "loads": self.loads,
            "valid_s": self.valid_s,
            "basis": self.basis,
            "on_trip": self.on_trip,
        } | {key: values for key, values in optional.items() if values}

    @classmethod
    def from_message(cls, message: Message) -> "Command":
        """Raises MessageError unless every field is of the right shape."""
        body = message.body
        valid_s, basis = body.get("valid_s", 0), body.get("basis")
        if not is_number(valid_s) or valid_s <= 0 or basis not in ("optimal", "fallback"):
            raise MessageError("malformed", "a command needs valid_s above 0, and a basis")
        generators, storage, loads = (_numbers(body, key) for key in ("generators", "storage", "loads"))
        return cls(
            message.time_s,
            generators,
            storage,
            loads,
            valid_s,
            basis,
            on_trip=_drops(body, "on_trip", "generators"),
            run=_flags(body, "run", "generators"),
            limit_mw=_limits(body),
            closed=_flags(body, "closed", "lines"),
            alternate=_flags(body, "alternate", "loads"),
            on_open=_drops(body, "on_open", "lines"),
            available_mw=_numbers(body, "available_mw") if "available_mw" in body else {},
        )


def _drops(body: dict[str, Any], key: str, devices: str) -> dict[str, dict[str, float]]:
    drops = body.get(key, {})
    if type(drops) is not dict:
        raise MessageError("malformed", f"{key} must be a map of {devices}")
    return {name: _numbers(drops, name) for name in drops}


def _flags(body: dict[str, Any], key: str, devices: str) -> dict[str, bool]:
    flags = body.get(key, {})
    # Some senders have only numbers.
    if type(flags) is not dict or any(wanted not in (False, True) for wanted in flags.values()):
        raise MessageError("malformed", f"{key} must map {devices} to true or false")
    return {name: bool(wanted) for name, wanted in flags.items()}


def _limits(body: dict[str, Any]) -> dict[str, float]:
    limits_mw = _numbers(body, "limit_mw") if "limit_mw" in body else {}
    # Solvers leave a rounding error either side of 0.
    if min(limits_mw.values(), default=0.0) < -1e-6:
        raise MessageError("malformed", "limit_mw must not be negative")
    return limits_mw


def _numbers(body: dict[str, Any], key: str) -> dict[str, float]:
    values = body.get(key)
    if type(values) is not dict or not all(map(is_number, values.values())):
        raise MessageError("malformed", f"{key!r:.80} must map ids to finite numbers")
    return values
