"""What a point can carry, by the name that a map gives it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

from shipems_protocol.bus.messages import GENERATORS, LINES, LOADS, MAX_TIME_S, STORAGE
from shipems_protocol.ship.ship import Ship

Kind = Literal["power", "share", "flag", "time", "count"]

# A reading this far beyond the rating is in the wrong unit, type or byte order.
IMPLAUSIBLE_RATINGS = 10
# No meter resolves this, but swapped bytes and integers read as floats land below it.
TINY = 1e-30
# A limit of 0 may read this share of the rating below it.
LIMIT_ERROR = 0.01


@dataclass(frozen=True, slots=True)
class Signal:
    """One quantity, in the bus's units. `group` is its topic, or its map in a command."""

    name: str
    kind: Kind
    field: str
    group: str = ""
    device: str = ""
    # The range that a reading can be believed in.
    low: float = -math.inf
    high: float = math.inf
    both_ways: bool = False
    # Whether 0 and 1 are its only values.
    switched: bool = False
    # The generator whose trip a pre-armed drop waits for.
    on_trip: str = ""
    # Set for a reading that a device may leave out: what that means.
    otherwise: float | None = None

    def doubt(self, value: float, shown: str = "") -> str:
        """Why this reading cannot be right; empty if it can. `shown` is the value in other units."""
        if self.kind != "power" and 0 < abs(value) < TINY:
            return f"{self.name} reads {value:.3g}; check the byte order and the type"
        if self.low <= value <= self.high:
            return ""
        hint = "check the unit, the type and the byte order"
        if self.kind == "share" and 1 < value <= 110:
            hint = 'if it is in per cent, give it unit = "%" in a map'
        if self.kind == "power" and self.otherwise is not None and value < 0:
            hint = "a limit is positive, so give it sign = -1 in a map"
        return f"{self.name} reads {shown or format(value, '.6g')}; {hint}"


TIME = Signal("time_s", "time", "time_s", low=-MAX_TIME_S, high=MAX_TIME_S)
VALID = Signal("valid", "flag", "valid", switched=True)
HEARTBEAT = Signal("heartbeat", "count", "heartbeat")


def default_reads(ship: Ship) -> list[Signal]:
    """The points from the simulator when there is no map."""
    signals = [TIME]
    for generator in ship.generators:
        signals += [_power(GENERATORS, generator.id, generator.max_mw), _flag(GENERATORS, generator.id)]
    for unit in ship.storage:
        soc = Signal(f"{unit.id}.soc", "share", "soc", STORAGE, unit.id, -0.1, 1.1)
        rating_mw = max(unit.max_mw, unit.charge_limit_mw)
        signals += [_power(STORAGE, unit.id, rating_mw), soc, _flag(STORAGE, unit.id)]
    for load in ship.loads:
        powers = (_power(LOADS, load.id, load.rated_mw, field) for field in ("mw", "demand_mw"))
        signals += [replace(power, both_ways=load.feeds_back) for power in powers]
    for line in ship.lines:
        signals += [_power(LINES, line.id, line.max_mw), _flag(LINES, line.id)]
    # Last, so that giving a set `start_s` moves no other point.
    return signals + [_flag(GENERATORS, name, "available", otherwise=1) for name in _started(ship)]


def default_writes(ship: Ship) -> list[Signal]:
    """The points to the simulator when there is no map."""
    return [
        VALID,
        *(Signal(f"{unit.id}.mw", "power", "mw", "generators", unit.id) for unit in ship.generators),
        *(
            Signal(f"{unit.id}.mw", "power", "mw", "storage", unit.id, both_ways=True)
            for unit in ship.storage
        ),
        *(
            Signal(f"{load.id}.fraction", "share", "fraction", "loads", load.id, switched=load.steps == 1)
            for load in ship.loads
        ),
        *(_flag("run", name, "run") for name in _started(ship)),
    ]


def drops(ship: Ship) -> Iterator[Signal]:
    """The fraction that each load may keep if each generator trips."""
    for generator in ship.generators:
        for load in ship.loads:
            name, switched = f"{load.id}.on_trip.{generator.id}", load.steps == 1
            yield Signal(name, "share", "on_trip", "loads", load.id, switched=switched, on_trip=generator.id)


def conditions(ship: Ship) -> Iterator[Signal]:
    """What a source may say of itself: its present limits, and whether it takes orders."""
    for generator in ship.generators:
        yield _limit(GENERATORS, generator.id, "max_mw", generator.max_mw)
        yield _flag(GENERATORS, generator.id, "manual", otherwise=0)
        yield _flag(GENERATORS, generator.id, "available", otherwise=1)
    for unit in ship.storage:
        yield _limit(STORAGE, unit.id, "max_mw", unit.max_mw)
        yield _limit(STORAGE, unit.id, "max_charge_mw", unit.charge_limit_mw)
        yield _flag(STORAGE, unit.id, "manual", otherwise=0)


def readable(ship: Ship) -> dict[str, Signal]:
    return {signal.name: signal for signal in (*default_reads(ship), *_mode(ship), *conditions(ship))}


def writable(ship: Ship) -> dict[str, Signal]:
    signals = (*default_writes(ship), TIME, HEARTBEAT, *_mode(ship), *drops(ship))
    return {signal.name: signal for signal in signals}


def _started(ship: Ship) -> list[str]:
    return [generator.id for generator in ship.generators if generator.start_s is not None]


def _mode(ship: Ship) -> list[Signal]:
    modes = ship.control.modes
    return [Signal("mode", "count", "mode", low=-0.25, high=len(modes) - 0.75)] if modes else []


def _power(topic: str, device: str, rating_mw: float, field: str = "mw") -> Signal:
    limit_mw = IMPLAUSIBLE_RATINGS * rating_mw
    both_ways = topic in (STORAGE, LINES)
    return Signal(f"{device}.{field}", "power", field, topic, device, -limit_mw, limit_mw, both_ways)


def _limit(topic: str, device: str, field: str, rating_mw: float) -> Signal:
    low, high = -LIMIT_ERROR * rating_mw, IMPLAUSIBLE_RATINGS * rating_mw or math.inf
    return Signal(f"{device}.{field}", "power", field, topic, device, low, high, otherwise=rating_mw)


def _flag(group: str, device: str, field: str = "online", otherwise: float | None = None) -> Signal:
    name = f"{device}.{field}"
    return Signal(name, "flag", field, group, device, -0.25, 1.25, switched=True, otherwise=otherwise)
