"""The sources whose meters are set aside, until they have agreed again for a while."""

import numpy as np

from shipems_controller.estimation.sources.tracking import Tracking
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.arrays import Floats

# A meter is believed again after agreeing for this long, or after that long with nothing against it.
AGREE_S, RETRY_S = 5.0, 600.0


class BadMeters:
    def __init__(self, arrays: ShipArrays, tracking: Tracking) -> None:
        self._period_s, self._tracking = arrays.period_s, tracking
        self.bad, self.frozen = np.zeros((2, len(arrays.source_ids)), bool)
        self.doubted_s, self.agreed_s = np.zeros((2, len(arrays.source_ids)))

    def review(self, read_mw: Floats, governed_mw: Floats) -> None:
        """Once a period. `governed_mw` is what the frequency shows each governor to have added."""
        self.bad |= self.frozen
        tracking = self._tracking
        off_mw = np.abs(tracking.departure_mw(read_mw - governed_mw))
        # Any meter agrees near 0, and a frozen one whenever the setpoint passes its reading.
        alive = (read_mw != tracking.read_mw[0]) | (self.agreed_s > 0)
        telling = alive & (np.abs(read_mw) > 3 * tracking.tolerance_mw)
        near_mw = np.where(governed_mw == 0, tracking.noise_mw(), tracking.tolerance_mw)
        self.agreed_s = (self.agreed_s + self._period_s * telling) * (off_mw <= near_mw)
        self.doubted_s = (self.doubted_s + self._period_s) * (off_mw <= tracking.tolerance_mw)
        self.bad &= self.frozen | ((self.agreed_s < AGREE_S) & (self.doubted_s < RETRY_S))
        self.agreed_s *= self.bad
        self.doubted_s *= self.bad
