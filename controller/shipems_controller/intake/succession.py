"""Notices when one source of telemetry has taken another's place, as a bridge does a simulated plant's."""

from typing import ClassVar

from shipems_controller.intake.ordering import MOST_STREAMS
from shipems_controller.memory import Remembering, Remembers
from shipems_protocol.bus.messages import Message


class Succession(Remembering):
    """A source is replaced when a newcomer reports its devices, and it says no more for `silent_s`.

    So one that merely falls silent is not, nor one whose twin has been reporting beside it all along.
    """

    REMEMBERS: ClassVar[Remembers] = {
        "devices": ("_devices", "whole"),
        "challenged_s": ("_challenged_s", "whole"),
    }

    def __init__(self, silent_s: float) -> None:
        self._silent_s = silent_s
        # By source and topic: the ship's devices that its first message named.
        self._devices: dict[str, dict[str, list[str]]] = {}
        # By source: the plant's clock when a newcomer first reported its devices.
        self._challenged_s: dict[str, float] = {}

    def replaced_by(self, message: Message, clock_s: float, ids: list[str]) -> list[str]:
        """The sources that this good telemetry shows to be gone. `clock_s` is the clock before it came."""
        if message.topic not in self._devices.get(message.source, ()):
            self._meet(message, clock_s, [name for name in ids if name in message.body["devices"]])
        if not self._challenged_s:
            return []
        self._challenged_s.pop(message.source, None)
        gone = [
            old for old, at_s in self._challenged_s.items() if abs(message.time_s - at_s) > self._silent_s
        ]
        for old in gone:
            del self._challenged_s[old], self._devices[old]
        return gone

    def _meet(self, message: Message, clock_s: float, names: list[str]) -> None:
        if len(self._devices) >= MOST_STREAMS:
            self._devices, self._challenged_s = {}, {}
        named = set(names)
        for source, topics in self._devices.items():
            if not named.isdisjoint(topics.get(message.topic, ())):
                self._challenged_s.setdefault(source, clock_s)
        self._devices.setdefault(message.source, {})[message.topic] = names
