"""What the controller asks of a policy."""

from typing import NamedTuple

from shipems_controller.ship.forecast import Forecast
from shipems_controller.ship.snapshot import Plan, PlanError, Snapshot
from shipems_protocol.arrays import Floats
from shipems_protocol.bus.status import PlanStatus


class PlanSummary(NamedTuple):
    """The rest of the last plan, for people to read."""

    plan: PlanStatus
    upcoming: dict[str, float]


class PolicyError(PlanError):
    """A user's policy has raised. It is asked again in the next step."""

    def __init__(self, cause: str, traceback: str) -> None:
        super().__init__(cause)
        self.traceback = traceback


class Policy:
    """A policy need only provide `plan`."""

    _begun: Plan | None = None

    def warm_up(self) -> None:
        """Do now what would otherwise slow the first `plan`."""

    def preview(self, forecast: Forecast, rows: slice) -> None:
        """A forecast that may be expected soon is coming in, in order. No plan may depend on this call."""

    def expect(self, forecast: Forecast | None) -> None:
        """Take this forecast from now on."""

    def plan(self, snapshot: Snapshot) -> Plan:
        """Raises PlanError if there is no answer."""
        raise NotImplementedError

    def begin(self, snapshot: Snapshot) -> bool:
        """Start on a plan that `finish` will hand over. False if it is in no state to."""
        try:
            self._begun = self.plan(snapshot)
        except PlanError as error:
            self._begun = None
            # Imported here, since the solver's process never logs and is 11 MB smaller without it.
            import structlog

            structlog.get_logger().warning("could not prepare the next step", cause=str(error))
        return True

    def finish(self) -> Plan | None:
        """The plan that was begun; None if it did not come."""
        return self._begun

    def served_ahead_mw(self) -> Floats | None:
        """The load that the last plan serves in each step after its first; None if it does not look ahead."""
        return None

    def plan_summary(self) -> PlanSummary | None:
        return None

    def reset(self) -> None:
        """The last plan failed the guard, so nothing kept from it should be used."""
