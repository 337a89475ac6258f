"""One instant's readings as arrays."""

from dataclasses import dataclass

import numpy as np

from shipems_controller.intake.readings import Readings
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.arrays import Flags, Floats


@dataclass(slots=True)
class Measurements:
    # For the sources and then the lines: each breaker as it is believed.
    online: Flags
    source_mw: Floats
    line_mw: Floats
    soc: Floats
    drawn_mw: Floats
    # NaN for a load that does not say.
    asked_mw: Floats
    # For every device: how long ago it reported; None if all have for this instant.
    age_s: Floats | None
    # For every device; None if none is.
    silent: Flags | None
    # For every device: whether its reading is news; None if every one's is.
    heard: Flags | None = None
    # For every device: how far the truth may have moved since its reading; None if all are of this instant.
    drift_mw: Floats | None = None

    @classmethod
    def of(cls, arrays: ShipArrays, readings: Readings, time_s: float) -> "Measurements":
        mw, soc = np.array(readings.mw, float), np.array(readings.soc, float)
        asked_mw = np.array(readings.demand_mw, float)
        sources, first, oldest_s = len(arrays.source_ids), readings.first_load, time_s - min(readings.time_s)
        age_s = time_s - np.array(readings.time_s) if oldest_s > arrays.period_s / 10 else None
        silent_s = (arrays.control.silent_periods - 0.5) * arrays.period_s
        silent = age_s > silent_s if age_s is not None and oldest_s > silent_s else None
        online = np.array(readings.online, bool)
        return cls(online, mw[:sources], mw[sources:first], soc, mw[first:], asked_mw, age_s, silent)

    @property
    def heard_sources(self) -> Flags | bool:
        return True if self.heard is None else self.heard[: len(self.source_mw)]

    @property
    def heard_loads(self) -> Flags | bool:
        return True if self.heard is None else self.heard[len(self.online) :]

    @property
    def silent_sources(self) -> Flags:
        count = len(self.source_mw)
        return np.zeros(count, bool) if self.silent is None else self.silent[:count]

    @property
    def silent_loads(self) -> Flags:
        return np.zeros(len(self.drawn_mw), bool) if self.silent is None else self.silent[len(self.online) :]
