"""Why each load that is short is short."""

import numpy as np

from shipems_controller.dispatch.decision import Decision
from shipems_controller.ship.reserves import reserves_for
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.arrays import Flags
from shipems_protocol.bus.status import Reason

# Of a line's limit. Under meter noise, a plan that was prepared at the limit is sent a little below it.
FULL = 0.97


def shed_reasons(arrays: ShipArrays, decision: Decision) -> dict[int, Reason]:
    """By each shed load's place."""
    snapshot, topology, plan = decision.snapshot, decision.topology, decision.plan
    rated_mw = np.concatenate([snapshot.limits.generator_cap_mw, snapshot.limits.discharge_mw])
    spare_mw = topology.total(topology.source_island, rated_mw - plan.source_mw)
    shed = np.flatnonzero((plan.served < 1) & (snapshot.demand_mw > 0)).tolist()
    by_bus = {bus: _limit_at(arrays, decision, bus) for bus in set(decision.topology.load_bus[shed].tolist())}
    waiting = plan.served >= snapshot.ceiling
    reasons: dict[int, Reason] = {}
    for at in shed:
        limit, ample = by_bus[decision.topology.load_bus[at]]
        step_mw = snapshot.demand_mw[at] * arrays.loads.step_fraction[at]
        if limit in ("energy", "reserve") and step_mw > spare_mw[topology.load_island[at]]:
            limit = "power"
        # An off-time is the reason only once the shortage that began it is over.
        reasons[at] = (
            "off-time" if waiting[at] and (ample or _lesser_is_served(arrays, decision, at)) else limit
        )
    return reasons


def _lesser_is_served(arrays: ShipArrays, decision: Decision, load: int) -> bool:
    """Whether power that this load would outrank is going to others."""
    snapshot, topology, plan = decision.snapshot, decision.topology, decision.plan
    weight, island = arrays.loads.weight[snapshot.mode], topology.load_island[load]
    lesser = (weight < weight[load]) & (topology.load_island == island)
    return bool(
        (snapshot.demand_mw * plan.served)[lesser].sum()
        >= snapshot.demand_mw[load] * arrays.loads.step_fraction[load]
    )


def _limit_at(arrays: ShipArrays, decision: Decision, bus: int) -> tuple[Reason, bool]:
    """The limit that keeps more power from a bus, and whether its island has enough for every load."""
    snapshot, topology, plan = decision.snapshot, decision.topology, decision.plan
    generators, stores, near_mw = arrays.generator_part, arrays.storage_part, 1e-3 * arrays.total_mw
    here = topology.source_island == topology.bus_island[bus]
    loads_here = topology.load_island == topology.bus_island[bus]
    demand_mw, cap_mw = (
        snapshot.demand_mw[loads_here].sum()
        + snapshot.fixed_mw[topology.bus_island == topology.bus_island[bus]].sum(),
        snapshot.limits.generator_cap_mw[here[generators]].sum(),
    )
    spare = here & (plan.source_mw < snapshot.high_mw - near_mw)
    blocked = _blocked(arrays, decision, bus)
    for part in (generators, stores):
        if spare[part].any():
            if blocked[part][spare[part]].all():
                return "line", False
            break
    ample = demand_mw <= snapshot.high_mw[generators][here[generators]].sum()
    if demand_mw <= cap_mw and plan.source_mw[generators][here[generators]].sum() < cap_mw - near_mw:
        return "ramp", ample
    reach_mw = np.minimum(snapshot.source_mw[stores] + arrays.stores.reach_mw, snapshot.limits.discharge_mw)
    holding_back = here[stores] & (plan.source_mw[stores] < reach_mw - near_mw)
    if holding_back.any():
        reserve_mj = (
            reserves_for(arrays, topology, snapshot.limits).of(snapshot).reserve_mj[here[stores]].sum()
        )
        free_mj = snapshot.stored_mj[here[stores]].sum() - reserve_mj
        at_reserve = (
            reserve_mj > near_mw * arrays.period_s and free_mj < (demand_mw - cap_mw) * arrays.period_s
        )
        return "reserve" if at_reserve else "energy", ample
    return "ramp" if demand_mw <= cap_mw + snapshot.limits.discharge_mw[
        here[stores]
    ].sum() else "power", ample


def _blocked(arrays: ShipArrays, decision: Decision, bus: int) -> Flags:
    """The sources that could send no more to this bus without overloading a line."""
    snapshot, topology, plan = decision.snapshot, decision.topology, decision.plan
    flow_mw = topology.flow_factors @ snapshot.injections_mw(
        arrays, plan.source_mw, snapshot.demand_mw * plan.served
    )
    full = np.abs(flow_mw) >= FULL * snapshot.limits.line_mw
    push = topology.flow_factors[full] * np.sign(flow_mw[full])[:, None]
    return np.asarray((push[:, arrays.source_bus] - push[:, [bus]] > 1e-6).any(0))
