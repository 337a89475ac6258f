"""A set that gives more than it is told is left on the bus, and planned around, until that does harm."""

import numpy as np

from shipems_controller.estimation.meters.frequency import IDLE
from shipems_controller.estimation.sources.monitor import SourceMonitor
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Flags, Floats

# As shares of a set's rating: it is at full fuel, or can give way no further.
FULL, LIGHT = 0.98, 0.1
# Beyond this sag, a sound set would be at full fuel too. As far the other way, the bus has power to spare.
OFF_NOMINAL = 0.003


def runaways(
    arrays: ShipArrays, topology: Topology, monitor: SourceMonitor, power_mw: Floats
) -> Flags | None:
    """The sets that cannot be brought down, and are at full fuel or drive another to reverse power."""
    if not monitor.limits.bounds:
        return None
    sets, island, governors = arrays.generator_part, topology.generator_island, monitor.governors
    rating_mw, stuck = arrays.generators.max_mw, np.isfinite(monitor.limits.ages_s()[1, sets])
    stuck &= topology.movable & (governors.knows_frequency & (governors.sag < OFF_NOMINAL))[sets]
    light = topology.total(
        island, ((power_mw[sets] < LIGHT * rating_mw) & topology.generator_online).astype(float)
    )
    driven = topology.total(island, (power_mw[sets] < -IDLE * rating_mw).astype(float))
    driving = (driven[island] > 0) | ((light[island] > 0) & (governors.sag[sets] < -OFF_NOMINAL))
    harmful = stuck & ((monitor.shaft_mw[sets] > FULL * rating_mw) | driving)
    return harmful if harmful.any() else None
