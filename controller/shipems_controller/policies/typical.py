"""An ordinary moment for any ship, to give the solver a basis before the first telemetry."""

import numpy as np

from shipems_controller.ship.setpoint_limits import setpoint_limits
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_controller.ship.topology import Topologies

LOADING = 0.6


def typical_snapshot(arrays: ShipArrays, topologies: Topologies) -> Snapshot:
    """Everything in service, generators part loaded, and storage idle and half full."""
    generator_mw, rated_mw = LOADING * arrays.generators.cap_mw, arrays.loads.rated_mw
    online, held = (
        np.ones(len(arrays.source_ids) + len(arrays.lines.ids), bool),
        np.zeros(len(generator_mw), bool),
    )
    source_mw = np.concatenate([generator_mw, np.zeros(len(arrays.stores.ids))])
    soc, whole = (arrays.stores.soc_min + arrays.stores.soc_max) / 2, np.ones(len(rated_mw))
    low_mw, high_mw, stored_mj = setpoint_limits(arrays, topologies.of(online, held), source_mw, soc)
    demand_mw = rated_mw * min(generator_mw.sum() / rated_mw.sum(), 1)
    return Snapshot(
        0.0, 0, online, held, source_mw, low_mw, high_mw, soc, stored_mj,
        demand_mw, whole, whole, whole < 0, np.zeros(arrays.bus_count),
    )  # fmt: skip
