"""What a decision starts from, and what it comes to."""

from typing import NamedTuple

from shipems_protocol.arrays import Flags, Floats


class Snapshot(NamedTuple):
    """The ship as the controller believes it to be at one instant."""

    time_s: float
    mode: int
    # Sources and then lines.
    online: Flags
    # Generators that are silent, and so are kept where they are.
    held: Flags
    source_mw: Floats
    # The setpoints that each source can reach and sustain in this period.
    low_mw: Floats
    high_mw: Floats
    soc: Floats
    # Energy above the floor; 0 for a unit that is out of service.
    stored_mj: Floats
    demand_mw: Floats
    # The fraction that each load has now, and the most that it may be given.
    allowed: Floats
    ceiling: Floats
    # Loads whose forecast agrees with their meter.
    trusted: Flags
    # The recent peak of vital demand at each bus.
    vital_mw: Floats


class Plan(NamedTuple):
    """The first step of a policy's answer."""

    source_mw: Floats
    served: Floats
    # The surplus and shortfall, added up, that the policy found no way to avoid.
    imbalance_mw: float
    gap: float | None = None
    iterations: int = 0


class PlanError(RuntimeError):
    """A policy has no answer for this step."""
