"""Gets a plan that has been through the guard: one that is at hand, a new one, or that of `rules`."""

import math
from typing import NamedTuple

import structlog

from shipems_controller.policies.policy import Policy, PolicyError
from shipems_controller.policies.prepared_step import PreparedStep
from shipems_controller.policies.redispatch import Redispatch
from shipems_controller.policies.rules import Rules
from shipems_controller.safety import guard
from shipems_controller.safety.guard import Verdict
from shipems_controller.ship.forecast import Forecast
from shipems_controller.ship.prices import Prices
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Plan, PlanError, Snapshot
from shipems_controller.ship.topology import Topology

log = structlog.get_logger()

MOST_TRACEBACKS = 20
# A sound solver's short search for whole steps can lose to `rules` now and then, but not this often in a row.
LOSSES_TO_RESET = 10


class CheckedPlan(NamedTuple):
    plan: Plan
    verdict: Verdict
    # Why `rules` stood in; empty if it did not.
    cause: str = ""
    prepared: bool = False


class Planning:
    def __init__(self, arrays: ShipArrays, policy: Policy) -> None:
        self._arrays, self._policy, self._rules = arrays, policy, Rules(arrays)
        self._forecast_given: Forecast | None = None
        self._prepared_step: PreparedStep | None = None
        # Whether a trip was answered while the solver may still have been at work on the next step.
        self._unfinished = False
        self._prices = Prices(arrays, arrays.control.horizon_steps)
        self.by_rules_alone = isinstance(policy, Rules)
        self._losses = 0
        self._causes_shown: set[str] = set()

    def prepare(self, expected: Snapshot, forecast: Forecast | None) -> None:
        if self._unfinished:
            self._finish()
        self._pass_forecast(forecast)
        began = self._policy.begin(expected)
        self._prepared_step = PreparedStep(self._arrays, expected, forecast) if began else None

    def plan(self, topology: Topology, snapshot: Snapshot, forecast: Forecast | None) -> CheckedPlan:
        if self.by_rules_alone:
            return self.fall_back(topology, snapshot, "")
        checked = self._without_solving(topology, snapshot, forecast)
        self.drop_prepared()
        if checked:
            return checked
        if self._unfinished:
            self._finish()
        self._pass_forecast(forecast)
        try:
            plan = self._policy.plan(snapshot)
        except PlanError as error:
            self._show_once(error)
            return self.fall_back(topology, snapshot, str(error))
        verdict = guard.check(self._arrays, topology, snapshot, plan)
        if not verdict.violation:
            self._losses = 0
            return CheckedPlan(plan, verdict)
        cause = f"the solver's plan failed the guard: {verdict.violation}"
        fallback = self.fall_back(topology, snapshot, cause)
        # Where lines leave no command that can pass, the better of the two goes out, with an alarm.
        if fallback.verdict.violation and verdict.no_worse_than(
            fallback.verdict, 10 * self._arrays.tolerance_mw
        ):
            return CheckedPlan(plan, verdict)
        self._losses += 1
        if math.isinf(verdict.overload_mw) or self._losses >= LOSSES_TO_RESET:
            self._losses = 0
            self._policy.reset()
        return fallback

    def fall_back(self, topology: Topology, snapshot: Snapshot, cause: str) -> CheckedPlan:
        plan = self._rules.plan(snapshot)
        return CheckedPlan(plan, guard.check(self._arrays, topology, snapshot, plan), cause)

    def _show_once(self, error: PlanError) -> None:
        shown, cause = self._causes_shown, str(error)
        if isinstance(error, PolicyError) and cause not in shown and len(shown) < MOST_TRACEBACKS:
            shown.add(cause)
            log.error("rules answer whenever the policy fails like this", exception=error.traceback)

    def _pass_forecast(self, forecast: Forecast | None) -> None:
        if forecast is not self._forecast_given:
            self._forecast_given = forecast
            self._policy.expect(forecast)

    def drop_prepared(self) -> None:
        self._prepared_step = None

    def prepared(
        self, topology: Topology, snapshot: Snapshot, forecast: Forecast | None, *, rehearsal: bool = False
    ) -> CheckedPlan | None:
        """The prepared plan, if it fits. One that does not is kept for `plan`."""
        if (step := self._prepared_step) is None:
            return None
        if (begun := self._policy.peek() if rehearsal else self._finish()) is None:
            return None
        checked = self._passed(topology, snapshot, step.fit(begun, topology, snapshot, forecast))
        if checked and not rehearsal:
            self.drop_prepared()
        return checked

    def _without_solving(
        self, topology: Topology, snapshot: Snapshot, forecast: Forecast | None
    ) -> CheckedPlan | None:
        if (step := self._prepared_step) is None:
            return None
        if early := step.is_forestalled(snapshot):
            in_force = Plan(snapshot.source_mw, snapshot.allowed)
            if checked := self._redispatched(topology, snapshot, in_force, strained=False):
                self._unfinished = True
                return checked
        if checked := self.prepared(topology, snapshot, forecast):
            return checked
        if early or not (
            self._prepared_step and step.guides(snapshot, forecast) and (begun := self._finish())
        ):
            return None
        # Moving a plan that never balanced would hide a solver that has gone wrong.
        if not step.is_balanced(begun):
            return None
        return self._redispatched(
            topology, snapshot, begun, strained=step.is_strained(begun, topology, snapshot)
        )

    def _redispatched(
        self, topology: Topology, snapshot: Snapshot, plan: Plan, *, strained: bool
    ) -> CheckedPlan | None:
        moved = Redispatch(self._arrays, self._prices, topology, snapshot).of(plan, strained=strained)
        if moved and self._prepared_step and self._prepared_step.is_rash(plan, moved, snapshot):
            return None
        checked = self._passed(topology, snapshot, moved)
        # The solver knows best where to leave an imbalance.
        return None if checked is None or checked.verdict.imbalance_mw else checked

    def _passed(self, topology: Topology, snapshot: Snapshot, plan: Plan | None) -> CheckedPlan | None:
        if plan is None:
            return None
        verdict = guard.check(self._arrays, topology, snapshot, plan)
        return None if verdict.violation else CheckedPlan(plan, verdict, prepared=True)

    def _finish(self) -> Plan | None:
        self._unfinished = False
        if (begun := self._policy.finish()) is None:
            self.drop_prepared()
        return begun
