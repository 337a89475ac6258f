"""Stands in for the daemon's solver process, and has the same history.

Of several equally good plans, a warm-started solver returns the one nearest its last. So a replay gives
the recorded commands only if it also repeats every solve whose answer was never sent.
"""

from contextlib import suppress

from shipems_controller.policies.catalogue import make_planner
from shipems_controller.policies.policy import Planner
from shipems_controller.ship.forecast import Forecast
from shipems_controller.ship.ship_arrays import Fleet
from shipems_controller.ship.snapshot import Plan, PlanError, Snapshot
from shipems_protocol.ship.ship import Ship


class ReplayedSolver(Planner):
    def __init__(self, ship: Ship, policy: str) -> None:
        self._ship, self._policy = ship, policy
        self._forecast: Forecast | None = None
        # What is to go wrong with the next plan.
        self._mishap = ""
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
        self._planner.expect(forecast)

    def plan(self, snapshot: Snapshot) -> Plan:
        mishap, self._mishap = self._mishap, ""
        if mishap == "late":
            self._planner.plan(snapshot)
        if mishap:
            raise PlanError(f"the solver was {mishap}")
        return self._planner.plan(snapshot)

    def discredit(self) -> None:
        self._start()

    def _start(self) -> None:
        self._planner = make_planner(Fleet(self._ship), self._policy)
        with suppress(PlanError):
            self._planner.warm_up()
        self._planner.expect(self._forecast)
