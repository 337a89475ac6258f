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


def generator_limits(limits: Limits, power_mw: Floats, reach_mw: Floats) -> SetpointLimits:
    """The least and most within reach. A generator outside its limits moves toward them at full ramp."""
    down_mw, up_mw = power_mw - reach_mw, power_mw + reach_mw
    return SetpointLimits(
        np.minimum(np.maximum(limits.generator_min_mw, down_mw), up_mw),
        np.minimum(np.maximum(limits.generator_cap_mw, down_mw), up_mw),
    )


def stoppable_mw(energy_mj: Floats, reach_mw: Floats, period_s: float) -> Floats:
    """The most power that can flow for a period and then ramp to 0 within the energy given."""
    in_reaches = energy_mj / (period_s * reach_mw)
    periods = np.floor(np.sqrt(0.25 + 2 * in_reaches) + 0.5)
    return np.asarray(reach_mw * (in_reaches / periods + (periods - 1) / 2))


def storage_limits(arrays: ShipArrays, limits: Limits, power_mw: Floats, stored_mj: Floats) -> SetpointLimits:
    """Power and SoC limits outrank the ramp."""
    stores = arrays.stores
    room_mj = np.maximum(stores.span_mj - stored_mj, 0)
    either_way_mj = np.array([stored_mj * stores.efficiency, room_mj / stores.efficiency])
    out_mw, in_mw = stoppable_mw(either_way_mj, stores.reach_mw, arrays.period_s)
    most_mw, least_mw = np.minimum(out_mw, limits.discharge_mw), -np.minimum(in_mw, limits.charge_mw)
    return SetpointLimits(
        np.minimum(np.maximum(power_mw - stores.reach_mw, least_mw), most_mw),
        np.minimum(np.maximum(power_mw + stores.reach_mw, least_mw), most_mw),
    )


def setpoint_limits(
    arrays: ShipArrays, topology: Topology, limits: Limits, source_mw: Floats, stored_mj: Floats
) -> SetpointLimits:
    generators = generator_limits(limits, source_mw[arrays.generator_part], topology.generator_reach_mw)
    stores = storage_limits(arrays, limits, source_mw[arrays.storage_part], stored_mj)
    return SetpointLimits(
        np.concatenate([generators.low_mw, stores.low_mw]),
        np.concatenate([generators.high_mw, stores.high_mw]),
    )
