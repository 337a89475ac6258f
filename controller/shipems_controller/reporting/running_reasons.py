"""Why each set is on the bus now, which may no longer be why it was started."""

import math

from shipems_controller.dispatch.decision import Decision
from shipems_controller.scheduling.contingency import STOP_MARGIN
from shipems_controller.scheduling.life import LEAVING, Duty, Why
from shipems_controller.scheduling.scheduler import Scheduler
from shipems_controller.scheduling.switching import Switching

_NEEDS = {
    Why.LOAD: "the load needs it",
    Why.VITAL: "vital loads must survive a loss",
    Why.MIN_RUNNING: "no fewer sets may run",
}


def running_reasons(scheduler: Scheduler, decision: Decision) -> dict[int, str]:
    """By the place of each generator that is on the bus."""
    if scheduler.topology is None:
        return {}
    switching = scheduler.switching(scheduler.topology, decision.snapshot)
    online = scheduler.topology.generator_online.nonzero()[0].tolist()
    return {at: _reason(scheduler, switching, at) for at in online}


def _reason(scheduler: Scheduler, switching: Switching, at: int) -> str:
    engines = scheduler.engines
    if engines.manual[at] or engines.silent[at]:
        return "it is in manual control" if engines.manual[at] else "it is silent, and so is left as it is"
    if engines.duty[at] == Duty.RUN:
        return "it is ordered to run"
    if engines.phase[at] in LEAVING:
        return "it is leaving, once the others have its load"
    if need := switching.needed_for(at, STOP_MARGIN):
        return _NEEDS[need]
    if 0 < (left_s := engines.must_run_s(at)) < math.inf:
        return f"it must run for {math.ceil(left_s)} s more"
    if engines.why[at] == Why.POLICY:
        return "the policy asks for it"
    if scheduler.commitment:
        return "the schedule keeps it, for fuel or for the load ahead"
    return "the load has not stayed low enough to stop it"
