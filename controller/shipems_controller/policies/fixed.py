"""`fho`: the whole mission, trips and all, as one MILP. The yardstick for every other policy."""

from collections.abc import Sequence

import numpy as np

from shipems_controller.model.dispatch import Dispatch
from shipems_controller.model.milp import Milp
from shipems_controller.model.program import Program
from shipems_controller.policies.policy import Policy
from shipems_controller.ship.limits import limits_of
from shipems_controller.ship.prices import Prices
from shipems_controller.ship.reserves import Reserve
from shipems_controller.ship.setpoint_limits import generator_limits
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Plan, Snapshot
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Flags, Floats
from shipems_protocol.errors import InputError
from shipems_protocol.names import quote
from shipems_protocol.ship.mission import Event, Mission
from shipems_protocol.ship.ship import Ship

# The search stops within this share of the mission's weighted demand.
GAP = 1e-5
# Steps times devices. At this size the solver needs several GB.
MOST_CELLS = 500_000


def _beyond_reach(ship: Ship, mission: Mission, events: Sequence[Event]) -> str:
    """What a plan that is played back blindly could not answer; empty if there is nothing."""
    found = [f"the events hold a {each.event}" for each in events if each.event not in ("trip", "restore")]
    found += [f"{quote(unit.id)} starts and stops" for unit in ship.generators if unit.start_s is not None]
    found += [f"{quote(load.id)} is a heavy consumer" for load in ship.loads if load.heavy]
    found += ["the mission feeds power back"] * bool((mission.demand_mw < 0).any())
    return found[0] if found else ""


class FixedHorizon(Policy):
    """Solves at the first step, and then plays the answer back."""

    def __init__(
        self, arrays: ShipArrays, mission: Mission, events: Sequence[Event], time_limit_s: float
    ) -> None:
        steps, switched = mission.steps(arrays.period_s), arrays.source_ids + arrays.lines.ids
        if beyond := _beyond_reach(arrays.ship, mission, events):
            raise InputError(
                f"fho plans only for trips and restores of running plant, and {beyond}; use lookahead"
            )
        if steps * (len(switched) + len(arrays.loads.ids)) > MOST_CELLS:
            raise InputError(f"fho takes at most {MOST_CELLS:,} steps times devices; shorten the mission")
        self._arrays, self._time_limit_s = arrays, time_limit_s
        time_s: Floats = arrays.period_s * np.arange(steps, dtype=np.float64)
        rows = mission.rows_at(time_s)
        self._demand_mw = mission.demand_mw[rows]
        self._modes = np.array(
            [arrays.ship.modes.index(mission.modes[row]) if mission.modes else 0 for row in rows]
        )
        self._online = np.ones((steps, len(switched)), bool)
        self._online[:, arrays.generator_part] = [unit.initial_online for unit in arrays.ship.generators]
        for event in sorted(events, key=lambda event: event.time_s):
            if event.target in switched:
                self._online[time_s >= event.time_s - 1e-9, switched.index(event.target)] = (
                    event.event == "restore"
                )
        self._plans: list[Plan] = []
        # The most that a better plan could gain, as a share of the mission's weighted demand.
        self.proven_gap: float | None = None

    def plan(self, snapshot: Snapshot) -> Plan:
        if not self._plans:
            self._solve(snapshot)
        return self._plans[round(snapshot.time_s / self._arrays.period_s)]

    def _solve(self, snapshot: Snapshot) -> None:
        arrays, steps, program = self._arrays, len(self._demand_mw), Program()
        # Knowing the whole future, it needs no margins, and so no price above them.
        prices, stage = (
            Prices(arrays, steps, reserves=False),
            Dispatch(program, arrays, steps, ceiling_account=False),
        )
        program.finish()
        stage.set_prices(prices, last=True)
        everything = np.ones_like(snapshot.online)
        snapshot = snapshot._replace(
            limits=limits_of(arrays, everything), stored_mj=arrays.stores.stored_mj(snapshot.soc)
        )
        stage.set_topology(Topology(arrays, everything, snapshot.uncontrolled), snapshot.limits)
        worth = prices.worth(self._demand_mw, self._modes)
        stage.set_demand(self._demand_mw, prices.timed(worth, np.arange(float(steps), 0, -1)[:, None]))
        no_reserve = Reserve(*np.zeros((3, len(arrays.stores.ids))))
        stage.limit_energy(snapshot, no_reserve)
        self._play_events(stage, snapshot)
        stage.anchor(snapshot, no_reserve)

        mission_value = float(prices.value[self._modes].sum())
        milp = Milp(arrays, program, self._time_limit_s, GAP * mission_value)
        # A level that can change only once in each off-time keeps that off-time.
        spell_steps = np.maximum(np.ceil(arrays.loads.min_off_s / arrays.period_s - 1e-9), 1).astype(np.intp)
        spell = np.arange(steps)[:, None] // spell_steps
        levels, stepped = milp.require_levels(stage.served, self._demand_mw, spell)
        milp.require_one_way(stage.discharge, stage.charge)
        solution = milp.solve()
        self.proven_gap = max(solution.bound - solution.objective, 0) / mission_value
        allowed = np.ones_like(self._demand_mw)
        allowed[:, stepped] = np.rint(solution.integers[levels]) / arrays.loads.steps[stepped]
        # A load that asks for nothing through a whole spell stays allowed.
        for load in stepped:
            allowed[(np.bincount(spell[:, load], self._demand_mw[:, load]) == 0)[spell[:, load]], load] = 1
        self._plans = [
            stage.plan_at(step, solution.values, self._demand_mw[step], allowed[step])._replace(
                gap=self.proven_gap
            )
            for step in range(steps)
        ]

    def _play_events(self, stage: Dispatch, snapshot: Snapshot) -> None:
        """A tripped device carries nothing, ignores its ramp in stopping, and restarts from 0."""
        arrays = self._arrays
        generators, stores, lines = (
            self._online[:, part] for part in (arrays.generator_part, arrays.storage_part, arrays.line_part)
        )
        stage.generator.lower[:], stage.generator.upper[:] = self._generator_limits(snapshot, generators)
        for block in (stage.discharge, stage.charge):
            block.upper[:] *= stores
            # The last step must leave storage able to stop.
            block.upper[-1] = np.minimum(block.upper[-1], arrays.stores.reach_mw)
        stage.flow.within(stage.flow.upper * lines)
        for block, online in (
            (stage.generator_ramp, generators[:, stage.ramped_generators]),
            (stage.storage_ramp, stores[:, stage.ramped_stores]),
            (stage.sharing.rows, generators),
            (stage.balance.rows, stores),
            (stage.across, lines[:, stage.looped]),
            (stage.joined, lines),
        ):
            block.lower[~online], block.upper[~online] = -np.inf, np.inf

    def _generator_limits(self, snapshot: Snapshot, online: Flags) -> tuple[Floats, Floats]:
        step = np.arange(len(online))[:, None]
        last_off = np.maximum.accumulate(np.where(online, -1, step))
        start_mw = snapshot.source_mw[self._arrays.generator_part] * (last_off < 0)
        generators = self._arrays.generators
        step_mw = generators.step_mw * np.array([online, online])
        return generator_limits(snapshot.limits, start_mw, (step - last_off) * generators.reach_mw, step_mw)
