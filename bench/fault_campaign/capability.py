"""What the plant could truly do in each period, faults and all. It imports nothing from shipems."""

import numpy as np
from scipy.optimize import linprog

# Storage counts for the power that it can keep up this long, which lets it ramp to rest.
LASTING_S = 5.0
# A plant could have carried a load only if it had this much to spare.
SPARE = 0.01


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
        names = [device["id"] for device in self.sources + ship["load"] + ship["line"]]
        self.tripped, self.stuck, self._unable, self.derate_begins = (
            {name: np.zeros(steps, bool) for name in names} for _ in range(4)
        )
        self._left = {name: np.ones(steps) for name in names}
        for each in episode.mishaps:
            if each.kind == "derate":
                self._left[each.device][each.start : each.end] = each.value
                self.derate_begins[each.device][each.start : each.start + 1] = True
            elif rows := {"trip": self.tripped, "stick": self.stuck, "fail_start": self._unable}.get(
                each.kind
            ):
                rows[each.device][each.start : each.end] = True
        ends = [line[end] for line in ship["line"] for end in ("from", "to")]
        buses = sorted({device["bus"] for device in self.sources + ship["load"]} | set(ends))
        self._source_bus = np.array([buses.index(unit["bus"]) for unit in self.sources])
        self.load_bus = np.array([buses.index(load["bus"]) for load in ship["load"]])
        self._ends = np.array([buses.index(bus) for bus in ends], int).reshape(-1, 2)
        self._online, self._closed = np.hsplit(record.online, [len(self.sources)])
        # For each period and bus, the lowest bus that it is joined to.
        self._island = np.tile(np.arange(len(buses)), (steps, 1))
        for _ in buses:
            for pair, closed in zip(self._ends, self._closed.T, strict=True):
                self._island[np.ix_(closed, pair)] = self._island[np.ix_(closed, pair)].min(1, keepdims=True)
        self._at_once_mw, self._in_time_mw = (
            np.column_stack([most_mw(at) for at in range(len(self.sources))])
            for most_mw in (self._most_at_once_mw, self._most_in_time_mw)
        )

    def rated_mw(self, at):
        """The least and the most that a source may be told in each period."""
        unit = self.sources[at]
        left = self._left[unit["id"]]
        if "capacity_mj" in unit:
            return -unit["max_charge_mw"] * left, unit["max_mw"] * left
        high_mw = unit["max_mw"] * np.minimum(left, self._ship["control"]["generator_load_limit"])
        return np.minimum(unit["min_mw"], high_mw), high_mw

    def energy_mj(self, at):
        """What a storage unit could give, and take, at the start of each period."""
        unit, soc = self.sources[at], self._soc[:, at - len(self._ship["generator"])]
        held_mj = (soc - unit["soc_min"]).clip(0) * unit["capacity_mj"] * unit["efficiency"]
        return held_mj, (unit["soc_max"] - soc).clip(0) * unit["capacity_mj"] / unit["efficiency"]

    def ordered_mw(self, told_mw):
        """What the sources would have given with no governors to cover for a poor command."""
        return np.column_stack([self._unless_stuck(at, mw) for at, mw in enumerate(told_mw)])

    def surplus_mw(self, source_mw):
        """For each period and bus, of its whole island."""
        return self._by_island(source_mw, self._source_bus) - self._drawn_mw()

    def beyond_all_sources_mw(self):
        """How far each bus's island drew more than governors could have given, which ends in a blackout."""
        most_mw = []
        for at, unit in enumerate(self.sources):
            rated_mw = unit["max_mw"] * self._left[unit["id"]]
            if "capacity_mj" in unit:
                rated_mw = np.minimum(rated_mw, self.energy_mj(at)[0] / self._period_s)
            most_mw.append(self._unless_stuck(at, rated_mw))
        return self._drawn_mw() - self._by_island(np.column_stack(most_mw), self._source_bus)

    def least_mw(self, told_mw):
        """The least that the sources together could have been told in each period."""
        least_mw = []
        for at, unit in enumerate(self.sources):
            from_mw = np.fmax(self.before_mw[:, at], np.r_[np.nan, told_mw[at][:-1]])
            low_mw = np.maximum(self.rated_mw(at)[0], from_mw - unit["ramp_mw_s"] * self._period_s)
            if "capacity_mj" in unit:
                low_mw = np.maximum(low_mw, -self.energy_mj(at)[1] / LASTING_S)
            least_mw.append(self._unless_stuck(at, low_mw))
        return sum(least_mw)

    def carries(self, step, bus, load_mw, *, at_once):
        """Whether a bus's island could feed these loads: from where it stood, or in time on generators."""
        inside = self._island[step] == self._island[step, bus]
        most_mw = (self._at_once_mw if at_once else self._in_time_mw)[step] * inside[self._source_bus]
        need_mw = np.bincount(self.load_bus, load_mw * (1 + SPARE), len(inside)) * inside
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
        most_mw = np.minimum(self.rated_mw(at)[1], self.before_mw[:, at] + unit["ramp_mw_s"] * self._period_s)
        if "capacity_mj" in unit:
            most_mw = np.minimum(most_mw, self.energy_mj(at)[0] / LASTING_S)
        return self._unless_stuck(at, most_mw)

    def _most_in_time_mw(self, at):
        name, most_mw = self.sources[at]["id"], self.rated_mw(at)[1] * ("capacity_mj" not in self.sources[at])
        startable = ~(self.tripped[name] | self.stuck[name] | self._unable[name])
        return np.where(startable, most_mw, self._unless_stuck(at, most_mw))

    def _unless_stuck(self, at, free_mw):
        stuck = self.stuck[self.sources[at]["id"]]
        return np.where(stuck, self._record.source_mw[:, at], free_mw) * self._online[:, at]

    def _drawn_mw(self):
        return self._by_island(self._record.demand_mw * self._record.served, self.load_bus)

    def _by_island(self, power_mw, bus):
        joined = self._island[:, :, None] == self._island[:, None, bus]
        return (joined * power_mw[:, None, :]).sum(2)
