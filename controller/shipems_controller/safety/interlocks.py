"""The guard for breakers. Whoever asks, no order may close onto a fault or leave a load dark."""

import numpy as np

from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Flags


def may_close(arrays: ShipArrays, available: Flags, failed_buses: Flags) -> Flags:
    """By line."""
    return np.asarray(available & ~failed_buses[arrays.lines.from_bus] & ~failed_buses[arrays.lines.to_bus])


def leaves_all_lit(before: Topology, after: Topology) -> bool:
    """Whether each load that has a source still has one, once lines have opened and loads have moved."""
    return not (after.dark[after.load_island] > before.dark[before.load_island]).any()
