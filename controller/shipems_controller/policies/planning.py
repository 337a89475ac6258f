"""Gets a plan that has been through the guard: the prepared one, a new one, or that of `rules`."""

import math
from typing import NamedTuple

import structlog

from shipems_controller.policies.policy import Policy, PolicyError
from shipems_controller.policies.prepared_step import PreparedStep
from shipems_controller.policies.rules import Rules
from shipems_controller.safety import guard
from shipems_controller.safety.guard import Verdict
from shipems_controller.ship.forecast import Forecast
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
        self.by_rules_alone = isinstance(policy, Rules)
        self._losses = 0
        self._causes_shown: set[str] = set()

    def prepare(self, expected: Snapshot, forecast: Forecast | None) -> None:
        self._pass_forecast(forecast)
        self._policy.begin(expected)
        self._prepared_step = PreparedStep(self._arrays, expected, forecast)

    def plan(self, topology: Topology, snapshot: Snapshot, forecast: Forecast | None) -> CheckedPlan:
        if self.by_rules_alone:
            return self.fall_back(topology, snapshot, "")
        if prepared := self.prepared(topology, snapshot, forecast):
            return prepared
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
        step = self._prepared_step
        if not rehearsal:
            self.drop_prepared()
        if step is None or (begun := self._policy.peek() if rehearsal else self._policy.finish()) is None:
            return None
        if (plan := step.fit(begun, topology, snapshot, forecast)) is None:
            return None
        verdict = guard.check(self._arrays, topology, snapshot, plan)
        return None if verdict.violation else CheckedPlan(plan, verdict, prepared=True)
