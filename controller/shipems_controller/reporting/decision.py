"""One decision, with all that is needed to explain it."""

from typing import NamedTuple

from shipems_controller.ship.snapshot import Plan, Snapshot
from shipems_controller.ship.topology import Lineup


class Decision(NamedTuple):
    snapshot: Snapshot
    lineup: Lineup
    plan: Plan
    # A limit that even `rules` could not keep; empty if there is none.
    fault: str
