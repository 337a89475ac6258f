"""The `alarms` message: what a program on the plant's side wants the operator to know."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from shipems_protocol.bus.messages import Message, MessageError, Source
from shipems_protocol.bus.status import Alarm

ALARMS = "alarms"
# In wall time, since the plant's clock may be what has failed. A sender that has gone takes its alarms along.
REPEAT_S, LASTS_S = 1.0, 5.0
MOST_SOURCES, MOST_TEXTS, MOST_CHARACTERS, MOST_SHOWN = 16, 16, 300, 5


class AlarmSender:
    """Says nothing while all is well. Each message holds every alarm in force."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._said: list[str] = []
        self._said_s = -math.inf

    def message(self, texts: Sequence[str], time_s: float, now_s: float) -> Message | None:
        texts = list(texts[:MOST_TEXTS])
        # A text may change with every reading, so only a change in their number cannot wait.
        if len(texts) == len(self._said) and (not texts or now_s - self._said_s < REPEAT_S):
            return None
        self._said, self._said_s = texts, now_s
        return self._source.message(ALARMS, time_s, {"texts": texts})


class _Heard(NamedTuple):
    texts: list[str]
    until_s: float


class PeerAlarms:
    """What each source last said. Told the monotonic time."""

    def __init__(self) -> None:
        self._heard: dict[str, _Heard] = {}

    def take(self, message: Message, now_s: float) -> None:
        texts = message.body.get("texts")
        if type(texts) is not list or any(type(text) is not str for text in texts[:MOST_TEXTS]):
            raise MessageError("malformed", "alarms needs texts, a list of strings")
        self._heard[message.source] = _Heard(list(map(_one_line, texts[:MOST_TEXTS])), now_s + LASTS_S)
        if len(self._heard) > MOST_SOURCES:
            del self._heard[min(self._heard, key=lambda source: self._heard[source].until_s)]

    def texts(self, now_s: float) -> list[str]:
        lasting = (heard.texts for heard in self._heard.values() if now_s < heard.until_s)
        return list(dict.fromkeys(text for said in lasting for text in said if text))

    def in_force(self, now_s: float) -> list[Alarm]:
        """One alarm for them all, so that no sender chooses a code."""
        texts = self.texts(now_s)
        more = [f"And {len(texts) - MOST_SHOWN} more"] if len(texts) > MOST_SHOWN else []
        return [Alarm(code="equipment", text=". ".join(texts[:MOST_SHOWN] + more))] if texts else []


def _one_line(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text[:MOST_CHARACTERS]).strip()
