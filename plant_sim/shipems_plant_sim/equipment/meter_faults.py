"""Meters that lie."""

from shipems_plant_sim.equipment.meters import POWERS, Readings
from shipems_protocol.ship.mission import Event

# A breaker's contact is wired apart from the meter, so `online` stays true to life.
FREEZES = (*POWERS, "soc")


class MeterFaults:
    """The last thing to touch a reading, so that a frozen one has no noise."""

    def __init__(self) -> None:
        self._gains: dict[str, float] = {}
        # Empty until the device is next read.
        self._frozen: dict[str, dict[str, float]] = {}

    def apply(self, event: Event) -> None:
        if event.event == "meter_gain" and event.value is not None:
            self._gains[event.target] = event.value
        elif event.event == "meter_freeze":
            self._frozen.setdefault(event.target, {})
        elif event.event == "restore":
            self._gains.pop(event.target, None)
            self._frozen.pop(event.target, None)

    def distort(self, readings: Readings) -> Readings:
        if not self._gains and not self._frozen:
            return readings
        return {
            topic: {name: self._distort(name, reading) for name, reading in devices.items()}
            for topic, devices in readings.items()
        }

    def _distort(self, name: str, reading: dict[str, float]) -> dict[str, float]:
        if (gain := self._gains.get(name)) is not None:
            reading = reading | {field: gain * reading[field] for field in POWERS if field in reading}
        if (frozen := self._frozen.get(name)) is None:
            return reading
        if not frozen:
            frozen.update({field: reading[field] for field in FREEZES if field in reading})
        return reading | frozen
