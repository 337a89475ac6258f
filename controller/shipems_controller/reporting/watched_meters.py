"""Names the meter at fault in a plant that is only watched, where no setpoint can bear a reading out.

Power always adds up, so only the sum of the meters is evidence. While it is off, a meter is named if it
alone jumped when the sum did, has stopped moving as it used to, or would mend the sum with its sign turned.
"""

import numpy as np

from shipems_controller.intake.readings import Readings
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.arrays import Flags, Floats

# A jump, and a turned sign, explain the sum if they leave no more than these shares of its error.
LEFT_BY_JUMP, LEFT_BY_SIGN = 0.25, 0.1
# A reading has frozen once it has stood for this many times as long as it usually does.
STILL, USUAL_RATE = 10.0, 0.2


class WatchedMeters:
    def __init__(self, arrays: ShipArrays, readings: Readings) -> None:
        self._arrays, self._readings, count = arrays, readings, len(readings.ids)
        # What each adds to supply less load. Lines add nothing.
        self._sign = np.zeros(count)
        self._sign[: arrays.storage_part.stop], self._sign[readings.first_load :] = 1, -1
        self._mw = np.full(count, np.nan)
        self._still_steps, self._usual_steps = np.zeros(count), np.full(count, np.nan)
        self._jumped = np.zeros(count, bool)
        self.at_fault: Flags = self._jumped

    def update(self, off_steps: int) -> None:
        """`off_steps` is for how long the sum has been off."""
        before_mw, self._mw = self._mw, self._sign * self._readings.mw
        change_mw = self._mw - before_mw
        self._still_steps += 1
        moved, usual = np.abs(change_mw) > 0, self._usual_steps
        usual[moved] = np.where(np.isnan(usual), self._still_steps, usual)[moved]
        usual[moved] += USUAL_RATE * (self._still_steps - usual)[moved]
        self._still_steps[moved] = 0
        if off_steps <= 1:
            self._jumped = self._alone_jumped(change_mw) & bool(off_steps)
        self.at_fault = np.zeros_like(moved)
        frozen = (self._still_steps > STILL * usual) & (self._mw != 0)
        for suspects in (self._jumped, self._reversed(), frozen) if off_steps else ():
            if np.count_nonzero(suspects) == 1:
                self.at_fault = suspects
                break

    def _alone_jumped(self, change_mw: Floats) -> Flags:
        jump_mw, sets = change_mw.sum(), self._arrays.generator_part
        jumped: Flags = np.abs(change_mw - jump_mw) < LEFT_BY_JUMP * abs(jump_mw)
        # A load with no meter looks the same on storage, or on a set that runs alone.
        if jump_mw > 0:
            jumped[sets] &= np.count_nonzero(self._mw[sets]) > 1
            jumped[self._arrays.storage_part] = False
        # Had the sum been near its limit, any change could have tipped it over.
        jumped &= abs(jump_mw) > abs(self._mw.sum()) / 2
        return jumped

    def _reversed(self) -> Flags:
        error_mw, arrays = self._mw.sum(), self._arrays
        mends: Flags = np.abs(2 * self._mw - error_mw) < LEFT_BY_SIGN * abs(error_mw)
        mends[arrays.generator_part] &= error_mw < 0
        # The estimator turns a load's sign itself.
        mends[arrays.storage_part.stop :] = False
        return mends
