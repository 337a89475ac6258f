"""What the fit is given, and the faults that it can name."""

from enum import IntEnum
from typing import Any, Literal, NamedTuple

from shipems_protocol.arrays import Flags, Floats, Integers


class Group(IntEnum):
    """With no frequency to measure it, the sources of one group share a take-up by their ratings."""

    ENGINES = 0
    STORAGE = 1
    SHORE = 2
    ISOCHRONOUS = 3
    # It keeps to its setpoint, or has none.
    NONE = 4


class Fault(NamedTuple):
    kind: Literal["unit", "meter", "load", "line"]
    # The place of the source, or of the line.
    at: int = -1


class Evidence(NamedTuple):
    """Arrays cover all the ship's sources, until those for its buses."""

    group: Integers
    is_set: Flags
    rating_mw: Floats
    # Rating / droop; 0 for a source with no droop, or that is not in droop now.
    gain_mw: Floats
    # Those that take orders, and of them the ones whose meters are believed.
    ordered: Flags
    judged: Flags
    power_mw: Floats
    # The least and most of the setpoints that it may be answering.
    told_low_mw: Floats
    told_high_mw: Floats
    # The ends of its range, as far as they are known.
    least_mw: Floats
    most_mw: Floats
    # Standard deviations: of how it follows a setpoint, and of its reading as a measure of this instant.
    following_mw: Floats
    metering_mw: Floats
    # What its engine or cells have added since its last reading, beyond following the frequency.
    moved_mw: Floats
    # The age of its learned ceiling, and of its floor; infinite with none.
    limited_s: Floats
    false_alarms: Floats
    # At each bus: supply less metered load, less what was unexplained when all was last settled;
    # its change since the last step; and the variance that the loads' meters give it.
    balance_mw: Floats
    balance_moved_mw: Floats
    balance_variance: Floats
    # What was unexplained then.
    unexplained_mw: Floats
    # Whether a load's meter is known to be wrong, or a device is silent.
    excused: bool

    def of(self, sources: Integers, buses: Flags) -> "Evidence":
        """For a part of the ship."""
        first_bus = self._fields.index("balance_mw")
        parts: list[Any] = list(self)
        parts[:first_bus] = [each.take(sources, axis=-1) for each in parts[:first_bus]]
        parts[first_bus:-1] = [each[buses] for each in parts[first_bus:-1]]
        return Evidence(*parts)
