"""What the status says of starts, stops and the schedule."""

from collections.abc import Iterator

import numpy as np

from shipems_controller.policies.policy import PlanSummary
from shipems_controller.reporting.alarms import named
from shipems_controller.scheduling.engines import WHY_TEXT, Why
from shipems_controller.scheduling.scheduler import Scheduler
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.arrays import Flags
from shipems_protocol.bus.status import Alarm, PlanStatus, Status

# A want of reserve that passes sooner is no alarm.
EXPOSED_S = 10.0


def stopped_in_order(arrays: ShipArrays, scheduler: Scheduler | None) -> Flags:
    """The generators for which being off the bus is no fault."""
    if scheduler is None:
        return np.zeros(len(arrays.generators.ids), bool)
    fleet, states = scheduler.fleet, map(scheduler.engines.state, range(len(arrays.generators.ids)))
    sound = np.array([state not in ("tripped", "unavailable") for state in states], bool)
    return np.asarray(fleet.shore | (fleet.managed & sound))


def add_engines(status: Status, arrays: ShipArrays, scheduler: Scheduler) -> None:
    engines, managed = scheduler.engines, np.flatnonzero(scheduler.fleet.managed).tolist()
    for at in managed:
        generator = status["generators"][arrays.generators.ids[at]]
        generator["state"], generator["why"] = engines.state(at), WHY_TEXT[Why(engines.why[at])]
        generator["running_h"] = engines.running_s[at] / 3600
    if managed:
        status["starts_ahead"] = scheduler.commitment.switches_ahead() if scheduler.commitment else []
        status["alarms"].extend(_alarms(arrays, scheduler))
    for at in np.flatnonzero(scheduler.heavy.waiting).tolist() if scheduler.heavy else ():
        status["loads"][arrays.loads.ids[at]]["reason"] = "asking"


def _alarms(arrays: ShipArrays, scheduler: Scheduler) -> Iterator[Alarm]:
    engines, ids = scheduler.engines, arrays.generators.ids
    doubted = np.array([engines.doubted(at) for at in range(len(ids))]) & scheduler.fleet.managed
    why = np.array(engines.why)
    yield from named("start_failed", "Did not start", ids, doubted & (why == Why.FAILED))
    yield from named("stop_failed", "Did not stop", ids, doubted & (why == Why.STUCK))
    if scheduler.exposed_s >= EXPOSED_S:
        text = "Vital loads may not survive the loss of a set, and there is no other to start"
        yield Alarm(code="no_reserve", text=text)


def schedule_summary(arrays: ShipArrays, scheduler: Scheduler, time_s: float) -> PlanSummary | None:
    """The schedule as the plan ahead, as far as the look-ahead goes."""
    commitment, stores = scheduler.commitment, arrays.stores
    if commitment is None or (schedule := commitment.schedule) is None:
        return None
    in_s = np.maximum(schedule.edges_s[:-1] - scheduler.engines.clock_s, 0)
    shown = slice(commitment.block(), int(in_s.searchsorted(arrays.control.lookahead_s, "right")))
    held_mj = schedule.stored_mj[shown] + stores.soc_min * stores.capacity_mj
    plan = PlanStatus(
        time_s=(time_s + in_s[shown]).tolist(),
        demand_mw=schedule.demand_mw[shown].tolist(),
        served_mw=schedule.demand_mw[shown].tolist(),
        generator_mw=schedule.generator_mw[shown].tolist(),
        storage_mw=(schedule.demand_mw - schedule.generator_mw)[shown].tolist(),
        soc={
            str(kind): (held_mj @ (stores.kind == at) / (stores.capacity_mj @ (stores.kind == at))).tolist()
            for at, kind in enumerate(stores.kinds)
        },
    )
    return PlanSummary(plan, {})
