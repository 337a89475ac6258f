"""How long a command may stand unchanged on a ship in which nothing happens, so that a study need not ask."""

import math
from dataclasses import replace

import numpy as np

from shipems_controller.controller import Controller
from shipems_controller.dispatch.decision import Decision
from shipems_controller.safety import guard
from shipems_controller.ship.reserves import reserves_for
from shipems_controller.ship.setpoint_limits import setpoint_limits
from shipems_controller.ship.snapshot import Snapshot
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Floats

# What stored energy is worth follows SoC, so a command stands for no more than this change in it.
MOST_SOC_CHANGE = 0.02
# Storage goes this share of the way to a reserve or a limit, and so is decided at every step close to one.
MOST_OF_THE_WAY = 0.5
# The energy by which a command that stands may depart from the plan, in seconds of all the loads' ratings.
MOST_OFF_PLAN_S = 0.2


class StepSkipper:
    """Each reason to decide again gives the seconds from the decision until it arises."""

    def __init__(self, controller: Controller) -> None:
        self._controller, self._arrays, self._policy = controller, controller.arrays, controller.policy
        self._estimator, self._corrector = controller.estimator, controller.corrector
        self._scheduler, self._switchboards = controller.scheduler, controller.switchboards

    def skip(self, most_steps: int) -> int:
        """How many of the next steps the last command stands for. What is remembered moves on to the last.

        The caller knows that for `most_steps` the plant obeys, and that only SoC changes.
        """
        controller, outbox = self._controller, self._controller.outbox
        if not (most_steps and controller.entry.holds and (decision := outbox.settled)) or outbox.cause:
            return 0
        if (last := self._last_skipped(decision, most_steps)) is None:
            return 0
        steps = round((last.time_s - decision.snapshot.time_s) / self._arrays.period_s)
        controller.intake.skip(last.time_s)
        self._estimator.skip(last)
        self._corrector.skip(decision.topology, last, steps)
        if self._scheduler:
            forecast = decision.snapshot.corrected(self._corrector.forecast)
            self._scheduler.skip(decision.topology, last, forecast, steps)
        if self._switchboards:
            self._switchboards.skip(last.time_s)
        controller.reporter.skip(decision, steps)
        outbox.command = replace(outbox.command, time_s=last.time_s)
        return steps

    def _last_skipped(self, decision: Decision, most_steps: int) -> Snapshot | None:
        """The ship at the last step for which the decision stands; None if it stands for none."""
        arrays, snapshot = self._arrays, decision.snapshot
        if self._moving(decision) or not all(
            each["done"] for each in self._controller.orders.standing.values()
        ):
            return None
        for_s = min(most_steps + 1, arrays.control.horizon_steps) * arrays.period_s
        for_s = min(for_s, self._estimator.quiet_s())
        if self._scheduler:
            for_s = min(for_s, self._scheduler.quiet_s())
        if self._switchboards:
            for_s = min(for_s, self._switchboards.quiet_s())
        for_s = min(for_s, self._plan_lasts_s(decision), self._storage_lasts_s(decision))
        for_s = min(for_s, self._forecast_lasts_s(decision, for_s))
        if (steps := math.ceil(for_s / arrays.period_s - 1e-6) - 1) < 1:
            return None
        last = self._estimator.next_snapshot(snapshot, None, steps)
        # SoC moves one way, so what passes at both ends passes between them.
        return None if guard.check(arrays, decision.topology, last, decision.plan).violation else last

    def _moving(self, decision: Decision) -> bool:
        """Whether a load is switched or waits to be picked up, or a source moves at its full ramp."""
        switched = (decision.plan.served != decision.snapshot.allowed) & self._arrays.loads.stepped
        if switched.any() or self._controller.dispatcher.constraints.pickup.busy:
            return True
        moved_mw = np.abs(decision.plan.source_mw - decision.snapshot.source_mw)
        return bool((moved_mw >= self._arrays.reach_mw - self._arrays.tolerance_mw).any())

    def _plan_lasts_s(self, decision: Decision) -> float:
        """Until the policy's own plan has come to serve more or less than its first step does."""
        arrays = self._arrays
        if decision.proposal == "economy" or (ahead_mw := self._policy.served_ahead_mw()) is None:
            return math.inf
        off_mj = np.cumsum(ahead_mw - decision.plan.served @ decision.snapshot.demand_mw) * arrays.period_s
        off = np.abs(off_mj) > MOST_OFF_PLAN_S * arrays.loads.rated_mw.sum()
        return float(off.argmax() + 1) * arrays.period_s if off.any() else math.inf

    def _storage_lasts_s(self, decision: Decision) -> float:
        arrays, stores, snapshot = self._arrays, self._arrays.stores, decision.snapshot
        power_mw = decision.plan.source_mw[arrays.storage_part]
        if not (moving := np.abs(power_mw) > arrays.tolerance_mw).any():
            return math.inf
        reserve = reserves_for(arrays, decision.topology, snapshot.limits).of(snapshot)
        marks_mj = [0 * stores.span_mj, reserve.reserve_mj, stores.span_mj - reserve.room_mj, stores.span_mj]
        marks_mj += self._scheduler.marks_mj() if self._scheduler else []
        ahead_mj = (snapshot.stored_mj - np.array(marks_mj)) * np.sign(power_mw)
        way_mj = np.where(ahead_mj > 0, ahead_mj, np.inf).min(0)
        drawn_mw = np.where(power_mw > 0, power_mw / stores.efficiency, -power_mw * stores.efficiency)
        # It can stop no faster than it ramps, nor than the generators take over.
        island = decision.topology.storage_island
        together = decision.topology.total(island, np.abs(power_mw)) / self._slower_reach_mw(
            decision.topology
        )
        way_mj -= (
            drawn_mw * arrays.period_s * np.maximum(np.abs(power_mw) / stores.reach_mw, together[island]) / 2
        )
        most_mj = np.minimum(MOST_OF_THE_WAY * way_mj, MOST_SOC_CHANGE * stores.capacity_mj)
        return float((most_mj[moving] / drawn_mw[moving]).min())

    def _forecast_lasts_s(self, decision: Decision, within_s: float) -> float:
        """Until the forecast changes, or the sources would have to start on a change to meet it."""
        arrays, snapshot, topology = self._arrays, decision.snapshot, decision.topology
        forecast = snapshot.corrected(self._corrector.forecast)
        if forecast is None or (row := forecast.row_at(snapshot.time_s)) is None:
            return math.inf
        seen_s = within_s + arrays.control.horizon_steps * arrays.period_s
        demand_mw = forecast.demand_mw[row : row + math.ceil(seen_s / forecast.period_s) + 1]
        rows = (demand_mw[1:] != demand_mw[:-1]).any(1).nonzero()[0] + 1
        if not len(rows):
            return math.inf
        islands, source_mw = np.eye(topology.island_count), decision.plan.source_mw
        sources = islands[topology.source_island]
        # Changes by islands.
        rise_mw = (demand_mw[rows] - demand_mw[0]) * snapshot.trusted @ islands[topology.load_island]
        low_mw, high_mw = setpoint_limits(arrays, topology, snapshot.limits, source_mw, snapshot.stored_mj)
        beyond_mw = np.maximum(
            rise_mw - (high_mw - source_mw) @ sources, (low_mw - source_mw) @ sources - rise_mw
        )
        lead_s = 0.0
        if (beyond_mw > 0).any():
            lead_s = np.ceil((beyond_mw.clip(0) / self._slower_reach_mw(topology)).max(1)) * arrays.period_s
        return float((forecast.time_s + (row + rows) * forecast.period_s - lead_s).min()) - snapshot.time_s

    def _slower_reach_mw(self, topology: Topology) -> Floats:
        """By island: how far its generators move in a period, or its storage if that is less."""
        reach_mw = np.array(
            [
                topology.total(topology.generator_island, topology.generator_reach_mw),
                topology.total(
                    topology.storage_island, self._arrays.stores.reach_mw * topology.storage_online
                ),
            ]
        )
        return np.asarray(np.where(reach_mw > 0, reach_mw, np.inf).min(0))
