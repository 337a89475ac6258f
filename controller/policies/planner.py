"""What the controller asks of a policy."""

from typing import NamedTuple

from controller.forecast import Forecast
from controller.snapshot import Plan, Snapshot
from protocol.status import PlanStatus


class Prospect(NamedTuple):
    """The rest of the last plan, for people to read."""

    plan: PlanStatus
    upcoming: dict[str, float]


class Planner:
    """A policy need only provide `plan`."""

    def warm_up(self) -> None:
        """Do now what would otherwise slow the first `plan`."""

    def expect(self, forecast: Forecast | None) -> None:
        """Take this forecast from now on."""

    def plan(self, snapshot: Snapshot) -> Plan:
        """Raises PlanError if there is no answer."""
        raise NotImplementedError

    def prepare(self) -> None:
        """Use idle time to make the next `plan` quicker."""

    def prospect(self) -> Prospect | None:
        return None

    def discredit(self) -> None:
        """The last plan failed the guard, so nothing kept from it should be used."""
