"""`rho-exact`: every device and every integer in every step, solved afresh. A yardstick for `rho`."""

import numpy as np

from shipems_controller.model.dispatch import Dispatch
from shipems_controller.model.milp import Milp
from shipems_controller.model.program import Program
from shipems_controller.policies.policy import Policy
from shipems_controller.ship.forecast import Forecast
from shipems_controller.ship.prices import Prices
from shipems_controller.ship.reserves import reserves_for
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Plan, Snapshot
from shipems_controller.ship.topology import Topologies

TIME_LIMIT_S = 2.0
# The search stops within this share of the window's weighted demand.
GAP = 1e-5


class ExactHorizon(Policy):
    def __init__(self, arrays: ShipArrays) -> None:
        steps = arrays.control.horizon_steps
        self._arrays, self._topologies, self._prices = arrays, Topologies(arrays), Prices(arrays, steps)
        self._program = Program()
        self._stage = Dispatch(self._program, arrays, steps)
        self._program.finish()
        self._stage.set_prices(self._prices, last=True)
        self._forecast: Forecast | None = None

    def expect(self, forecast: Forecast | None) -> None:
        self._forecast = forecast

    def plan(self, snapshot: Snapshot) -> Plan:
        arrays, stage, prices = self._arrays, self._stage, self._prices
        ahead = np.arange(stage.steps)
        demand_mw, modes = np.tile(snapshot.demand_mw, (stage.steps, 1)), np.full(stage.steps, snapshot.mode)
        if (forecast := snapshot.corrected(self._forecast)) and snapshot.trusted.any():
            rows = forecast.rows_at(snapshot.time_s + arrays.period_s * ahead[1:])
            demand_mw[1:] = np.where(snapshot.trusted, forecast.demand_mw[rows], snapshot.demand_mw)
            if (planned := forecast.modes_from(snapshot.time_s, snapshot.mode)) is not None:
                modes[1:] = planned[rows]
        worth = prices.worth(demand_mw, modes)
        worth[0] = prices.worth_now(snapshot)

        topology = self._topologies.at(snapshot)
        reserve = reserves_for(arrays, topology, snapshot.limits).of(snapshot)
        stage.set_topology(topology, snapshot.limits)
        stage.set_demand(demand_mw, prices.timed(worth, (stage.steps - ahead).astype(float)[:, None]))
        stage.limit_generators(snapshot)
        stage.limit_energy(snapshot, reserve)
        stage.anchor(snapshot, reserve)

        window_value = float(prices.value[modes].sum())
        milp = Milp(arrays, self._program, TIME_LIMIT_S, GAP * window_value)
        milp.require_levels(stage.served, demand_mw, np.broadcast_to(ahead[:, None], demand_mw.shape))
        solution = milp.solve()
        plan = stage.plan_at(0, solution.values, snapshot.demand_mw, snapshot.ceiling)
        return plan._replace(gap=max(solution.bound - solution.objective, 0) / window_value)
