"""Whatever the meters say, a frequency that keeps falling means too little power."""

from typing import ClassVar

import numpy as np

from shipems_controller.estimation.meters.frequency import FROZEN_S, Frequency
from shipems_controller.estimation.sources.governors import Governors
from shipems_controller.memory import Remembering, Remembers
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Flags, Floats

# A sag is falling once it is past this, and has grown by that much a second at two readings in a row.
FALLING_SAG, FALLING_RATE = 0.012, 0.002
# From this sag until it is back to that, the plan must find this much more of the island's rating for each.
LOW, RECOVERED, RELIEF = 0.025, 0.015, 3.0
# A set that stands this share of its rating under its line, and closes less than that share of the gap in a
# step, has no more to give. With no droop given, its line is that of this one.
UNDER_LINE, CLOSING, SLACKEST_DROOP = 0.1, 0.1, 0.08


def spent_sets(governors: Governors, told_mw: Floats, power_mw: Floats, moved_mw: Floats) -> Flags:
    """In a falling frequency. To the fit, sets that fail together look like a frequency that is misread."""
    rating_mw = governors.most_mw
    gain_mw = np.where(governors.gain_mw > 0, governors.gain_mw, rating_mw / SLACKEST_DROOP)
    gap_mw = np.minimum(told_mw + gain_mw * governors.sag, rating_mw) - power_mw
    return np.asarray(governors.is_set & (gap_mw > UNDER_LINE * rating_mw) & (moved_mw < CLOSING * gap_mw))


class UnderFrequency(Remembering):
    """Arrays cover the buses. A reading that jumps once and stays is a meter's fault, and starts nothing."""

    REMEMBERS: ClassVar[Remembers] = {
        "falls": ("_falls", "buses"),
        "sagging": ("_sagging", "buses"),
        "low": ("low", "buses"),
    }

    def __init__(self, arrays: ShipArrays, frequency: Frequency) -> None:
        self._arrays, self._frequency = arrays, frequency
        self._falls, self.low = [0] * arrays.bus_count, [False] * arrays.bus_count
        # From when it is found falling, until it is back.
        self._sagging = [False] * arrays.bus_count

    def update(self, topology: Topology) -> tuple[Flags, Flags] | None:
        """Returns the buses whose frequency is falling, and those where it has yet to recover, if any."""
        frequency, falling = self._frequency, []
        for bus, (sag, age_s) in enumerate(zip(frequency.sag, frequency.age_s, strict=True)):
            if age_s == 0:
                self._falls[bus] = (self._falls[bus] + 1) * (frequency.rate[bus] > FALLING_RATE)
            falling.append(age_s == 0 and self._falls[bus] >= 2 and sag > FALLING_SAG)
            stays = self._sagging[bus] and sag > FALLING_SAG / 2 and age_s < FROZEN_S
            self._sagging[bus] = falling[-1] or (stays and not topology.dark[topology.bus_island[bus]])
            self.low[bus] = self._sagging[bus] and sag > (RECOVERED if self.low[bus] else LOW)
        return (np.array(falling), np.array(self._sagging)) if any(self._sagging) else None

    def relief_mw(self, online: Flags) -> Floats | None:
        """Planned for as load, so that sources with room give it, or loads are shed for it in their order."""
        if not any(self.low):
            return None
        arrays = self._arrays
        rating_mw = np.bincount(
            arrays.generators.bus, arrays.generators.max_mw * online[arrays.generator_part], arrays.bus_count
        )
        return np.asarray(RELIEF * rating_mw * (np.array(self._frequency.sag) - RECOVERED) * self.low)
