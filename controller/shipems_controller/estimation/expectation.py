"""Whether new readings are just what was expected, so that they can be answered before they are studied."""

import math

import numpy as np

from shipems_controller.estimation.intake.readings import Readings
from shipems_controller.ship.setpoint_limits import storage_limits
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_protocol.arrays import Floats

# How far a SoC may be from its count, where that changes no limit; and a difference that is only rounding.
SOC_ERROR, ROUNDING = 0.01, 1e-9


class Expectation:
    """Made while idle, for a plant in which nothing is amiss. It changes nothing that is remembered."""

    def __init__(
        self,
        arrays: ShipArrays,
        readings: Readings,
        snapshot: Snapshot,
        tolerance_mw: Floats,
        *,
        all_served: bool,
    ) -> None:
        self.snapshot, self._arrays, self._readings, self._all_served = snapshot, arrays, readings, all_served
        self._conditions = [readings.most_mw.copy(), readings.most_charge_mw.copy(), readings.manual.copy()]
        self._sources = list(zip(snapshot.source_mw.tolist(), tolerance_mw.tolist(), strict=True))
        # Lists, since numpy's first call after a sleep takes longer than these whole comparisons.
        self._soc, self._demand_mw = snapshot.soc.tolist(), snapshot.demand_mw.tolist()
        self._rounding_mw = ROUNDING * arrays.total_mw
        # An error in SoC that is known to change no limit.
        self._harmless_soc = ROUNDING

    def rehearse(self) -> None:
        """Spares `borne_out` some work, and changes none of its answers."""
        if self._limits_hold(SOC_ERROR):
            self._harmless_soc = SOC_ERROR

    def borne_out(self, time_s: float, mode: int) -> Snapshot | None:
        """The expected snapshot itself, or one with the demand that was measured; None for any surprise."""
        readings, expected = self._readings, self.snapshot
        if (
            mode != expected.mode
            or readings.switched
            or min(readings.time_s) < time_s
            or self._conditions != [readings.most_mw, readings.most_charge_mw, readings.manual]
            or any(
                abs(mw - told) > slack for mw, (told, slack) in zip(readings.mw, self._sources, strict=False)
            )
        ):
            return None
        read_soc = readings.extra[self._arrays.storage_part]
        soc_error = max((abs(read - soc) for read, soc in zip(read_soc, self._soc, strict=True)), default=0.0)
        asked_mw = readings.extra[readings.first_load :]
        on_time = abs(time_s - expected.time_s) <= ROUNDING
        if on_time and soc_error <= ROUNDING and math.dist(asked_mw, self._demand_mw) <= self._rounding_mw:
            return expected if time_s == expected.time_s else expected._replace(time_s=time_s)
        demand_mw = np.array(asked_mw, float)
        if self._all_served:
            demand_mw = np.where(np.isnan(demand_mw), readings.mw[readings.first_load :], demand_mw)
        # Off-times end at an instant, and NaN is a load whose demand has to be inferred.
        if not (on_time or self._all_served) or not demand_mw.min() >= 0:
            return None
        if not (soc_error <= self._harmless_soc or (soc_error <= SOC_ERROR and self._limits_hold(soc_error))):
            return None
        return expected._replace(time_s=time_s, demand_mw=demand_mw)

    def _limits_hold(self, soc_error: float) -> bool:
        """Whether storage is so far from empty and full that this error in its SoC changes no limit."""
        arrays, expected, stores = self._arrays, self.snapshot, self._arrays.storage_part
        stored_mj = np.maximum(
            expected.stored_mj + soc_error * np.outer([-1, 1], arrays.stores.capacity_mj), 0
        )
        low_mw, high_mw = storage_limits(arrays, expected.limits, expected.source_mw[stores], stored_mj)
        return bool((low_mw == expected.low_mw[stores]).all() and (high_mw == expected.high_mw[stores]).all())
