"""Every field of telemetry, once. The controller's intake, the wire's points and the meters all read this."""

import math
from dataclasses import dataclass
from typing import Literal

from shipems_protocol.bus.messages import GENERATORS, LINES, LOADS, STORAGE
from shipems_protocol.ship.ship import Generator, Line, Load, Ship, Storage

Device = Generator | Storage | Line | Load
Unit = Literal["MW", "Mvar", "Hz", "share", "flag"]


@dataclass(frozen=True, slots=True)
class TelemetryField:
    topic: str
    name: str
    unit: Unit
    # What can be believed: in the device's ratings for MW and Mvar, and in nominal frequencies for Hz.
    low: float = 0.0
    high: float = 1.0
    # What it means when it is left out: NaN for no reading. None where a report must have it.
    absent: float | None = None

    def bounds(self, ship: Ship, device: Device) -> tuple[float, float]:
        """`low` and `high` in `unit`."""
        scale = 1.0
        if self.unit in ("MW", "Mvar"):
            scale = rating_mw(device)
        elif self.unit == "Hz":
            scale = ship.nominal_hz
        return self.low * scale, self.high * scale


def _of_a_source(topic: str, most: float) -> tuple[TelemetryField, ...]:
    return (
        TelemetryField(topic, "mw", "MW", -most, most),
        TelemetryField(topic, "online", "flag"),
        TelemetryField(topic, "max_mw", "MW", -0.01, 10.0, absent=math.inf),
        TelemetryField(topic, "manual", "flag", absent=0),
        # At its terminals. 0 is no reading too.
        TelemetryField(topic, "hz", "Hz", 0.5, 1.5, absent=math.nan),
        TelemetryField(topic, "mvar", "Mvar", -3.0, 3.0, absent=math.nan),
    )


_FIELDS = (
    *_of_a_source(GENERATORS, 3.0),
    TelemetryField(GENERATORS, "available", "flag", absent=1),
    TelemetryField(GENERATORS, "isochronous", "flag", absent=0),
    # A small unit that is left to hold the bus can, for an instant, meet the whole load.
    *_of_a_source(STORAGE, 10.0),
    TelemetryField(STORAGE, "soc", "share", -0.05, 1.05),
    TelemetryField(STORAGE, "max_charge_mw", "MW", -0.01, 10.0, absent=math.inf),
    TelemetryField(LINES, "mw", "MW", -10.0, 10.0),
    TelemetryField(LINES, "online", "flag"),
    TelemetryField(LINES, "available", "flag", absent=1),
    TelemetryField(LOADS, "mw", "MW", -10.0, 10.0),
    TelemetryField(LOADS, "demand_mw", "MW", -10.0, 10.0, absent=math.nan),
    TelemetryField(LOADS, "alternate", "flag", absent=0),
)
# By topic, and then by name.
TELEMETRY = {
    topic: {field.name: field for field in _FIELDS if field.topic == topic}
    for topic in (GENERATORS, STORAGE, LINES, LOADS)
}


def names_in(*units: Unit) -> frozenset[str]:
    """The fields that are in any of these units."""
    return frozenset(field.name for field in _FIELDS if field.unit in units)


def devices_on(ship: Ship, topic: str) -> tuple[Device, ...]:
    groups: dict[str, tuple[Device, ...]] = {
        GENERATORS: ship.generators,
        STORAGE: ship.storage,
        LINES: ship.lines,
        LOADS: ship.loads,
    }
    return groups[topic]


def rating_mw(device: Device) -> float:
    if isinstance(device, Storage):
        return max(device.max_mw, device.charge_limit_mw)
    return device.rated_mw if isinstance(device, Load) else device.max_mw
