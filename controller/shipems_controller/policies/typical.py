"""An ordinary moment for any ship, to give the solver a basis before the first telemetry."""

import numpy as np

from shipems_controller.ship.limits import limits_of
from shipems_controller.ship.setpoint_limits import setpoint_limits
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_controller.ship.topology import Topologies

LOADING = 0.6


def typical_snapshot(arrays: ShipArrays, topologies: Topologies) -> Snapshot:
    """Everything in service, generators part loaded, and storage idle and half full."""
    generator_mw, rated_mw = LOADING * arrays.generators.cap_mw, arrays.loads.rated_mw
    online, uncontrolled = (
        np.ones(len(arrays.source_ids) + len(arrays.lines.ids), bool),
        np.zeros(len(generator_mw), bool),
    )
    source_mw = np.concatenate([generator_mw, np.zeros(len(arrays.stores.ids))])
    soc, whole = (arrays.stores.soc_min + arrays.stores.soc_max) / 2, np.ones(len(rated_mw))
    limits, stored_mj = limits_of(arrays, online), arrays.stores.stored_mj(soc)
    low_mw, high_mw = setpoint_limits(
        arrays, topologies.of(online, uncontrolled), limits, source_mw, stored_mj
    )
    demand_mw = rated_mw * min(generator_mw.sum() / rated_mw.sum(), 1)
    none_mw = np.zeros(arrays.bus_count)
    return Snapshot(
        time_s=0.0, mode=0, online=online, uncontrolled=uncontrolled, limits=limits, source_mw=source_mw,
        low_mw=low_mw, high_mw=high_mw, soc=soc, stored_mj=stored_mj, demand_mw=demand_mw, fixed_mw=none_mw,
        allowed=whole, ceiling=whole, trusted=whole < 0, vital_mw=none_mw, window_share=whole,
    )  # fmt: skip
