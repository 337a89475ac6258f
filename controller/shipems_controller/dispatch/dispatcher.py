"""Tries each proposal in its order. The first plan that passes the guard is the decision."""

import math
from collections.abc import Iterator

import numpy as np
import structlog

from shipems_controller.dispatch.constraints import Constraints
from shipems_controller.dispatch.decision import Decision, Proposal, Situation
from shipems_controller.dispatch.economy import Economy
from shipems_controller.dispatch.load_sharing import as_they_share
from shipems_controller.dispatch.prepared import Prepared
from shipems_controller.dispatch.redispatch import redispatch
from shipems_controller.forecast.swing import Swing
from shipems_controller.policies.catalogue import Entry
from shipems_controller.policies.policy import Policy, PolicyError
from shipems_controller.policies.rules import Rules
from shipems_controller.safety import guard
from shipems_controller.scheduling.scheduler import Scheduler
from shipems_controller.ship.forecast import Forecast
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Plan, PlanError, Snapshot
from shipems_controller.ship.topology import Topology

log = structlog.get_logger()

MOST_TRACEBACKS = 20
# A sound solver's short search for whole steps can lose to `rules` now and then, but not this often in a row.
LOSSES_TO_RESET = 10


class Dispatcher:
    def __init__(
        self, arrays: ShipArrays, entry: Entry, policy: Policy, scheduler: Scheduler | None, swing: Swing
    ) -> None:
        self._arrays, self._entry, self._policy, self._scheduler = arrays, entry, policy, scheduler
        self._economy = Economy(arrays, scheduler, swing) if scheduler and scheduler.commitment else None
        self._prepared, self._rules = Prepared(arrays, policy), Rules(arrays)
        self.constraints = Constraints(arrays, entry, swing, scheduler)
        self._losses = 0
        self._causes_shown: set[str] = set()

    def constrain(self, topology: Topology, snapshot: Snapshot) -> Situation:
        shown = self.constraints.shown(topology, snapshot)
        if self.constraints.pickup.closing:
            self._prepared.drop()
        return Situation(topology, snapshot, shown)

    def decide(self, situation: Situation, forecast: Forecast | None, *, solve: bool) -> Decision:
        """Unless it may `solve`, `rules` answers."""
        topology, snapshot, shown = situation
        solve &= not isinstance(self._policy, Rules)
        decision = self._first_to_pass(topology, shown, forecast, solve=solve)
        self._prepared.drop()
        plan, verdict = decision.plan, decision.verdict
        # The guard allows a rounding error beyond a limit, and the equipment may not.
        plan = plan._replace(source_mw=np.minimum(np.maximum(plan.source_mw, shown.low_mw), shown.high_mw))
        if shown.demand_mw is not snapshot.demand_mw:
            block_mw = float((snapshot.demand_mw - shown.demand_mw) @ plan.served)
            verdict = verdict._replace(imbalance_mw=verdict.imbalance_mw + block_mw)
        return decision._replace(snapshot=snapshot, plan=plan, verdict=verdict)

    def prepares_after(self, decision: Decision) -> bool:
        """While economy answers, the policy's plan would go unused."""
        return self._entry.prepares and decision.proposal != "economy"

    def prepare(
        self, topology: Topology, expected: Snapshot, last: Snapshot, forecast: Forecast | None
    ) -> None:
        if self._scheduler and self._scheduler.heavy:
            expected = self._scheduler.heavy.held_as(expected, last)
        self._prepared.begin(self.constraints.shown(topology, expected, expected=True), forecast)

    def _proposals(
        self, topology: Topology, snapshot: Snapshot, forecast: Forecast | None
    ) -> Iterator[tuple[Proposal, Plan | None]]:
        """Each is worked out only if those before it had no plan, or none that passed."""
        if self._economy:
            yield "economy", self._economy.plan(topology, snapshot)
        if self._entry.prepares:
            yield "prepared", self._prepared.fitted(topology, snapshot, forecast)
            yield "redispatch", redispatch(self._arrays, self._rules, topology, snapshot)
        self._prepared.make_way(forecast)
        yield "policy", self._policy.plan(snapshot)

    def _first_to_pass(
        self, topology: Topology, snapshot: Snapshot, forecast: Forecast | None, *, solve: bool
    ) -> Decision:
        refused, cause = None, ""
        try:
            for proposal, plan in self._proposals(topology, snapshot, forecast) if solve else ():
                if plan is None:
                    continue
                if not (decision := self._checked(topology, snapshot, plan, proposal)).verdict.violation:
                    self._losses *= proposal != "policy"
                    return decision
                refused, cause = decision, f"the solver's plan failed the guard: {decision.verdict.violation}"
        except PlanError as error:
            self._show_once(error)
            refused, cause = None, str(error)
        last_resort = self._checked(topology, snapshot, self._rules.plan(snapshot), "rules")._replace(
            cause=cause
        )
        return self._better(refused, last_resort) if refused else last_resort

    def _checked(self, topology: Topology, snapshot: Snapshot, plan: Plan, proposal: Proposal) -> Decision:
        if self._economy and proposal in ("prepared", "policy"):
            plan = self._economy.shore_first(topology, snapshot, plan)
        plan = as_they_share(self._arrays, topology, snapshot, plan)
        return Decision(
            snapshot, topology, plan, guard.check(self._arrays, topology, snapshot, plan), proposal
        )

    def _better(self, refused: Decision, rules: Decision) -> Decision:
        """Where lines leave no command that can pass, the better of the two goes out, with an alarm."""
        if rules.verdict.violation and refused.verdict.no_worse_than(
            rules.verdict, 10 * self._arrays.tolerance_mw
        ):
            return refused
        self._losses += 1
        if math.isinf(refused.verdict.overload_mw) or self._losses >= LOSSES_TO_RESET:
            self._losses = 0
            self._policy.reset()
        return rules

    def _show_once(self, error: PlanError) -> None:
        shown, cause = self._causes_shown, str(error)
        if isinstance(error, PolicyError) and cause not in shown and len(shown) < MOST_TRACEBACKS:
            shown.add(cause)
            log.error("rules answer whenever the policy fails like this", exception=error.traceback)
