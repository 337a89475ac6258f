"""What the status says of starts, stops and the schedule."""

import math
from collections.abc import Iterator

import numpy as np

from shipems_controller.alerts.findings import Finding
from shipems_controller.dispatch.decision import Decision
from shipems_controller.policies.policy import PlanSummary
from shipems_controller.reporting.running_reasons import running_reasons
from shipems_controller.reporting.worst_loss import reserve_text
from shipems_controller.scheduling.engines import Engines
from shipems_controller.scheduling.life import Duty, Phase, Why
from shipems_controller.scheduling.scheduler import Scheduler
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.bus.status import PlanStatus, SetState, Status
from shipems_protocol.ship.units import units_of

# A want of reserve that passes sooner is no alarm.
EXPOSED_S = 10.0
# Nor is a breaker that opens sooner after its order.
SLOW_STOP_S = 30.0

WHY_TEXT = {
    Why.NONE: "",
    Why.MIN_RUNNING: "too few sets were running",
    Why.LOAD: "the load needed it",
    Why.VITAL: "vital loads must survive the loss of a set",
    Why.REPLACEMENT: "another source was lost, or did not start",
    Why.HEAVY: "a heavy consumer asked for power",
    Why.SCHEDULE: "the schedule needs it for the load ahead, or to charge storage",
    Why.FUEL: "less fuel is burnt without it",
    Why.HIGH_LOAD: "the load stayed above start_above",
    Why.LOW_LOAD: "the load stayed below stop_below",
    Why.POLICY: "the policy asked",
    Why.OTHERS: "someone else switched it",
    Why.FAILED: "it did not start",
    Why.TRIPPED: "it left the bus with no order",
    Why.STUCK: "it did not stop",
    Why.NOT_READY: "it was put in manual while it started",
    Why.TURN: "like sets take turns by running hours",
    Why.RUNAWAY: "its governor ran away",
    Why.DUTY: "the operator ordered it",
    Why.DEAD_BUS: "nothing else could feed its bus",
    Why.CALLED_OFF: "the source that it was started for came on the bus",
}
_PHASE_TEXT: dict[Phase, SetState] = {
    Phase.STARTING: "starting",
    Phase.LATE: "starting",
    Phase.RUNNING: "running",
    Phase.UNLOADING: "unloading",
    Phase.STOPPING: "stopping",
}
_FAULT_TEXT: dict[Why | None, SetState] = {
    Why.FAILED: "failed",
    Why.TRIPPED: "tripped",
    Why.RUNAWAY: "tripped",
}


def state_of(engines: Engines, at: int) -> SetState:
    if engines.manual[at]:
        return "manual"
    ready: SetState = "standby" if engines.available[at] and engines.heard[at] else "unavailable"
    phase, fault = engines.phase[at], engines.fault(at)
    if fault == Why.FAILED and phase == Phase.STANDBY and not engines.wait_s(at):
        return ready
    return _PHASE_TEXT.get(phase) or _FAULT_TEXT.get(fault, ready)


def is_stopped_in_order(scheduler: Scheduler, at: int) -> bool:
    """Whether its being off the bus is no fault. Without `connected`, any unplugging may be meant."""
    engines, fleet = scheduler.engines, scheduler.fleet
    state = state_of(engines, at)
    if fleet.shore[at] and (
        state != "tripped" or engines.duty[at] == Duty.OUT or fleet.connected[:, at].all()
    ):
        return True
    return bool(fleet.managed[at]) and state not in ("tripped", "unavailable")


def add_engines(status: Status, arrays: ShipArrays, scheduler: Scheduler, decision: Decision | None) -> None:
    engines, managed = scheduler.engines, np.flatnonzero(scheduler.fleet.managed).tolist()
    why_now = running_reasons(scheduler, decision) if managed and decision else {}
    for at in managed:
        generator = status["generators"][arrays.generators.ids[at]]
        generator["state"], generator["why"] = state_of(engines, at), WHY_TEXT[engines.why[at]]
        generator["why_now"], generator["ready_in_s"] = why_now.get(at, ""), engines.wait_s(at) or None
        generator["running_h"] = engines.running_s[at] / 3600
    if managed:
        status["starts_ahead"] = scheduler.commitment.switches_ahead() if scheduler.commitment else []
    for at in np.flatnonzero(scheduler.heavy.waiting).tolist() if scheduler.heavy else ():
        status["loads"][arrays.loads.ids[at]]["reason"] = "asking"


def engine_findings(arrays: ShipArrays, scheduler: Scheduler, decision: Decision | None) -> Iterator[Finding]:
    engines, ids, managed = (
        scheduler.engines,
        arrays.generators.ids,
        scheduler.fleet.managed.nonzero()[0].tolist(),
    )
    ready, barred = [], []
    for at in managed:
        fault, phase = engines.fault(at), engines.phase[at]
        if fault == Why.FAILED:
            yield Finding("start_failed", ids[at])
        if fault == Why.STUCK or (phase == Phase.STOPPING and engines.in_phase_s[at] > SLOW_STOP_S):
            yield Finding("stop_failed", ids[at])
        if phase == Phase.STANDBY and engines.heard[at] and engines.duty[at] <= Duty.AUTO:
            if engines.available[at] and not (engines.manual[at] or engines.silent[at]):
                ready.append(at)
            elif fault != Why.TRIPPED:
                # A set that has tripped has its own alarm.
                barred.append(at)
    if barred and scheduler.topology:
        island = scheduler.topology.generator_island
        yield from (Finding("no_standby", ids[at]) for at in barred if island[at] not in island[ready])
    if scheduler.exposed_s >= EXPOSED_S:
        yield Finding("no_reserve", detail=reserve_text(arrays, decision))
    for name, mw in zip(ids, scheduler.shore.limit_mw.tolist() if scheduler.shore else (), strict=False):
        if mw < math.inf:
            text = f"The breaker of {name} keeps tripping, so it is held to {units_of(arrays.ship).power(mw)}"
            yield Finding("shore_limit", name, text)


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
