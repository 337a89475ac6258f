"""The setpoints open to each source: power, ramp and SoC limits taken together."""

from typing import NamedTuple

import numpy as np

from shipems_controller.ship.limits import Limits
from shipems_controller.ship.ship_arrays import ShipArrays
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


def stoppable_mw(energy_mj: Floats, reach_mw: Floats, period_s: float) -> Floats:
    """The most power that can flow for a period and then ramp to 0 within the energy given."""
    in_reaches = energy_mj / (period_s * reach_mw)
    periods = np.floor(np.sqrt(0.25 + 2 * in_reaches) + 0.5)
    return np.asarray(reach_mw * (in_reaches / periods + (periods - 1) / 2))


def storage_limits(
    arrays: ShipArrays, limits: Limits, power_mw: Floats, stored_mj: Floats, step_mw: Floats | None = None
) -> SetpointLimits:
    """Power and SoC limits outrank the ramp."""
    stores = arrays.stores
    room_mj = np.maximum(stores.span_mj - stored_mj, 0)
    either_way_mj = np.array([stored_mj * stores.efficiency, room_mj / stores.efficiency])
    out_mw, in_mw = stoppable_mw(either_way_mj, stores.reach_mw, arrays.period_s)
    most_mw, least_mw = np.minimum(out_mw, limits.discharge_mw), -np.minimum(in_mw, limits.charge_mw)
    down_mw, up_mw = (stores.reach_mw, stores.reach_mw) if step_mw is None else stores.reach_mw + step_mw
    return SetpointLimits(
        np.minimum(np.maximum(power_mw - down_mw, least_mw), most_mw),
        np.minimum(np.maximum(power_mw + up_mw, least_mw), most_mw),
    )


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
    stores = storage_limits(arrays, limits, source_mw[units], stored_mj, units_mw)
    return SetpointLimits(
        np.concatenate([generators.low_mw, stores.low_mw]),
        np.concatenate([generators.high_mw, stores.high_mw]),
    )
