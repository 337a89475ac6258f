"""State of charge: counted from the power between readings, and corrected toward each new one."""

import math
from typing import ClassVar

import numpy as np

from shipems_controller.memory import Remembering, Remembers
from shipems_controller.ship.ship_arrays import ShipArrays, each_of
from shipems_protocol.arrays import Flags, Floats

# A reading this far from the count, beyond what full power could do in these periods, must come again.
JUMP, JUMP_PERIODS, READINGS_TO_BELIEVE = 0.05, 2, 3
# The most that a meter's own steps and noise are allowed for, and how fast that is learned.
MOST_ROUGHNESS, ROUGHNESS_RATE = 0.01, 0.1
# A reading that has not moved while the count has gone this far from it is frozen.
FROZEN = 0.025
# A meter whose steps are this large may hide half of one.
COARSE = 0.004


class Charge(Remembering):
    REMEMBERS: ClassVar[Remembers] = {
        "soc": ("soc", "storage"),
        "frozen": ("frozen", "storage"),
        "read": ("_read", "storage"),
        "roughness": ("_roughness", "storage"),
        "doubts": ("_doubts", "storage"),
        "step": ("_step", "storage"),
    }

    def __init__(self, arrays: ShipArrays) -> None:
        self._stores = stores = arrays.stores
        count = len(stores.ids)
        full_power = arrays.period_s * stores.max_mw.clip(stores.max_charge_mw) / stores.capacity_mj
        self._jump = (JUMP + JUMP_PERIODS * full_power).tolist()
        self.soc, self.frozen = np.zeros(count), np.zeros(count, bool)
        # The last reading that was believed; NaN before the first.
        self._read = [math.nan] * count
        self._roughness, self._doubts = [0.0] * count, [0.0] * count
        # The least by which its reading has changed.
        self._step = [2 * MOST_ROUGHNESS] * count

    def update(self, read: Floats, power_mw: Floats, elapsed_s: float, afresh: Flags) -> Floats:
        """`read` is NaN for a unit that has never reported. One that is `afresh` has no count."""
        units = enumerate(each_of(read, self._stores.soc_after(self.soc, power_mw, elapsed_s), afresh))
        # In this order, `max` takes NaN to 0.
        self.soc = np.array([min(max(0.0, self._believed(at, *unit)), 1.0) for at, unit in units])
        return self.soc

    def _believed(self, at: int, read: float, counted: float, afresh: bool) -> float:
        surprise, new = abs(read - counted), read != self._read[at]
        self._doubts[at] = self._doubts[at] + 1 if new and surprise > self._jump[at] else 0.0
        whole = afresh or math.isnan(read - self._read[at]) or self._doubts[at] >= READINGS_TO_BELIEVE
        self.frozen[at] = not (new or whole) and surprise > self._jump[at] - JUMP + FROZEN
        if whole:
            self._read[at] = read
            return read
        return self._corrected(at, read, counted) if new and not self._doubts[at] else counted

    def _corrected(self, at: int, read: float, counted: float) -> float:
        roughness, step = self._roughness[at], min(self._step[at], abs(read - self._read[at]))
        roughness += ROUGHNESS_RATE * (min(2 * abs(read - counted), MOST_ROUGHNESS) - roughness)
        self._read[at], self._roughness[at], self._step[at] = read, roughness, step
        soc = min(max(counted, read - roughness), read + roughness)
        # Beside a limit, the count must not promise energy or room that the meter does not show.
        hidden = step / 2 if step >= COARSE else 0.0
        if read < self._stores.soc_min[at] + MOST_ROUGHNESS:
            soc = min(soc, read + hidden)
        if read > self._stores.soc_max[at] - MOST_ROUGHNESS:
            soc = max(soc, read - hidden)
        return soc
