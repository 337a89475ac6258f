"""One LP, re-solved warm every step."""

from typing import NamedTuple

import numpy as np

from shipems_controller.model.dispatch import Dispatch
from shipems_controller.model.energy_price import EnergyPrice, making_room_slowly
from shipems_controller.model.pools import generator_pools, storage_pools
from shipems_controller.model.program import Program
from shipems_controller.model.rounding import Rounding
from shipems_controller.model.solver import Solution, WarmSolver
from shipems_controller.model.stage import Stage
from shipems_controller.model.steadiness import Steadiness
from shipems_controller.model.tiered_demand import TieredDemand
from shipems_controller.model.tiers import Tiers
from shipems_controller.policies.plan_summary import describe
from shipems_controller.policies.policy import PlanSummary, Policy
from shipems_controller.policies.typical import typical_snapshot
from shipems_controller.ship.forecast import Forecast
from shipems_controller.ship.limits import Limits
from shipems_controller.ship.prices import Prices
from shipems_controller.ship.reserves import reserves_for
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Plan, PlanError, Snapshot
from shipems_controller.ship.topology import Topologies, Topology
from shipems_protocol.arrays import Floats

# Ends a solve that has gone astray. The deadline itself is kept outside the solver.
SOLVE_BUDGET_S = 10.0


class Solved(NamedTuple):
    snapshot: Snapshot
    plan: Plan
    solution: Solution


