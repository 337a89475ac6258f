"""State of charge: counted from the power between readings, and corrected toward each new one."""

from typing import ClassVar

import numpy as np

from shipems_controller.memory import Remembering, Remembers
from shipems_controller.ship.ship_arrays import ShipArrays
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
        self._jump = (
            JUMP
            + JUMP_PERIODS * arrays.period_s * stores.max_mw.clip(stores.max_charge_mw) / stores.capacity_mj
        )
        self.soc, self.frozen = np.zeros(count), np.zeros(count, bool)
        # The last reading that was believed; NaN before the first.
        self._read = np.full(count, np.nan)
        self._roughness, self._doubts = np.zeros((2, count))
        # The least by which its reading has changed.
        self._step = np.full(count, 2 * MOST_ROUGHNESS)

    def update(self, read: Floats, power_mw: Floats, elapsed_s: float, afresh: Flags) -> Floats:
        """`read` is NaN for a unit that has never reported. One that is `afresh` has no count."""
        counted = self._stores.soc_after(self.soc, power_mw, elapsed_s)
        surprise = np.abs(read - counted)
        new = read != self._read
        self._doubts = (self._doubts + 1) * (new & (surprise > self._jump))
        whole = afresh | np.isnan(self._read) | (self._doubts >= READINGS_TO_BELIEVE)
        taken = new & (self._doubts == 0) & ~whole
        wanted = np.minimum(2 * surprise, MOST_ROUGHNESS)
        self._roughness = np.where(
            taken, self._roughness + ROUGHNESS_RATE * (wanted - self._roughness), self._roughness
        )
        self._step = np.where(taken, np.minimum(self._step, np.abs(read - self._read)), self._step)
        corrected = np.minimum(np.maximum(counted, read - self._roughness), read + self._roughness)
        # Beside a limit, the count must not promise energy or room that the meter does not show.
        hidden = self._step / 2 * (self._step >= COARSE)
        empty, full = (
            read < self._stores.soc_min + MOST_ROUGHNESS,
            read > self._stores.soc_max - MOST_ROUGHNESS,
        )
        corrected = np.where(empty, np.minimum(corrected, read + hidden), corrected)
        corrected = np.where(full, np.maximum(corrected, read - hidden), corrected)
        self.soc = np.fmin(np.fmax(np.where(whole, read, np.where(taken, corrected, counted)), 0), 1)
        self._read = np.where(whole | taken, read, self._read)
        self.frozen = ~new & ~whole & (surprise > np.maximum(FROZEN, self._jump - JUMP + FROZEN))
        return self.soc
