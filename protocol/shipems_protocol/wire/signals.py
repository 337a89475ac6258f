"""What a point can carry, by the name that a map gives it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from shipems_protocol.bus.messages import GENERATORS, LINES, LOADS, MAX_TIME_S, STORAGE
from shipems_protocol.bus.telemetry import TELEMETRY, Device, Unit, devices_on
from shipems_protocol.ship.ship import Load, Ship

Kind = Literal["power", "reactive", "frequency", "share", "flag", "time", "count"]
KINDS: dict[Unit, Kind] = {
    "MW": "power",
    "Mvar": "reactive",
    "Hz": "frequency",
    "share": "share",
    "flag": "flag",
}

# How far beyond its range a reading may be, and still be rounded into it.
SLACK: dict[Kind, float] = {"share": 0.05, "flag": 0.25}
# No meter resolves this, but swapped bytes and integers read as floats land below it.
TINY = 1e-30
# A limit this near the rating is the rating, rounded on the wire, and so no limit.
AT_RATING = 1 - 1e-6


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
    # The generator or line whose trip a pre-armed drop waits for.
    on_trip: str = ""
    # Set for a value that a report or a command may leave out: what that means.
    otherwise: float | None = None

    def doubt(self, value: float, shown: str = "") -> str:
        """Why this reading cannot be right; empty if it can. `shown` is the value in other units."""
        if self.kind not in ("power", "reactive") and 0 < abs(value) < TINY:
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
    always = {
        GENERATORS: ("mw", "online"),
        STORAGE: ("mw", "soc", "online"),
        LOADS: ("mw", "demand_mw"),
        LINES: ("mw", "online"),
    }
    named = [
        (topic, device, name)
        for topic, names in always.items()
        for device in devices_on(ship, topic)
        for name in names
    ]
    # Last, so that giving a ship one of these keys moves none of the points above.
    named += [(GENERATORS, unit, "available") for unit in ship.generators if unit.start_s is not None]
    if ship.control.frequency_hz:
        named += [(topic, unit, "hz") for topic in (GENERATORS, STORAGE) for unit in devices_on(ship, topic)]
    named += [(GENERATORS, unit, "mvar") for unit in ship.generators if unit.max_mva]
    named += [(LINES, line, "available") for line in ship.lines if line.close_s is not None]
    named += [(LOADS, load, "alternate") for load in ship.loads if load.alternate_bus]
    return [TIME, *(_reading(ship, *each) for each in named)]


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
        *(_order("run", unit.id) for unit in ship.generators if unit.start_s is not None),
        *(limits(ship) if ship.control.frequency_hz else ()),
        *(_order("closed", line.id) for line in ship.lines if line.close_s is not None),
        *(_order("alternate", load.id) for load in ship.loads if load.alternate_bus),
    ]


def drops(ship: Ship) -> Iterator[Signal]:
    """The fraction that each load may keep if each generator trips, or each line."""
    for field, devices in (("on_trip", ship.generators), ("on_open", ship.lines)):
        for device in devices:
            for load in ship.loads:
                name, switched = f"{load.id}.{field}.{device.id}", load.steps == 1
                yield Signal(name, "share", field, "loads", load.id, switched=switched, on_trip=device.id)


def limits(ship: Ship) -> Iterator[Signal]:
    """The most that each load with no steps may draw. With no limit, it is told its rating."""
    for load in ship.loads:
        if load.steps is None:
            yield Signal(
                f"{load.id}.limit_mw", "power", "limit_mw", "limit_mw", load.id, otherwise=load.rated_mw
            )


def conditions(ship: Ship) -> Iterator[Signal]:
    """What a device may say of itself beyond its power, its breaker, its SoC and its demand."""
    for topic, fields in TELEMETRY.items():
        for device in devices_on(ship, topic):
            for name, field in fields.items():
                if field.absent is not None and name != "demand_mw" and _has_use_for(ship, device, name):
                    yield _reading(ship, topic, device, name)


def readable(ship: Ship) -> dict[str, Signal]:
    return {signal.name: signal for signal in (*default_reads(ship), *_mode(ship), *conditions(ship))}


def writable(ship: Ship) -> dict[str, Signal]:
    spare = (
        Signal(f"{bus}.available_mw", "power", "available_mw", "available_mw", bus, otherwise=0.0)
        for bus in ship.buses
    )
    signals = (*default_writes(ship), TIME, HEARTBEAT, *_mode(ship), *drops(ship), *limits(ship), *spare)
    return {signal.name: signal for signal in signals}


def _has_use_for(ship: Ship, device: Device, name: str) -> bool:
    if name in ("hz", "mvar"):
        return bool(ship.control.frequency_hz or (name == "mvar" and getattr(device, "max_mva", None)))
    return name != "alternate" or (isinstance(device, Load) and device.alternate_bus is not None)


def _mode(ship: Ship) -> list[Signal]:
    modes = ship.control.modes
    return [Signal("mode", "count", "mode", low=-0.25, high=len(modes) - 0.75)] if modes else []


def _reading(ship: Ship, topic: str, device: Device, name: str) -> Signal:
    field = TELEMETRY[topic][name]
    kind, (low, high) = KINDS[field.unit], field.bounds(ship, device)
    slack, otherwise = SLACK.get(kind, 0.0), field.absent if kind == "flag" else None
    if field.absent == math.inf:
        otherwise = getattr(device, "charge_limit_mw" if name == "max_charge_mw" else name)
    runs_back = topic in (STORAGE, LINES) or (isinstance(device, Load) and device.feeds_back)
    return Signal(
        f"{device.id}.{name}",
        kind,
        name,
        topic,
        device.id,
        # An engine that is starting passes through every low frequency.
        0.0 if kind == "frequency" else low - slack,
        high + slack,
        both_ways=kind == "reactive" or (kind == "power" and otherwise is None and runs_back),
        switched=kind == "flag",
        otherwise=otherwise,
    )


def _order(field: str, device: str) -> Signal:
    return Signal(f"{device}.{field}", "flag", field, field, device, 0.0, 1.0, switched=True)