class RecedingHorizon(Policy):
    """The first step has every device; later steps pool like ones; blocks beyond them follow the forecast."""

    def __init__(
        self,
        arrays: ShipArrays,
        lookahead_s: float,
        budget_s: float = SOLVE_BUDGET_S,
        strides: Floats | None = None,
    ) -> None:
        """Given the later steps' `strides`, in periods, it must be given no forecast."""
        self._arrays, self._topologies, self._budget_s = arrays, Topologies(arrays), budget_s
        self.prices = Prices(arrays, arrays.control.horizon_steps)
        self._step_value: list[float] = self.prices.value.sum(1).tolist()
        self._tiers = Tiers(arrays, self.prices)
        forecast_s = lookahead_s if strides is None else 0.0
        strides = np.ones(arrays.control.horizon_steps - 1) if strides is None else strides
        self.tiered_demand = TieredDemand(arrays, self._tiers, strides, forecast_s)
        self.program = Program()
        self.first = Dispatch(self.program, arrays, 1)
        pools = generator_pools(arrays), storage_pools(arrays)
        self.later = Stage(
            self.program,
            arrays,
            pools,
            self._tiers.bus,
            strides,
            self.tiered_demand.blocks.count,
            self.first,
        )
        # `rho` stays as the paper has it.
        self._steadiness = (
            Steadiness(self.program, self.first.served, self.first.large) if forecast_s else None
        )
        last = self.later if self.later.steps else self.first
        self._energy_price = EnergyPrice(self.program, last, self._tiers.bus) if lookahead_s else None
        self._forecast: Forecast | None = None
        self.program.finish()
        self.first.set_prices(self.prices, last=not self.later.slots)
        self.later.set_prices(self.prices, last=bool(self.later.slots))
        # A block counts as one period.
        lengths = np.concatenate([[1.0], strides, np.ones(self.tiered_demand.blocks.count)])
        self._slots_left = np.cumsum(lengths[::-1])[::-1, None]
        self.solver = WarmSolver(self.program, arrays.total_mw, budget_s)
        self._set_for: tuple[Topology, Limits] | None = None
        self.last: Solved | None = None

    def warm_up(self) -> None:
        self._relax(typical_snapshot(self._arrays, self._topologies))

    def preview(self, forecast: Forecast, rows: slice) -> None:
        if self.last:
            self.tiered_demand.preview(forecast, rows, self.last.snapshot)

    def expect(self, forecast: Forecast | None) -> None:
        self.tiered_demand.expect(forecast)
        self._forecast = forecast

    def plan(self, snapshot: Snapshot) -> Plan:
        self.solver.iterations = 0
        relaxed = self._relax(snapshot)
        step_value = self._step_value[snapshot.mode]
        rounding = Rounding(self._arrays, self.solver, self.first, snapshot)
        solution = rounding.integer_solution(relaxed, step_value)
        gap = max(relaxed.objective - solution.objective, 0) / (
            step_value * self._arrays.control.horizon_steps
        )
        plan = self.first.plan_at(0, solution.values, snapshot.demand_mw, snapshot.ceiling)
        # Where every step asks the same, each is served much as the first is.
        window_share = plan.served if self._energy_price else None
        if self._steadiness:
            tiers = self._tiers.columns(self.first.served.gain[0], snapshot.mode)[0, self.first.large]
            window = slice(self._ahead.forecast_steps), tiers
            window_share = self._steadiness.window_share(
                snapshot, self.later.served.of(solution.values)[window], self._ahead.demand_mw[window]
            )
        plan = Plan(plan.source_mw, plan.served, gap, self.solver.iterations, window_share)
        self.last = Solved(snapshot, plan, solution)
        return plan

    def _relax(self, snapshot: Snapshot) -> Solution:
        topology = self._topologies.at(snapshot)
        if (topology, snapshot.limits) != self._set_for:
            self._set_for = topology, snapshot.limits
            self.tiered_demand.feed(topology.alternate)
            self.first.set_topology(topology, snapshot.limits)
            self.later.set_topology(topology, snapshot.limits)
        reserve = reserves_for(self._arrays, topology, snapshot.limits).of(snapshot)
        if self._energy_price and snapshot.doubt == 1:
            reserve = making_room_slowly(self._arrays, snapshot, reserve)
        worth = self.prices.worth_now(snapshot)
        self.first.set_demand(snapshot.demand_mw, self.prices.timed(worth, self._slots_left[0]))
        forecast = (
            snapshot.corrected(self._forecast)
            if self._forecast and np.count_nonzero(snapshot.trusted)
            else None
        )
        if self._steadiness:
            self._steadiness.lean(snapshot, forecast, topology, self.prices, worth)
        self.first.limit_energy(snapshot, reserve)
        self.first.anchor(snapshot, reserve)
        self._ahead = self.tiered_demand.at(snapshot, forecast, snapshot.limits.generation_mw)
        self.later.served.upper[:] = self._ahead.demand_mw
        later_worth = self._ahead.worth
        if self._energy_price:
            later_worth = self._energy_price.later_worth(snapshot, self.prices, later_worth, self.later.steps)
        self.later.served.gain[:] = self.prices.timed(later_worth, self._slots_left[1:])
        self.later.set_fixed_load(snapshot.fixed_mw)
        self.later.set_block_lengths(self._ahead.block_periods)
        self.later.limit_generators(snapshot)
        self.later.limit_energy(snapshot, reserve)
        relaxed = self.solver.solve()
        if relaxed is None:
            raise PlanError("the model is infeasible")
        return relaxed

    def served_ahead_mw(self) -> Floats | None:
        if self.last is None:
            return None
        strides = self.later.strides
        served_mw = self.later.served.of(self.last.solution.values)[: len(strides)].sum(1)
        return np.repeat(served_mw / strides, strides.astype(int))

    def plan_summary(self) -> PlanSummary | None:
        if self.last is None:
            return None
        snapshot, plan, solution = self.last
        worth = self.prices.worth(snapshot.demand_mw, snapshot.mode)
        columns = self._tiers.columns(worth, snapshot.mode)[0]
        return describe(snapshot, plan, solution.values, self.first, self.later, self._ahead, worth, columns)

    def reset(self) -> None:
        self.solver = WarmSolver(self.program, self._arrays.total_mw, self._budget_s)
        self.last = None
