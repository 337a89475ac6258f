"""Meters that lie."""

from typing import Any

from shipems_plant_sim.equipment.faults import Faults
from shipems_plant_sim.equipment.meters import POWERS, Readings
from shipems_protocol.bus.telemetry import names_in
from shipems_protocol.ship.mission import Event, EventKind

# A breaker's contact is wired apart from the meter, so the flags stay true to life.
FLAGS = names_in("flag")
LIES: tuple[EventKind, ...] = ("meter_gain", "meter_freeze", "hz_offset", "hz_stuck", "breaker_reads")


class MeterFaults:
    """The last thing to touch a reading, so that a frozen one has no noise."""

    def __init__(self, faults: Faults) -> None:
        self._values = faults.values
        self._frozen: dict[str, dict[str, Any]] = {}

    def apply(self, event: Event) -> None:
        if event.event == "restore":
            self._frozen.pop(event.target, None)

    def distort(self, readings: Readings) -> Readings:
        if not any(self._values[kind] for kind in LIES):
            return readings
        return {
            topic: {name: self._distort(name, reading) for name, reading in devices.items()}
            for topic, devices in readings.items()
        }

    def _distort(self, name: str, reading: dict[str, Any]) -> dict[str, Any]:
        values, reading = self._values, dict(reading)
        if (gain := values["meter_gain"].get(name)) is not None:
            reading |= {field: gain * reading[field] for field in reading.keys() & POWERS}
        if reading.get("hz"):
            reading["hz"] = values["hz_stuck"].get(name, reading["hz"] + values["hz_offset"].get(name, 0.0))
        if (closed := values["breaker_reads"].get(name)) is not None:
            reading["online"] = bool(closed)
            if closed and "available" in reading:
                reading["available"] = True
        if name in values["meter_freeze"]:
            reading |= self._frozen.setdefault(name, {key: reading[key] for key in reading.keys() - FLAGS})
        return reading
