"""Believes one live source for each device, so that a simulated plant cannot speak for a real one."""

from collections.abc import Callable, Iterator
from dataclasses import astuple, dataclass, replace
from typing import Any, ClassVar, NamedTuple

from shipems_controller.intake.ordering import MOST_STREAMS
from shipems_controller.memory import Remembering, Remembers
from shipems_protocol.bus.messages import Message

# A rival that says nothing for this many turns has gone.
RIVAL_TURNS = 10


@dataclass(slots=True)
class Rival:
    """A source that reports a device which another holds."""

    owner: str
    device: str
    # Its clock is the owner's, so it may be believed about other devices.
    in_step: bool
    # The owner has reported it since, so this is not merely its successor.
    confirmed: bool = False
    quiet_turns: int = 0


class Screened(NamedTuple):
    # What is left to believe.
    message: Message | None
    # The sources that this one has taken the place of, and so are gone.
    replaced: tuple[str, ...] = ()
    was_shut_out: bool = False


class Ownership(Remembering):
    """The first source to report a device holds it until it falls silent, which `is_fresh(id)` tells."""

    REMEMBERS: ClassVar[Remembers] = {
        "held": ("_held_rows", "whole"),
        "heard_s": ("_heard_s", "whole"),
        "rivals": ("_rival_rows", "whole"),
    }

    def __init__(self, ids: list[str], silent_s: float, is_fresh: Callable[[str], bool]) -> None:
        self._ids, self._silent_s, self._is_fresh = frozenset(ids), silent_s, is_fresh
        self._held: dict[str, set[str]] = {}
        # Each source's own clock, when it was last believed.
        self._heard_s: dict[str, float] = {}
        self._rivals: dict[str, Rival] = {}

    @property
    def believed(self) -> list[str]:
        return list(self._held)

    def conflicts(self) -> Iterator[tuple[str, Rival]]:
        return ((source, rival) for source, rival in self._rivals.items() if rival.confirmed)

    def shuts_out(self, source: str) -> bool:
        return source in self._rivals and source not in self._held

    def screen(self, message: Message) -> Screened:
        devices, source = message.body.get("devices"), message.source
        if type(devices) is not dict:
            return Screened(message)
        held = self._held.get(source)
        screened = Screened(message) if held and held.issuperset(devices) else self._contest(message, devices)
        if screened.message and source in self._held:
            self._heard_s[source] = message.time_s
            for rival in self._rivals.values():
                rival.confirmed |= rival.owner == source and rival.device in devices
        return screened

    def note_turn(self) -> None:
        for source, rival in list(self._rivals.items()):
            rival.quiet_turns += 1
            if rival.quiet_turns > RIVAL_TURNS:
                del self._rivals[source]

    def _contest(self, message: Message, devices: dict[Any, Any]) -> Screened:
        source, names = message.source, set(self._ids.intersection(devices))
        rival, was_shut_out = self._rivals.get(source), self.shuts_out(source)
        replaced, refused = [], set()
        for owner, held in list(self._held.items()):
            is_its_owner = rival is not None and rival.owner == owner
            if owner == source or (held.isdisjoint(names) and not is_its_owner):
                continue
            if not any(map(self._is_fresh, held)):
                self._release(owner)
                # A twin that has been reporting beside it all along carries on from it.
                if not (rival and is_its_owner and rival.confirmed and rival.in_step):
                    replaced.append(owner)
                continue
            in_step = abs(message.time_s - self._heard_s[owner]) <= self._silent_s
            if contested := [name for name in held & names if not in_step or self._is_fresh(name)]:
                self._note_rival(source, Rival(owner, min(contested), in_step))
                refused.update(contested)
            if not in_step:
                # It tells of another plant, so it is believed about nothing.
                self._release(source)
                return Screened(None, tuple(replaced))
        self._claim(source, names - refused)
        if refused:
            rest = {name: report for name, report in devices.items() if name not in refused}
            kept = replace(message, body=message.body | {"devices": rest}) if names - refused else None
            return Screened(kept, tuple(replaced))
        return Screened(message, tuple(replaced), was_shut_out and bool(names))

    def _note_rival(self, source: str, rival: Rival) -> None:
        if (known := self._rivals.get(source)) and known.owner == rival.owner:
            known.quiet_turns, known.in_step = 0, rival.in_step
        elif known or len(self._rivals) < MOST_STREAMS:
            self._rivals[source] = rival

    def _claim(self, source: str, names: set[str]) -> None:
        if not names:
            return
        for owner, held in list(self._held.items()):
            held -= names
            if not held and owner != source:
                self._release(owner)
        self._held.setdefault(source, set()).update(names)

    def _release(self, source: str) -> None:
        if self._held.pop(source, None) is not None:
            self._heard_s.pop(source, None)
            self._rivals = {name: rival for name, rival in self._rivals.items() if rival.owner != source}

    @property
    def _held_rows(self) -> dict[str, list[str]]:
        return {source: sorted(held) for source, held in self._held.items()}

    @_held_rows.setter
    def _held_rows(self, rows: dict[str, list[str]]) -> None:
        self._held = {source: set(self._ids.intersection(names)) for source, names in rows.items()}

    @property
    def _rival_rows(self) -> dict[str, list[Any]]:
        return {source: list(astuple(rival)) for source, rival in self._rivals.items()}

    @_rival_rows.setter
    def _rival_rows(self, rows: dict[str, list[Any]]) -> None:
        self._rivals = {source: Rival(*fields) for source, fields in rows.items()}
