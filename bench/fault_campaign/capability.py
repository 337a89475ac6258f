"""What the plant could truly do in each period, faults and all. It imports nothing from shipems."""

from itertools import accumulate

import numpy as np
from scipy.optimize import linprog

from bench.fault_campaign.faults import HEEDLESS, STUCK, UNCOUNTED, WITHDRAWN, Faults

# Storage counts for the power that it can keep up this long, which lets it ramp to rest.
LASTING_S = 5.0
# A plant could have carried a load only if it had this much to spare.
SPARE = 0.01


def beyond_ramp_mw(rise_mw, reach_mw, step_mw):
    """The most by which any stretch up to each period outran the ramp. What passed `step_mw` counts once."""
    spent_mw = accumulate(rise_mw, lambda mw, more: max(min(mw, step_mw) + more - reach_mw, 0), initial=0)
    return np.array(list(spent_mw)[1:])


class Capability:
    def __init__(self, episode, record):
        self._ship = ship = episode.ship
        self._record = record
        self._period_s, steps = ship["control"]["period_s"], len(record.commands)
        self.sources = ship["generator"] + ship["storage"]
        self.total_mw = sum(unit["max_mw"] for unit in self.sources)
        self.vital = np.array([load["vital"] for load in ship["load"]])
        self.before_mw = np.vstack([record.source_mw[:1], record.source_mw[:-1]])
        self._soc = np.vstack([[unit["initial_soc"] for unit in ship["storage"]], record.soc[:-1]])
        self.faults = Faults(episode, record)
        ends = [line[end] for line in ship["line"] for end in ("from", "to")]
        buses = sorted({device["bus"] for device in self.sources + ship["load"]} | set(ends))
        self._source_bus = np.array([buses.index(unit["bus"]) for unit in self.sources])
        own, other = (
            [buses.index(load.get(key, load["bus"])) for load in ship["load"]]
            for key in ("bus", "alternate_bus")
        )
        # For each period and load: the bus that feeds it, and the one that could.
        self.load_bus = np.where(record.alternate, other, own)
        self.spare_bus = np.where(record.alternate, own, other)
        self._ends = np.array([buses.index(bus) for bus in ends], int).reshape(-1, 2)
        self._online, self._closed = np.hsplit(record.online, [len(self.sources)])
        # For each period and bus, the lowest bus that it is joined to.
        self._island = np.tile(np.arange(len(buses)), (steps, 1))
        for _ in buses:
            for pair, closed in zip(self._ends, self._closed.T, strict=True):
                self._island[np.ix_(closed, pair)] = self._island[np.ix_(closed, pair)].min(1, keepdims=True)
        # For each period and bus, whether its island has a source on it.
        self.live = self._by_island(self._online, self._source_bus) > 0
        self._at_once_mw, self._in_time_mw = (
            np.column_stack([most_mw(at) for at in range(len(self.sources))])
            for most_mw in (self._most_at_once_mw, self._most_in_time_mw)
        )

    def joins(self, line):
        """The periods in which a line's two ends are in one island, by it or by other lines."""
        return np.equal(*self._island[:, self._ends[line]].T)

    def rated_mw(self, at):
        """The least and the most that a source may be told in each period."""
        unit = self.sources[at]
        left = self.faults.left[unit["id"]]
        if "capacity_mj" in unit:
            return -unit["max_charge_mw"] * left, unit["max_mw"] * left
        high_mw = unit["max_mw"] * np.minimum(left, self._ship["control"]["generator_load_limit"])
        return np.minimum(unit["min_mw"], high_mw), high_mw

    def energy_mj(self, at):
        """What a storage unit could give, and take, at the start of each period."""
        unit, soc = self.sources[at], self._soc[:, at - len(self._ship["generator"])]
        held_mj = (
            (soc - unit.get("soc_cutoff", unit["soc_min"])).clip(0) * unit["capacity_mj"] * unit["efficiency"]
        )
        return held_mj, (unit["soc_max"] - soc).clip(0) * unit["capacity_mj"] / unit["efficiency"]

    def ordered_mw(self, told_mw):
        """What the sources would have given with no governors to cover for a poor command."""
        return np.column_stack([self._unless(at, mw, *HEEDLESS) for at, mw in enumerate(told_mw)])

    def surplus_mw(self, source_mw):
        """For each period and bus, of its whole island."""
        return self._by_island(source_mw, self._source_bus) - self.drawn_mw()

    def beyond_all_sources_mw(self):
        """How far each bus's island drew more than governors could have given, which ends in a blackout."""
        most_mw = []
        for at, unit in enumerate(self.sources):
            rated_mw = unit["max_mw"] * self.faults.left[unit["id"]]
            if "capacity_mj" in unit:
                rated_mw = np.minimum(rated_mw, self.energy_mj(at)[0] / self._period_s)
            most_mw.append(self._unless(at, rated_mw, *STUCK))
        return self.drawn_mw() - self._by_island(np.column_stack(most_mw), self._source_bus)

    def least_mw(self, told_mw):
        """The least that the sources together could have been told in each period."""
        least_mw = []
        for at, unit in enumerate(self.sources):
            from_mw = np.fmax(self.before_mw[:, at], np.r_[np.nan, told_mw[at][:-1]])
            low_mw = np.maximum(self.rated_mw(at)[0], from_mw - unit["ramp_mw_s"] * self._period_s)
            if "capacity_mj" in unit:
                low_mw = np.maximum(low_mw, -self.energy_mj(at)[1] / LASTING_S)
            withdrawn = self.faults.during(unit["id"], *WITHDRAWN)
            least_mw.append(self._unless(at, np.where(withdrawn, told_mw[at], low_mw), *HEEDLESS))
        return sum(least_mw)

    def carries(self, step, bus, load_mw, *, at_once):
        """Whether a bus's island could feed these loads: from where it stood, or in time on generators."""
        inside = self._island[step] == self._island[step, bus]
        most_mw = (self._at_once_mw if at_once else self._in_time_mw)[step] * inside[self._source_bus]
        need_mw = np.bincount(self.load_bus[step], load_mw * (1 + SPARE), len(inside)) * inside
        if most_mw.sum() < need_mw.sum():
            return False
        lines = [at for at in np.flatnonzero(self._closed[step]) if inside[self._ends[at, 0]]]
        if not lines:
            return True
        # The unknowns are each source's power and each bus's angle.
        incidence = np.eye(len(inside))[self._ends[lines, 0]] - np.eye(len(inside))[self._ends[lines, 1]]
        flows = incidence / np.array([[self._ship["line"][at]["reactance"]] for at in lines])
        limits = np.hstack([np.zeros((len(lines), len(most_mw))), flows])
        found = linprog(
            np.zeros(limits.shape[1]),
            A_ub=np.vstack([limits, -limits]),
            b_ub=[self._ship["line"][at]["max_mw"] for at in lines] * 2,
            A_eq=np.hstack([np.eye(len(inside))[self._source_bus].T, -incidence.T @ flows]),
            b_eq=need_mw,
            bounds=[(min(mw, 0), mw) for mw in most_mw] + [(None, None)] * len(inside),
        )
        return found.status == 0

    def _most_at_once_mw(self, at):
        unit = self.sources[at]
        reach_mw, step_mw = unit["ramp_mw_s"] * self._period_s, unit.get("step_mw", 0)
        spent_mw = beyond_ramp_mw(np.diff(self.before_mw[:, at], prepend=0), reach_mw, step_mw)
        reach_mw += (step_mw - spent_mw).clip(0)
        most_mw = np.minimum(self.rated_mw(at)[1], self.before_mw[:, at] + reach_mw)
        if "capacity_mj" in unit:
            most_mw = np.minimum(most_mw, self.energy_mj(at)[0] / LASTING_S)
        return self._unless(at, most_mw, *UNCOUNTED)

    def _most_in_time_mw(self, at):
        name, most_mw = self.sources[at]["id"], self.rated_mw(at)[1] * ("capacity_mj" not in self.sources[at])
        unfit = self.faults.during(name, "trip", "fail_start", "slow_start", *UNCOUNTED)
        return np.where(unfit, self._unless(at, most_mw, *UNCOUNTED), most_mw)

    def _unless(self, at, free_mw, *kinds):
        """Under these faults and orders, a source is good for just what it gave."""
        stuck = self.faults.during(self.sources[at]["id"], *kinds)
        return np.where(stuck, self._record.source_mw[:, at], free_mw) * self._online[:, at]

    def drawn_mw(self):
        return self._by_island(self._record.demand_mw * self._record.served, self.load_bus)

    def _by_island(self, power_mw, bus):
        island = np.take_along_axis(self._island, np.broadcast_to(bus, power_mw.shape), 1)
        joined = self._island[:, :, None] == island[:, None, :]
        return (joined * power_mw[:, None, :]).sum(2)
