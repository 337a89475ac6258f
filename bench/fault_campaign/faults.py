"""The periods in which each fault and order was in force. It imports nothing from shipems."""

from collections import defaultdict

import numpy as np

# Under these a source's power is not the controller's to choose, nor under the first two its governor's.
STUCK = ("stick", "full_fuel")
HEEDLESS = (*STUCK, "isochronous")
WITHDRAWN = ("stop", "out_of_service")
# A source is owed no more than it gives. One whose breaker reads open must be taken to have tripped.
UNCOUNTED = (*STUCK, *WITHDRAWN, "breaker_reads")
# These show in true readings, on any ship.
PLAIN = ("trip", "fail_start", "slow_start", "slow_stop", "isochronous", "power_factor")
# What a controller has learned of a device may outlast the fault by this long.
AFTERMATH_S = 60.0


class Faults:
    def __init__(self, episode, record):
        ship, steps = episode.ship, len(record.commands)
        period_s, sources = ship["control"]["period_s"], ship["generator"] + ship["storage"]
        self._none = np.zeros(steps, bool)
        self._rows, self._quiet = defaultdict(self._none.copy), defaultdict(self._none.copy)
        # The share of each source's rating that is left.
        self.left = {unit["id"]: np.ones(steps) for unit in sources}
        for each in episode.mishaps:
            span = slice(each.start, each.end)
            on_bus = [unit["id"] for unit in sources if unit["bus"] == each.device]
            on_bus += [line["id"] for line in ship["line"] if each.device in (line["from"], line["to"])]
            for name in (each.device, *on_bus):
                self._rows[name, each.kind][span] = True
            if each.kind == "derate":
                self.left[each.device][span] = each.value
            elif each.kind == "clog":
                self.left[each.device][span] = (
                    1 - period_s * np.arange(steps - each.start) / each.value
                ).clip(0)[: each.end - each.start]
            if not (episode.candid or each.kind in PLAIN):
                self._quiet[each.device][each.start : each.end + round(AFTERMATH_S / period_s)] = True
        for order, may_stand, _ in record.orders:
            self._rows[order.device, order.kind] |= may_stand
        # While any device keeps a fault to itself, and for a while after.
        self.deceived = np.any([self._none, *self._quiet.values()], 0)

    def during(self, device, *kinds):
        """A device on a bus that has tripped has tripped too."""
        return np.any([self._rows[device, kind] for kind in kinds], 0)

    def deceives(self, device):
        return self._quiet[device]
