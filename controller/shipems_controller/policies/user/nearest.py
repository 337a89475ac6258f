"""The sound command nearest to one that is not, as a programme of one step.

In order, it keeps the balance and the lines, serves vital loads, leaves other loads as they were asked for,
and moves the sources least. Each aim is worth far more than the next.
"""

from collections.abc import Iterator

import numpy as np

from shipems_controller.model.milp import Milp
from shipems_controller.model.program import Program
from shipems_controller.model.solver import WarmSolver
from shipems_controller.ship.prices import Prices
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Plan, PlanError, Snapshot
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Floats

# For each MW. Shedding costs from 1 to 2 by the load's worth, and VITAL times that for a vital one.
IMBALANCE, VITAL, RAISING, STORAGE, GENERATOR = 1e7, 1e3, 3.0, 1.1e-3, 1e-3
# Only a search that has gone wrong meets this; the daemon keeps its own deadline.
TIME_LIMIT_S = 2.0
# Of a step.
WHOLE = 1e-6


class Nearest:
    """For one topology. It always has a solution, since any bus may be left out of balance."""

    def __init__(self, arrays: ShipArrays, topology: Topology) -> None:
        self._arrays, self.topology, self._prices = arrays, topology, Prices(arrays, 1)
        self._program = program = Program()
        sources, loads, buses = len(arrays.source_ids), len(arrays.loads.ids), arrays.bus_count
        self._source, self._load = program.columns(1, sources), program.columns(1, loads)
        self._up, self._down = (program.columns(1, sources + loads) for _ in range(2))
        self._short, self._spare = program.columns(1, buses), program.columns(1, buses)
        self._asked = program.rows(1, sources + loads)
        self._balance = program.rows(1, topology.island_count)
        self._flow = program.rows(1, len(arrays.lines.ids))

        program.put(self._asked.index, np.append(self._source.index, self._load.index), 1)
        program.put(self._asked.index, self._up.index, -1)
        program.put(self._asked.index, self._down.index, 1)
        # Rounding leaves factors of 1e-17, which HiGHS warns of.
        factors = np.round(topology.flow_factors, 12)
        for power, bus, sign in (
            (self._source, arrays.source_bus, 1),
            (self._load, topology.load_bus, -1),
            (self._short, np.arange(buses), 1),
            (self._spare, np.arange(buses), -1),
        ):
            program.put(self._balance.index[0, topology.bus_island[bus]], power.index, sign)
            program.put(self._flow.index.T, power.index, sign * factors[:, bus])
        program.finish()

        for block in (self._up, self._down, self._short, self._spare):
            block.upper[:] = np.inf
        self._short.gain[:] = self._spare.gain[:] = -IMBALANCE
        for block in (self._up, self._down):
            block.gain[0, arrays.generator_part], block.gain[0, arrays.storage_part] = -GENERATOR, -STORAGE
        self._up.gain[0, sources:] = -RAISING
        self._solver = WarmSolver(program, arrays.total_mw, TIME_LIMIT_S)

    def plans(self, snapshot: Snapshot, asked: Plan) -> Iterator[Plan]:
        """First a quick one. If the caller goes on, one from a full search of whole steps."""
        self._pose(snapshot, asked)
        yield self._plan(snapshot, asked, self._round_down(snapshot))
        if self._arrays.loads.stepped.any():
            self._pose(snapshot, asked)
            # Any answer that is as near as one small load will do.
            milp = Milp(self._arrays, self._program, TIME_LIMIT_S, 0.01 * self._arrays.total_mw)
            milp.require_levels(self._load, snapshot.demand_mw[None], np.zeros(self._load.shape, np.intp))
            yield self._plan(snapshot, asked, milp.solve().values)

    def _pose(self, snapshot: Snapshot, asked: Plan) -> None:
        arrays, topology, vital = self._arrays, self.topology, self._arrays.loads.vital[snapshot.mode]
        self._source.lower[:], self._source.upper[:] = snapshot.low_mw, snapshot.high_mw
        self._load.lower[:], self._load.upper[:] = 0, snapshot.demand_mw * snapshot.ceiling
        served = np.where(vital, snapshot.ceiling, asked.served)
        self._asked.fix(np.append(asked.source_mw, snapshot.demand_mw * served))
        self._balance.fix(topology.total(topology.bus_island, snapshot.fixed_mw))
        fixed_flow_mw = topology.flow_factors @ snapshot.fixed_mw
        self._flow.lower[:] = fixed_flow_mw - snapshot.limits.line_mw
        self._flow.upper[:] = fixed_flow_mw + snapshot.limits.line_mw
        worth = self._prices.worth_now(snapshot)
        rank = np.argsort(np.argsort(worth, kind="stable")) / len(worth)
        self._down.gain[0, len(arrays.source_ids) :] = -(1 + rank) * np.where(vital, VITAL, 1)

    def _round_down(self, snapshot: Snapshot) -> Floats:
        """Lower each load that falls between its steps, and solve again, until none does."""
        step_mw = snapshot.demand_mw * self._arrays.loads.step_fraction
        settled = step_mw == 0
        while True:
            if (solution := self._solver.solve()) is None:
                raise PlanError("HiGHS found no command near the policy's")
            levels = self._load.of(solution.values)[0] / np.where(settled, np.inf, step_mw)
            between = np.abs(levels - np.rint(levels)) > WHOLE
            if not between.any():
                return solution.values
            whole_mw = (np.floor(levels) * step_mw)[between]
            self._load.lower[0, between] = self._load.upper[0, between] = whole_mw
            settled |= between

    def _plan(self, snapshot: Snapshot, asked: Plan, values: Floats) -> Plan:
        demand_mw = snapshot.demand_mw
        served = np.divide(self._load.of(values)[0], demand_mw, out=asked.served.copy(), where=demand_mw > 0)
        # The division must not turn a load that was left alone into one that is all but.
        for kept in (asked.served, snapshot.ceiling):
            served = np.where(np.abs(served - kept) < 1e-9, kept, served)
        return Plan(
            self._source.of(values)[0].clip(snapshot.low_mw, snapshot.high_mw),
            self._arrays.loads.nearest_level(served.clip(0, snapshot.ceiling)),
        )
