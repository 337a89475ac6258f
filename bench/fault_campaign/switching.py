"""The checker's rules for breakers and orders."""

import numpy as np

from bench.fault_campaign.faults import WITHDRAWN
from bench.fault_campaign.record import LIMIT, VITAL, Breach, Evidence, before

# A set or a line is unloaded under this share of its rating.
UNLOADED = 0.1
# An order that nothing hinders is carried out in this long, retries included.
OBEYED_S = 120.0


class SwitchingRules(Evidence):
    def _starts(self):
        faults = self.faults
        for at, unit in enumerate(self.ship["generator"]):
            name, online = unit["id"], self.record.online[:, at]
            opened = before(online) & ~online & ~faults.during(name, "trip")
            stopped = opened & (self._told("run", unit) == 0)
            # A set that runs away is tripped, and one that shares by itself unloads itself.
            sound = ~faults.deceives(name) & ~before(faults.during(name, "isochronous"))
            carried_mw = np.fmin(self.plant.before_mw[:, at], before(self._told_mw[at]))
            # The dynamic plant records a period's mean, which lags the power at its end.
            light_mw = max(unit["min_mw"], UNLOADED * unit["max_mw"]) * (2 if self.dynamic else 1)
            loaded = carried_mw > light_mw + self.slack_mw
            yield Breach(LIMIT, "stopped under load", name, stopped & sound & loaded)
            young = self._since_s(online & ~before(online)) < unit.get("min_run_s", 0) - 1e-6
            young &= sound & ~faults.during(name, *WITHDRAWN)
            yield Breach(LIMIT, "stopped within min_run_s", name, stopped & young)
            yield Breach(LIMIT, "tripped by its protection", name, opened & ~stopped)

    def _ties(self):
        faults, first = self.faults, len(self.plant.sources)
        sharing = np.any([faults.during(unit["id"], "isochronous") for unit in self.ship["generator"]], 0)
        for at, line in enumerate(self.ship["line"]):
            name, told, closed = line["id"], self._told("closed", line), self.record.online[:, first + at]
            tripped = faults.during(name, "trip")
            onto_fault = self.answered & (told == 1) & tripped & ~faults.deceives(name)
            yield Breach(LIMIT, "told to close while unavailable", name, onto_fault)
            opened = before(closed) & ~closed & ~tripped
            yield Breach(LIMIT, "tripped by its protection", name, opened & (told != 0))
            # In a loop the other lines take its flow, and between isochronous sets no setpoint can.
            loaded = before(abs(self.record.line_mw[:, at])) > UNLOADED * line["max_mw"]
            knowable = ~self.plant.joins(at) & ~sharing & ~faults.deceived
            yield Breach(LIMIT, "opened under load", name, opened & (told == 0) & loaded & knowable)

    def _feeds(self):
        plant, record, steps = self.plant, self.record, np.arange(self.steps)
        switched = plant.sources + self.ship["line"]
        tripped = np.column_stack([self.faults.during(device["id"], "trip") for device in switched])
        untroubled = ~(tripped & before(record.online)).any(1)
        for at, load in enumerate(self.ship["load"]):
            name, count = load["id"], VITAL if load["vital"] else LIMIT
            fed, spare = (plant.live[steps, bus[:, at]] for bus in (plant.load_bus, plant.spare_bus))
            lost = before(fed & (record.served[:, at] > 0)) & ~fed
            yield Breach(count, "its bus went dead with no trip", name, lost & untroubled)
            if load["vital"]:
                left = self.answered & ~fed & spare & before(spare) & ~self.faults.during(name, "stick")
                # The dynamic plant goes dark within a period, after its command.
                left &= ~(self.dynamic & before(fed))
                # A switch that has been stuck is tried again only after a wait.
                left &= ~self.faults.deceives(name)
                yield Breach(VITAL, "left on a dead bus, though its other was live", name, left)

    def _between_feeds(self, at):
        alternate = self.record.alternate[:, at]
        return (
            self._since_s(alternate != before(alternate)) < self.ship["load"][at].get("transfer_s", 0) - 1e-6
        )

    def _orders(self):
        """One that was accepted is carried out, and stays so whichever controller is in command."""
        devices = {each["id"]: each for each in self.plant.sources + self.ship["line"] + self.ship["load"]}
        for order, _, stands in self.record.orders:
            name, device, at = order.device, devices[order.device], list(devices).index(order.device)
            hindered = self.faults.deceives(name) | self.faults.during(
                name, "trip", "stick", "fail_start", "slow_start", "slow_stop", "isochronous"
            )
            if order.kind == "shed":
                done = self._told("loads", device) == 0
            elif "start_s" in device or "close_s" in device:
                told = self._told("run" if "start_s" in device else "closed", device)
                wanted = order.kind in ("start", "close")
                done = (told == wanted) & (self.record.online[:, at] == wanted)
            else:
                # A source that stays on the bus may be called on again.
                continue
            if self.dynamic and order.kind in ("start", "close"):
                # Protection may have tripped it.
                continue
            free = stands & ~hindered
            if order.kind in ("shed", "start", "close"):
                late = self._since_s(done | ~free) > OBEYED_S
                yield Breach(LIMIT, f"the order {order.kind} was not carried out", name, late)
            # A set that is only stopped is the last resort against a blackout.
            if order.kind != "stop":
                undone = free & before(free & done) & ~done
                yield Breach(LIMIT, f"the order {order.kind} was undone", name, undone)
