"""Which events can befall which devices."""

from typing import get_args

from shipems_protocol.names import quote, suggest
from shipems_protocol.ship.mission import Event, EventKind
from shipems_protocol.ship.ship import Ship

KINDS: tuple[EventKind, ...] = get_args(EventKind)
# Those that take a value.
VALUED = ("derate", "meter_gain")
# Enough for a meter that sends kW for MW.
MAX_GAIN = 1000.0
SUITS: dict[EventKind, str] = {
    "trip": "generator, storage or line",
    "derate": "generator or storage",
    "stick": "generator, storage or load",
    "fail_start": "generator with start_s",
}


class EventError(ValueError):
    """What is wrong with an event and what to do. The caller adds where it is."""


def targets_by_kind(ship: Ship) -> dict[EventKind, list[str]]:
    """The ids that each kind of event can name."""
    sources = [unit.id for group in (ship.generators, ship.storage) for unit in group]
    lines, loads = [line.id for line in ship.lines], [load.id for load in ship.loads]
    return dict.fromkeys(KINDS, sources + lines + loads) | {
        "trip": sources + lines,
        "derate": sources,
        "stick": sources + loads,
        "fail_start": [unit.id for unit in ship.generators if unit.start_s is not None],
    }


class EventRules:
    """Checks events against one ship, whether they come from a file, a socket or a program."""

    def __init__(self, ship: Ship) -> None:
        self.targets = {kind: dict.fromkeys(ids) for kind, ids in targets_by_kind(ship).items()}
        self._loads = {load.id for load in ship.loads}

    def event(self, time_s: float, kind: object, target: object, value: object = None) -> Event:
        """Raises EventError unless this can befall the ship. A value that the kind has no use for goes."""
        known = self.kind(kind)
        if not isinstance(target, str) or target not in self.targets[known]:
            raise EventError(self._why_not(known, str(target)))
        return Event(time_s, known, target, _check_value(known, value) if known in VALUED else None)

    def kind(self, name: object) -> EventKind:
        for kind in KINDS:
            if kind == name:
                return kind
        raise EventError(f"the event is {quote(str(name))}; {suggest(str(name), KINDS)}")

    def _why_not(self, kind: EventKind, target: str) -> str:
        if kind == "trip" and target in self._loads:
            return f"{quote(target)} is a load, which cannot trip; set its demand to 0 in the mission"
        if target in self.targets["restore"]:
            return f"{kind} cannot befall {quote(target)}; name a {SUITS[kind]}"
        remedy = suggest(target, self.targets[kind] or self.targets["restore"])
        return f"the ship has no {SUITS.get(kind, 'device')} {quote(target)}; {remedy}"


def _check_value(kind: EventKind, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        meaning = "the share of its rating that is left" if kind == "derate" else "reading over truth"
        raise EventError(f"{kind} needs a value: {meaning}, such as 0.5")
    if kind == "derate" and not 0 <= value <= 1:
        remedy = f"write {value / 100:g} for {value:g}%" if 2 <= value <= 100 else "write one from 0 to 1"
        raise EventError(f"derate's value is {value:g}, but it is a share of the rating; {remedy}")
    if not abs(value) <= MAX_GAIN:
        raise EventError(f"{kind}'s value is {value:g}; write one from {-MAX_GAIN:g} to {MAX_GAIN:g}")
    return float(value)
