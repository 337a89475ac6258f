"""One decision, with all that is needed to explain it."""

from typing import NamedTuple

from controller.lineup import Lineup
from controller.snapshot import Plan, Snapshot


class Decision(NamedTuple):
    snapshot: Snapshot
    lineup: Lineup
    plan: Plan
    # A limit that even `rules` could not keep; empty if there is none.
    fault: str
