"""One decision, with all that is needed to explain it."""

from typing import NamedTuple

from shipems_controller.ship.snapshot import Plan, Snapshot
from shipems_controller.ship.topology import Topology


class Decision(NamedTuple):
    snapshot: Snapshot
    topology: Topology
    plan: Plan
    # A limit that even `rules` could not keep; empty if there is none.
    violation: str
