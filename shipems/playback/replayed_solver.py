"""Stands in for the daemon's solver process, and has the same history.

Of several equally good plans, a warm-started solver returns the one nearest its last. So a replay gives
the recorded commands only if it also repeats every solve whose answer was never sent.
"""

from contextlib import suppress

from shipems_controller.policies.catalogue import Choice, make_policy
from shipems_controller.policies.policy import Policy
from shipems_controller.ship.forecast import Forecast
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Plan, PlanError, Snapshot
from shipems_protocol.ship.ship import Ship


class ReplayedSolver(Policy):
    def __init__(self, ship: Ship, policy_name: Choice) -> None:
        self._ship, self._policy_name = ship, policy_name
        self._forecast: Forecast | None = None
        # What is to go wrong with the next plan.
        self._mishap = ""
        # What the solver was last asked and did not answer in time.
        self._late: tuple[Snapshot, Forecast | None] | None = None
        self._start()

    def undergo(self, event: str) -> None:
        """Take an event from the recording's `solver` topic."""
        if event == "start":
            self._start()
        elif event == "lost":
            self._begun = None
        elif event in ("late", "absent"):
            self._mishap = event

    def expect(self, forecast: Forecast | None) -> None:
        self._forecast = forecast

    def plan(self, snapshot: Snapshot) -> Plan:
        mishap, self._mishap = self._mishap, ""
        if mishap != "absent" and self._late:
            with suppress(PlanError):
                self._solve(*self._late)
            self._late = None
        if mishap == "late":
            # Put off until the solver is seen to have lived: a user's policy may have hung or exited on it.
            self._late = snapshot, self._forecast
        if mishap:
            raise PlanError(f"the solver was {mishap}")
        return self._solve(snapshot, self._forecast)

    def reset(self) -> None:
        self._start()

    def _start(self) -> None:
        self._policy = make_policy(ShipArrays(self._ship), self._policy_name)
        with suppress(PlanError):
            self._policy.warm_up()
        self._late = None
        self._forecast_given: Forecast | None = None

    def _solve(self, snapshot: Snapshot, forecast: Forecast | None) -> Plan:
        if forecast is not self._forecast_given:
            self._policy.expect(forecast)
            self._forecast_given = forecast
        return self._policy.plan(snapshot)
