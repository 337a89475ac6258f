"""The setpoints open to each source: power, ramp and SoC limits taken together."""

import numpy as np

from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Floats


def generator_limits(arrays: ShipArrays, power_mw: Floats, reach_mw: Floats) -> tuple[Floats, Floats]:
    """The least and most within reach. A generator outside its limits moves toward them at full ramp."""
    down_mw, up_mw = power_mw - reach_mw, power_mw + reach_mw
    return (
        np.minimum(np.maximum(arrays.generators.min_mw, down_mw), up_mw),
        np.minimum(np.maximum(arrays.generators.cap_mw, down_mw), up_mw),
    )


def stoppable_mw(energy_mj: Floats, reach_mw: Floats, period_s: float) -> Floats:
    """The most power that can flow for a period and then ramp to 0 within the energy given."""
    in_reaches = energy_mj / (period_s * reach_mw)
    periods = np.floor(np.sqrt(0.25 + 2 * in_reaches) + 0.5)
    return np.asarray(reach_mw * (in_reaches / periods + (periods - 1) / 2))


def storage_limits(
    arrays: ShipArrays, topology: Topology, power_mw: Floats, soc: Floats
) -> tuple[Floats, Floats, Floats]:
    """The least and most power, and the energy above the floor. SoC limits outrank the ramp."""
    stores = arrays.stores
    above_floor_mj = (soc - stores.soc_min) * stores.capacity_mj
    stored_mj = np.maximum(above_floor_mj, 0) * topology.storage_online
    room_mj = np.maximum(stores.span_mj - stored_mj, 0)
    either_way_mj = np.array([stored_mj * stores.efficiency, room_mj / stores.efficiency])
    out_mw, in_mw = stoppable_mw(either_way_mj, stores.reach_mw, arrays.period_s)
    most_mw, least_mw = np.minimum(out_mw, topology.discharge_mw), -np.minimum(in_mw, topology.charge_mw)
    return (
        np.minimum(np.maximum(power_mw - stores.reach_mw, least_mw), most_mw),
        np.minimum(np.maximum(power_mw + stores.reach_mw, least_mw), most_mw),
        stored_mj,
    )


def setpoint_limits(
    arrays: ShipArrays, topology: Topology, source_mw: Floats, soc: Floats
) -> tuple[Floats, Floats, Floats]:
    """A snapshot's `low_mw`, `high_mw` and `stored_mj`."""
    generators = generator_limits(arrays, source_mw[arrays.generator_part], topology.generator_reach_mw)
    low_mw, high_mw, stored_mj = storage_limits(arrays, topology, source_mw[arrays.storage_part], soc)
    return np.concatenate([generators[0], low_mw]), np.concatenate([generators[1], high_mw]), stored_mj
