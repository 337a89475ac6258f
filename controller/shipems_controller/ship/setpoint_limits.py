"""The setpoints open to each source: power, ramp and SoC limits taken together."""

import math
from typing import NamedTuple

import numpy as np

from shipems_controller.ship.limits import Limits
from shipems_controller.ship.ship_arrays import ShipArrays, each_of
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Floats


class SetpointLimits(NamedTuple):
    low_mw: Floats
    high_mw: Floats


def generator_limits(
    limits: Limits, power_mw: Floats, reach_mw: Floats, step_mw: Floats | None = None
) -> SetpointLimits:
    """The least and most within reach. One that is under its minimum is brought up along its ramp.

    `step_mw` is how far beyond its ramp each may fall, and rise.
    """
    down_mw, up_mw = power_mw - reach_mw, power_mw + reach_mw
    least_mw, most_mw = (down_mw, up_mw) if step_mw is None else (down_mw - step_mw[0], up_mw + step_mw[1])
    return SetpointLimits(
        np.minimum(np.maximum(limits.generator_min_mw, least_mw), up_mw),
        np.minimum(np.maximum(limits.generator_cap_mw, down_mw), most_mw),
    )


def stoppable_mw(energy_mj: float, reach_mw: float, period_s: float) -> float:
    """The most power that can flow for a period and then ramp to 0 within the energy given."""
    in_reaches = energy_mj / (period_s * reach_mw)
    periods = (math.sqrt(0.25 + 2 * in_reaches) + 0.5) // 1
    return reach_mw * (in_reaches / periods + (periods - 1) / 2)


def each_stoppable_mw(energy_mj: Floats, reach_mw: Floats, period_s: float) -> Floats:
    return np.array([stoppable_mw(mj, mw, period_s) for mj, mw in each_of(energy_mj, reach_mw)])


def storage_limits(
    arrays: ShipArrays, limits: Limits, power_mw: Floats, stored_mj: Floats, step_mw: Floats | None = None
) -> tuple[list[float], list[float]]:
    """The least and most of each unit. Power and SoC limits outrank the ramp."""
    stores, period_s, low_mw, high_mw = arrays.stores, arrays.period_s, [], []
    falls_mw = stores.reach_mw if step_mw is None else stores.reach_mw + step_mw[0]
    rises_mw = stores.reach_mw if step_mw is None else stores.reach_mw + step_mw[1]
    for mw, fall_mw, rise_mw, mj, span_mj, efficiency, reach_mw, discharge_mw, charge_mw in each_of(
        power_mw, falls_mw, rises_mw, stored_mj, stores.span_mj, stores.efficiency, stores.reach_mw,
        limits.discharge_mw, limits.charge_mw,
    ):  # fmt: skip
        most_mw = min(stoppable_mw(mj * efficiency, reach_mw, period_s), discharge_mw)
        least_mw = -min(stoppable_mw(max(span_mj - mj, 0.0) / efficiency, reach_mw, period_s), charge_mw)
        low_mw.append(min(max(mw - fall_mw, least_mw), most_mw))
        high_mw.append(min(max(mw + rise_mw, least_mw), most_mw))
    return low_mw, high_mw


def setpoint_limits(
    arrays: ShipArrays,
    topology: Topology,
    limits: Limits,
    source_mw: Floats,
    stored_mj: Floats,
    step_mw: Floats | None = None,
) -> SetpointLimits:
    sets, units = arrays.generator_part, arrays.storage_part
    sets_mw, units_mw = (None, None) if step_mw is None else (step_mw[:, sets], step_mw[:, units])
    generators = generator_limits(limits, source_mw[sets], topology.generator_reach_mw, sets_mw)
    low_mw, high_mw = storage_limits(arrays, limits, source_mw[units], stored_mj, units_mw)
    return SetpointLimits(
        np.array([*generators.low_mw.tolist(), *low_mw]), np.array([*generators.high_mw.tolist(), *high_mw])
    )
