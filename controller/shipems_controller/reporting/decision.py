"""One decision, with all that is needed to explain it."""

from dataclasses import dataclass

from shipems_controller.safety.guard import Verdict
from shipems_controller.ship.snapshot import Plan, Snapshot
from shipems_controller.ship.topology import Topology


@dataclass(frozen=True, slots=True)
class Decision:
    snapshot: Snapshot
    topology: Topology
    plan: Plan
    verdict: Verdict
