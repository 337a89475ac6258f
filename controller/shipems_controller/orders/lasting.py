"""What each source is good for over the time that an order may stand."""

import numpy as np

from shipems_controller.estimation.estimator import Estimator
from shipems_controller.scheduling.engines import Engines
from shipems_controller.scheduling.life import Phase
from shipems_controller.scheduling.scheduler import Scheduler
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_protocol.arrays import Floats

# Storage counts for what it can keep up for this long, in which the watch can put a set back.
LASTING_S = 1800.0
WITHDRAWING = ("stop", "out_of_service")
_AT_REST = (Phase.STANDBY, Phase.STOPPING)


def lasting_mw(
    arrays: ShipArrays, estimator: Estimator, scheduler: Scheduler | None, snapshot: Snapshot
) -> Floats:
    """Whatever its own order. A set counts if it is on the bus, or on its way, or fit to be started."""
    sets, limits = arrays.generator_part, snapshot.limits
    set_mw = np.where(snapshot.uncontrolled, snapshot.source_mw[sets], limits.generator_cap_mw)
    if scheduler:
        fit = np.array([_is_fit(scheduler.engines, at) for at in range(len(set_mw))], bool)
        fit &= scheduler.fleet.managed
        set_mw = np.where(fit & ~snapshot.online[sets], estimator.sources.standby_mw(), set_mw)
        set_mw = set_mw * scheduler.fleet.connected[snapshot.mode]
    stored_mw = snapshot.stored_mj * arrays.stores.efficiency / LASTING_S
    return np.append(set_mw, np.minimum(limits.discharge_mw, stored_mw))


def _is_fit(engines: Engines, at: int) -> bool:
    is_ready = engines.heard[at] and engines.available[at] and not (engines.manual[at] or engines.doubted(at))
    return engines.phase[at] == Phase.STARTING or (engines.phase[at] in _AT_REST and is_ready)
