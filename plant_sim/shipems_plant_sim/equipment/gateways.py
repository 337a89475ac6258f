"""Devices whose reports do not keep the controller's beat."""

import math
import random
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from shipems_plant_sim.equipment.faults import Faults
from shipems_plant_sim.equipment.meters import Readings
from shipems_protocol.ship.mission import Event, EventKind

OFF_BEAT: tuple[EventKind, ...] = ("meter_every", "meter_repeat", "clock_skew", "silence")
# A device's phase is a whole number of these parts of a period, so that few instants need sampling.
PHASES = 5


class Report(NamedTuple):
    # By the device's own clock.
    time_s: float
    topic: str
    devices: dict[str, dict[str, Any]]
    # The device, if it speaks for itself.
    sender: str = ""


class Gateways:
    """Decides which readings go out after each period, and with what time."""

    def __init__(self, faults: Faults, period_s: float, seed: int) -> None:
        self._values, self._period_s, self._seed = faults.values, period_s, seed
        self._phase_s: dict[str, float] = {}
        # For a device whose readings are repeated: when the reading was taken, and the reading.
        self._repeated: dict[str, tuple[float, dict[str, Any]]] = {}

    @property
    def ahead_s(self) -> float:
        """How far the fastest clock is ahead of the plant's."""
        return max([0.0, *self._values["clock_skew"].values()])

    def apply(self, event: Event) -> None:
        if event.event == "restore":
            self._repeated.pop(event.target, None)
        if event.event == "meter_every" and event.value is not None:
            part_s = self._period_s / PHASES
            choose = random.Random(f"{self._seed} {event.target}")
            self._phase_s[event.target] = part_s * choose.randrange(math.ceil(event.value / part_s))

    def instants_s(self, end_s: float) -> list[float]:
        """When some device takes a reading, within the period that ends then."""
        taken_s = {self._taken_s(name, end_s) for name in self._values["meter_every"]}
        return sorted(at_s for at_s in taken_s if at_s is not None and at_s < end_s)

    def reports(self, now: Readings, earlier: Mapping[float, Readings], time_s: float) -> list[Report]:
        """Oldest first. `earlier` has the readings at `instants_s`."""
        off_beat = {name for kind in OFF_BEAT for name in self._values[kind]}
        if not off_beat:
            return [Report(time_s, topic, devices) for topic, devices in now.items()]
        own = sorted(self._own_reports(off_beat, now, earlier, time_s), key=lambda report: report.time_s)
        rest = (
            Report(time_s, topic, {name: read for name, read in devices.items() if name not in off_beat})
            for topic, devices in now.items()
        )
        return own + [report for report in rest if report.devices]

    def _own_reports(
        self, names: set[str], now: Readings, earlier: Mapping[float, Readings], time_s: float
    ) -> Iterator[Report]:
        for topic, devices in now.items():
            for name in filter(names.__contains__, devices):
                if name in self._values["silence"] or (at_s := self._taken_s(name, time_s)) is None:
                    continue
                # A fault that began with this step has no earlier reading.
                at_s = at_s if at_s in earlier else time_s
                reading = self._repeat(name, earlier.get(at_s, now)[topic][name], at_s)
                stamp_s = round(at_s + self._values["clock_skew"].get(name, 0.0), 9)
                yield Report(stamp_s, topic, {name: reading}, name)

    def _taken_s(self, name: str, end_s: float) -> float | None:
        """When it last took a reading in the period that ends then, if it did."""
        if (every_s := self._values["meter_every"].get(name)) is None:
            return end_s
        phase_s = self._phase_s[name]
        at_s = round(phase_s + math.floor((end_s - phase_s) / every_s + 1e-9) * every_s, 9)
        return at_s if at_s > end_s - self._period_s + 1e-9 else None

    def _repeat(self, name: str, reading: dict[str, Any], time_s: float) -> dict[str, Any]:
        if (lasts_s := self._values["meter_repeat"].get(name)) is None:
            return reading
        if name not in self._repeated or time_s >= self._repeated[name][0] + lasts_s - 1e-9:
            self._repeated[name] = (time_s, reading)
        return self._repeated[name][1]
