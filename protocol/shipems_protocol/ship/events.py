"""Which events can befall which devices."""

from typing import NamedTuple

from shipems_protocol.names import quote, suggest
from shipems_protocol.ship.mission import Event, EventKind
from shipems_protocol.ship.orders import SUITS, orders_by_device
from shipems_protocol.ship.ship import Ship


class Value(NamedTuple):
    """What an event's value means, its range, and one that is usual."""

    meaning: str
    low: float
    high: float
    example: float


class Kind(NamedTuple):
    # A key of `_groups`, which also says it in words.
    suits: str
    value: Value | None = None


_AC_SOURCE = "generator or storage on a ship with frequency_hz"
_SET = "generator with start_s"
KINDS: dict[EventKind, Kind] = {
    "trip": Kind("generator, storage, line or bus"),
    "restore": Kind("device or bus"),
    "derate": Kind("generator or storage", Value("the share of its rating that is left", 0, 1, 0.5)),
    "stick": Kind("generator, storage, load or line with close_s"),
    "fail_start": Kind(_SET),
    "slow_start": Kind(_SET, Value("the seconds that each start takes longer", 0, 86_400, 40)),
    "slow_stop": Kind(_SET, Value("the seconds until its breaker opens", 0, 86_400, 20)),
    "full_fuel": Kind("engine", Value("the seconds that its fuel rack takes to open", 0, 86_400, 5)),
    "clog": Kind("engine", Value("the seconds until it can give nothing", 0, 86_400, 120)),
    "isochronous": Kind("engine"),
    "power_factor": Kind("load on a ship with frequency_hz", Value("its power factor", 0.1, 1, 0.6)),
    "breaker_reads": Kind("generator, storage or line", Value("1 for closed, or 0 for open", 0, 1, 1)),
    # Enough for a meter that sends kW for MW.
    "meter_gain": Kind("device", Value("reading over truth", -1000, 1000, 0.5)),
    "meter_freeze": Kind("device"),
    "meter_every": Kind("device", Value("the seconds between its reports", 0.001, 3600, 1)),
    "meter_repeat": Kind("device", Value("the seconds for which a reading is repeated", 0.001, 3600, 2)),
    "clock_skew": Kind("device", Value("the seconds that its clock is ahead", -3600, 3600, 0.3)),
    "silence": Kind("device"),
    "hz_offset": Kind(_AC_SOURCE, Value("the Hz that it reads high", -1000, 1000, -2)),
    "hz_stuck": Kind(_AC_SOURCE, Value("the Hz that it reads", 0, 100_000, 55)),
}
_KINDS_AND_ORDERS = KINDS | {order: Kind(suits) for order, suits in SUITS.items()}
VALUED = tuple(name for name, kind in KINDS.items() if kind.value)


class EventError(ValueError):
    """What is wrong with an event and what to do. The caller adds where it is."""


def _groups(ship: Ship) -> dict[str, list[str]]:
    sources = [unit.id for unit in ship.sources]
    lines, loads = [line.id for line in ship.lines], [load.id for load in ship.loads]
    devices, has_hz = sources + lines + loads, ship.control.frequency_hz is not None
    # Where a device has the name of a bus, the name means the device.
    buses = sorted(set(ship.buses).difference(devices))
    operated = [line.id for line in ship.lines if line.close_s is not None]
    return {
        "device": devices,
        "device or bus": devices + buses,
        "generator or storage": sources,
        "generator, storage or line": sources + lines,
        "generator, storage, line or bus": sources + lines + buses,
        "generator, storage, load or line with close_s": sources + loads + operated,
        "engine": [unit.id for unit in ship.generators if unit.burns_fuel],
        _SET: [unit.id for unit in ship.generators if unit.start_s is not None],
        _AC_SOURCE: sources if has_hz else [],
        "load on a ship with frequency_hz": loads if has_hz else [],
    }


def targets_by_kind(ship: Ship) -> dict[EventKind, list[str]]:
    """The ids that each kind of fault, and `restore`, can name."""
    groups = _groups(ship)
    return {name: groups[kind.suits] for name, kind in KINDS.items()}


class EventRules:
    """Checks events against one ship, whether they come from a file, a socket or a program."""

    def __init__(self, ship: Ship) -> None:
        self.targets = {kind: dict.fromkeys(ids) for kind, ids in targets_by_kind(ship).items()}
        taken = orders_by_device(ship)
        for order in SUITS:
            self.targets[order] = dict.fromkeys(name for name in taken if order in taken[name])
        self._loads = {load.id for load in ship.loads}

    def event(self, time_s: float, kind: object, target: object, value: object = None) -> Event:
        """Raises EventError unless this can befall the ship. A value that the kind has no use for goes."""
        known = self.kind(kind)
        if not isinstance(target, str) or target not in self.targets[known]:
            raise EventError(self._why_not(known, str(target)))
        wanted = _KINDS_AND_ORDERS[known].value
        return Event(time_s, known, target, _check_value(known, wanted, value) if wanted else None)

    def kind(self, name: object) -> EventKind:
        for kind in self.targets:
            if kind == name:
                return kind
        raise EventError(
            f"the event is {quote(str(name))}; {suggest(str(name), self.targets, len(self.targets))}"
        )

    def _why_not(self, kind: EventKind, target: str) -> str:
        suits = _KINDS_AND_ORDERS[kind].suits
        if kind == "trip" and target in self._loads:
            return f"{quote(target)} is a load, which cannot trip; set its demand to 0 in the mission"
        if target in self.targets["restore"]:
            return f"{kind} cannot befall {quote(target)}; name {'an' if suits == 'engine' else 'a'} {suits}"
        remedy = suggest(target, self.targets[kind] or self.targets["restore"])
        return f"the ship has no {suits} {quote(target)}; {remedy}"


def _check_value(kind: EventKind, wanted: Value, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise EventError(f"{kind} needs a value: {wanted.meaning}, such as {wanted.example:g}")
    if kind == "breaker_reads" and value not in (0, 1):
        raise EventError(f"{kind}'s value is {value:g}; write {wanted.meaning}")
    if not wanted.low <= value <= wanted.high:
        remedy = f"write one from {wanted.low:g} to {wanted.high:g}"
        if wanted.high == 1 and 2 <= value <= 100:
            remedy = f"write {value / 100:g} for {value:g}%"
        raise EventError(f"{kind}'s value is {value:g}, but it is {wanted.meaning}; {remedy}")
    return float(value)
