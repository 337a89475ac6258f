"""Tells new telemetry from repeats and stragglers, and notices when the plant's clock jumps."""

from dataclasses import astuple, dataclass
from typing import Any, ClassVar

from shipems_controller.memory import Remembering, Remembers
from shipems_protocol.bus.messages import Message, MessageError

MOST_STREAMS = 1024
# A source whose numbers are this low, at a much earlier time, has just started.
FRESH_SEQ = 16
# This many old messages in a row, each newer than the last, are a restart and not stragglers.
RESTART_RUN = 3


@dataclass(slots=True)
class _Stream:
    seq: int
    time_s: float
    old_seq: int = 0
    old_run: int = 0


class Ordering(Remembering):
    """Follows each source's messages on each topic. A step of more than `jump_s` is a jump."""

    REMEMBERS: ClassVar[Remembers] = {"stream_rows": ("_stream_rows", "whole")}

    def __init__(self, jump_s: float) -> None:
        self._jump_s = jump_s
        self._streams: dict[tuple[str, str], _Stream] = {}

    @property
    def _stream_rows(self) -> list[list[Any]]:
        return [[*key, *astuple(stream)] for key, stream in self._streams.items()]

    @_stream_rows.setter
    def _stream_rows(self, rows: list[list[Any]]) -> None:
        self._streams = {(source, topic): _Stream(*fields) for source, topic, *fields in rows}

    def admit(self, message: Message, clock_s: float | None) -> bool:
        """Whether the clock has jumped with this message. Raises MessageError if it is not new."""
        key = message.source, message.topic
        stream = self._streams.get(key)
        far = clock_s is not None and abs(message.time_s - clock_s) > self._jump_s
        if stream and message.seq <= stream.seq and message.time_s <= stream.time_s:
            if message.time_s == stream.time_s:
                raise MessageError("duplicate", "it repeats an earlier message")
            stream.old_run = stream.old_run + 1 if message.seq > stream.old_seq else 1
            stream.old_seq = message.seq
            if stream.old_run < RESTART_RUN and not (far and message.seq <= FRESH_SEQ):
                raise MessageError("reordered", "a newer message came first")
        jumped = far or (stream is not None and message.time_s < stream.time_s)
        if jumped or (stream is None and len(self._streams) >= MOST_STREAMS):
            self._streams.clear()
        self._streams[key] = _Stream(message.seq, message.time_s)
        return jumped
