"""One decision, with all that is needed to explain it."""

from typing import Literal, NamedTuple

from shipems_controller.safety.guard import Verdict
from shipems_controller.ship.snapshot import Plan, Snapshot
from shipems_controller.ship.topology import Topology

Proposal = Literal["economy", "prepared", "redispatch", "policy", "rules"]


class Situation(NamedTuple):
    topology: Topology
    snapshot: Snapshot
    # What the proposals and the guard are shown: the snapshot, narrowed to what is wise in this step.
    shown: Snapshot


class Decision(NamedTuple):
    snapshot: Snapshot
    topology: Topology
    plan: Plan
    verdict: Verdict
    proposal: Proposal
    # Why `rules` stood in for the policy; empty if it did not.
    cause: str = ""
