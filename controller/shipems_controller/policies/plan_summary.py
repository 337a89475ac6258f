"""Reads the later steps of a solution into ship-wide totals."""

import numpy as np

from shipems_controller.model.stage import Stage
from shipems_controller.model.tiered_demand import Ahead
from shipems_controller.policies.policy import PlanSummary
from shipems_controller.ship.snapshot import Plan, Snapshot
from shipems_protocol.arrays import Floats, Integers
from shipems_protocol.bus.status import PlanStatus

# A continuous load counts as shed when it loses more than this share.
SHED_SHARE = 0.02


def _exposure(snapshot: Snapshot, step_fraction: Floats, worth: Floats, columns: Integers) -> Floats:
    """The share of its tier that must go before each load does, since a tier loses its cheapest first."""
    order = np.lexsort((worth, columns))
    demand_mw, tier = snapshot.demand_mw[order], columns[order]
    before_mw = np.cumsum(demand_mw) - demand_mw
    cheaper_mw = before_mw - before_mw[np.searchsorted(tier, tier)]
    own_mw = demand_mw * np.maximum(step_fraction[order], SHED_SHARE)
    exposure = np.empty(len(order))
    exposure[order] = 0.999 * (cheaper_mw + own_mw) / np.maximum(np.bincount(tier, demand_mw)[tier], 1e-300)
    return exposure


def describe(
    snapshot: Snapshot,
    plan: Plan,
    values: Floats,
    first: Stage,
    later: Stage,
    ahead: Ahead,
    worth: Floats,
    columns: Integers,
) -> PlanSummary:
    """`worth` and `columns` are each load's worth and tier at its present demand."""
    arrays, stages = first.arrays, (first, later)
    periods = np.concatenate([first.strides, later.strides, ahead.block_periods])
    offset_s = (np.cumsum(periods) - periods) * arrays.period_s
    used = periods > 1e-6

    def mean_mw(first_mw: Floats, later_mw: Floats) -> list[float]:
        return list((np.append(first_mw.sum(), later_mw.sum(1))[used] / periods[used]).tolist())

    soc = {}
    for number, kind in enumerate(arrays.stores.kinds):
        capacity_mj = arrays.stores.capacity_mj * (arrays.stores.kind == number)
        stored_mj = [
            stage.stored_mj(values) @ (capacity_mj[stage.storage_pools.first] > 0) for stage in stages
        ]
        # Each entry is the SoC as its slot begins.
        gained_mj = np.append(0, np.concatenate(stored_mj)[:-1] - snapshot.stored_mj @ (capacity_mj > 0))
        soc[str(kind)] = ((snapshot.soc @ capacity_mj + gained_mj) / capacity_mj.sum())[used].tolist()
    totals = PlanStatus(
        time_s=(snapshot.time_s + offset_s[used]).tolist(),
        demand_mw=mean_mw(snapshot.demand_mw, ahead.demand_mw),
        served_mw=mean_mw(*(stage.served.of(values) for stage in stages)),
        generator_mw=mean_mw(*(stage.generator.of(values) for stage in stages)),
        storage_mw=mean_mw(*(stage.discharge.of(values) - stage.charge.of(values) for stage in stages)),
        soc=soc,
    )
    lost = (ahead.demand_mw - later.served.of(values)) / np.maximum(ahead.demand_mw, arrays.tolerance_mw)
    shed = lost[:, columns] > _exposure(snapshot, arrays.loads.step_fraction, worth, columns)
    doomed = np.flatnonzero(shed.any(0) & (plan.served == 1) & (snapshot.demand_mw > 0))
    return PlanSummary(
        totals, {arrays.loads.ids[at]: float(offset_s[1 + shed[:, at].argmax()]) for at in doomed}
    )
