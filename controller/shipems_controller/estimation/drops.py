"""Which pre-armed drops the plant has made by itself, as far as the meters show."""

from typing import NamedTuple

import numpy as np

from shipems_controller.estimation.meters.measurements import Measurements
from shipems_controller.intake.readings import Readings
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.arrays import Floats

# A source that stands this share of its rating above its setpoint has taken over from another.
TAKEN_OVER = 0.05
# A drop of less than this share of a load's rating could be its own doing.
LEAST_TELLING = 0.1


class Armed(NamedTuple):
    """The last command's drops by device and load, with the demand and the fractions that it was for."""

    arrays: ShipArrays
    drops: dict[str, dict[str, float]]
    demand_mw: Floats
    allowed: Floats

    def after_trip(self, readings: Readings, now: Measurements) -> Floats:
        """What each load is left, now that these devices have said that they are open."""
        allowed = self.allowed
        for device, online in zip(readings.ids, readings.online, strict=False):
            if not online and self.drops.get(device):
                left = self._left(device)
                shown = now.drawn_mw < self.demand_mw * (left + self.allowed) / 2
                allowed = np.where(shown, np.minimum(allowed, left), allowed)
        return allowed

    def ahead_of_report(self, now: Measurements, told_mw: Floats) -> Floats | None:
        """What each load is left, if a generator whose report is late must have tripped.

        Another source has taken up load, although every load that has been heard has made its drop.
        """
        if now.age_s is None or not any(self.drops.values()):
            return None
        arrays, heard = self.arrays, now.age_s < self.arrays.period_s / 2
        if not ((now.source_mw - told_mw > TAKEN_OVER * arrays.rating_mw) & heard[: len(told_mw)]).any():
            return None
        demand_mw, least_mw = np.fmin(self.demand_mw, now.asked_mw), LEAST_TELLING * arrays.loads.rated_mw
        for device, was_heard in zip(arrays.generators.ids, heard.tolist(), strict=False):
            if not was_heard and self.drops.get(device):
                left = self._left(device)
                telling = heard[len(now.online) :] & (demand_mw * (self.allowed - left) > least_mw)
                if telling.any() and (now.drawn_mw < demand_mw * (left + self.allowed) / 2)[telling].all():
                    return left
        return None

    def _left(self, device: str) -> Floats:
        left, place = self.allowed.copy(), self.arrays.loads.place
        for name, fraction in self.drops[device].items():
            if (at := place.get(name)) is not None:
                left[at] = min(left[at], fraction)
        return left
