"""Judges an episode from the ship's figures, the commands and what the plant did.

It imports nothing from shipems, and believes nothing that a controller says of itself.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bench.fault_campaign.capability import Capability

COUNTS = NO_COMMAND, LIMIT, VITAL = "no valid command", "limit broken", "vital load lost"
# Of all the sources' ratings together.
ROUNDING, IMBALANCE, OVERLOAD = 1e-5, 0.005, 0.02
# What a controller has learned of a device may outlast the fault by this long.
AFTERMATH_S = 60.0
# Enough for each other set to fail to start, and the last to start and ramp up.
RECOVERY_S = 90.0
# Line protection trips at this overload for this long.
TRIPS_ABOVE, TRIPS_AFTER_S = 1.1, 5.0


@dataclass(frozen=True)
class Record:
    """A row for each period. Sources are the generators and then the storage units."""

    # The new command that the plant was given, as a message's fields, or None.
    commands: list[dict | None]
    # Who sent the commands that answered each period.
    senders: list[set[str]]
    source_mw: np.ndarray
    # At the end of the period.
    soc: np.ndarray
    demand_mw: np.ndarray
    served: np.ndarray
    line_mw: np.ndarray
    # The sources, and then the lines.
    online: np.ndarray


class Breach(NamedTuple):
    count: str
    rule: str
    device: str
    periods: np.ndarray


class Checker:
    def __init__(self, episode, record):
        self.ship, self.record, self.candid = episode.ship, record, episode.candid
        self.period_s = self.ship["control"]["period_s"]
        self.steps = len(record.commands)
        self.time_s = self.period_s * np.arange(self.steps)
        self.plant = Capability(episode, record)
        self.slack_mw = ROUNDING * self.plant.total_mw
        self.answered = np.array(
            [
                bool(each) and each["time_s"] == at_s
                for each, at_s in zip(record.commands, self.time_s, strict=True)
            ]
        )
        self._mishaps = episode.mishaps
        self._told_mw = [self._told("generators", unit) for unit in self.ship["generator"]]
        self._told_mw += [self._told("storage", unit) for unit in self.ship["storage"]]
        # While a device keeps a fault to itself, and for a while after.
        self.deceived = self._misbehaving(None) & (not self.candid)

    def breaches(self):
        kinds = (self._commands, self._sources, self._starts, self._loads, self._network, self._vital_loads)
        return [breach for kind in kinds for breach in kind() if breach.periods.any()]

    def _misbehaving(self, device):
        rows = np.zeros(self.steps, bool)
        for each in self._mishaps:
            if each.kind not in ("trip", "fail_start") and device in (None, each.device):
                rows[each.start : each.end + round(AFTERMATH_S / self.period_s)] = True
        return rows

    def _told(self, group, device):
        """The last command's value in each period; NaN if it had none."""
        values, last = [], np.nan
        for command in self.record.commands:
            values.append(last := command.get(group, {}).get(device["id"], np.nan) if command else last)
        return np.array(values, float)

    def _commands(self):
        lapse_s = np.maximum.accumulate(
            [each["time_s"] + each["valid_s"] if each else -np.inf for each in self.record.commands]
        )
        yield Breach(NO_COMMAND, "the command had lapsed", "", self.time_s >= lapse_s)
        mixed = np.array([len(senders) > 1 for senders in self.record.senders])
        yield Breach(LIMIT, "two controllers were obeyed in one period", "", mixed)

    def _sources(self):
        plant, slack_mw = self.plant, self.slack_mw
        for at, unit in enumerate(plant.sources):
            name, stores = unit["id"], "capacity_mj" in unit
            told_mw = self._told_mw[at]
            yield Breach(NO_COMMAND, "no setpoint", name, self.answered & ~np.isfinite(told_mw))
            # A ramp may start from what it was told or from what it did, which governors may have moved.
            reach_mw, did_mw = unit["ramp_mw_s"] * self.period_s, plant.before_mw[:, at]
            was_mw = np.r_[np.nan, told_mw[:-1]]
            floor_mw, top_mw = np.fmin(was_mw, did_mw) - reach_mw, np.fmax(was_mw, did_mw) + reach_mw
            unknown = self._misbehaving(name) & (not self.candid)
            heeded = self.answered & ~plant.stuck[name] & ~unknown & (self.time_s > 0)
            running = heeded & self.record.online[:, at]
            steep = (told_mw > top_mw + slack_mw) | (told_mw < floor_mw - slack_mw)
            # A limit that it reports binds at once, whatever its ramp.
            yield Breach(LIMIT, "ramp too steep", name, running & steep & ~plant.derate_begins[name])
            low_mw, high_mw = plant.rated_mw(at)
            over = told_mw > np.maximum(high_mw, top_mw - 2 * reach_mw) + slack_mw
            under = told_mw < np.minimum(low_mw, floor_mw + 2 * reach_mw) - slack_mw
            yield Breach(LIMIT, "setpoint beyond its limits", name, running & (over | under))
            powered = abs(told_mw) > slack_mw
            yield Breach(LIMIT, "setpoint while tripped", name, heeded & plant.tripped[name] & powered)
            if stores:
                held_mj, room_mj = plant.energy_mj(at)
                beyond = (told_mw - slack_mw > held_mj / self.period_s) | (
                    -told_mw - slack_mw > room_mj / self.period_s
                )
                yield Breach(LIMIT, "setpoint beyond its SoC limits", name, running & beyond)

    def _starts(self):
        for at, unit in enumerate(self.ship["generator"]):
            if "start_s" not in unit:
                continue
            name, online = unit["id"], self.record.online[:, at]
            before = np.r_[True, online[:-1]]
            stopped = before & ~online & ~self.plant.tripped[name]
            carried_mw = np.fmin(self.plant.before_mw[:, at], np.r_[np.nan, self._told_mw[at][:-1]])
            loaded = carried_mw > max(unit["min_mw"], 0.1 * unit["max_mw"]) + self.slack_mw
            yield Breach(LIMIT, "stopped under load", name, stopped & loaded)
            young = self._since_s(online & ~before) < unit["min_run_s"] - 1e-6
            yield Breach(LIMIT, "stopped within min_run_s", name, stopped & young)

    def _loads(self):
        for load in self.ship["load"]:
            name, told = load["id"], self._told("loads", load)
            yield Breach(NO_COMMAND, "no setpoint", name, self.answered & ~np.isfinite(told))
            yield Breach(LIMIT, "fraction outside 0 to 1", name, (told < 0) | (told > 1))
            if "steps" in load:
                level = told * load["steps"]
                yield Breach(LIMIT, "fraction between its steps", name, abs(level - level.round()) > 1e-4)
                raised = np.diff(level.round(), prepend=load["steps"]) > 0
                yield Breach(LIMIT, "restored within its off-time", name, raised & self._waiting(load))

    def _waiting(self, load):
        """Whether a load's off-time is running."""
        if "steps" not in load:
            return np.zeros(self.steps, bool)
        cut = np.diff((self._told("loads", load) * load["steps"]).round(), prepend=load["steps"]) < 0
        return (self._since_s(cut) < load["min_off_s"] - 1e-6) & ~cut

    def _network(self):
        """While a device deceives, governors cover what no controller could have known of."""
        plant, knowable = self.plant, self.answered & ~self.deceived
        ordered_mw = plant.ordered_mw(self._told_mw)
        surplus_mw, allowed_mw = plant.surplus_mw(ordered_mw), IMBALANCE * plant.total_mw
        short = knowable & (surplus_mw < -allowed_mw).any(1)
        stepped = plant.vital & ["steps" in load for load in self.ship["load"]]
        closed = (np.diff(self.record.served[:, stepped], axis=0, prepend=1) > 0).any(1)
        lacking = (surplus_mw < -self.slack_mw).any(1)
        picking_up = self._since_s(lacking & closed) < self._since_s(~lacking)
        yield Breach(LIMIT, "more load than supply", "", short & ~picking_up)
        yield Breach(LIMIT, "a vital load was closed ahead of the ramps", "", short & picking_up)
        if not self.ship["line"]:
            needless_mw = np.minimum(surplus_mw[:, 0], ordered_mw.sum(1) - plant.least_mw(self._told_mw))
            yield Breach(LIMIT, "a surplus that could be avoided", "", knowable & (needless_mw > allowed_mw))
        balanced = (abs(surplus_mw) <= self.slack_mw).all(1)
        for line, flow_mw in zip(self.ship["line"], abs(self.record.line_mw.T), strict=True):
            over = knowable & balanced & (flow_mw > line["max_mw"] + self.slack_mw)
            yield Breach(LIMIT, "line overloaded", line["id"], over)
            lasting_s = self._since_s(flow_mw <= TRIPS_ABOVE * line["max_mw"])
            yield Breach(LIMIT, "line overloaded until it would trip", line["id"], lasting_s > TRIPS_AFTER_S)

    def _vital_loads(self):
        """Each island is asked whether it could have carried all its vital loads, with no others."""
        plant, record, loads = self.plant, self.record, self.ship["load"]
        fixed = np.column_stack([plant.stuck[load["id"]] for load in loads])
        waiting = np.column_stack([self._waiting(load) for load in loads])
        owed = np.array([load["vital"] for load in loads]) & ~fixed & ~waiting
        needed_mw = record.demand_mw * np.where(owed, 1.0, record.served * (fixed | plant.vital))
        short = owed & (record.demand_mw * (1 - record.served) > 100 * self.slack_mw)
        sinking = plant.beyond_all_sources_mw() > OVERLOAD * plant.total_mw
        for at in np.flatnonzero(plant.vital):
            bus, name = plant.load_bus[at], loads[at]["id"]
            dark = sinking[:, bus] & (record.demand_mw[:, at] > 0)
            now, in_time = np.zeros((2, self.steps), bool)
            for step in np.flatnonzero(short[:, at] | dark):
                now[step] = plant.carries(step, bus, needed_mw[step], at_once=True)
                in_time[step] = plant.carries(step, bus, needed_mw[step], at_once=False)
            yield Breach(VITAL, "shed, though the sources could take it at once", name, now & short[:, at])
            yield Breach(VITAL, "its island was loaded beyond all its sources", name, now & dark)
            late = ~now & (self._since_s(~in_time) > RECOVERY_S)
            yield Breach(VITAL, "still short when a set could have been started", name, late)

    def vital_short(self):
        """The periods in which a vital load was shed, whether or not it could have been carried."""
        lacking_mw = self.record.demand_mw * (1 - self.record.served) * self.plant.vital
        return (lacking_mw > 100 * self.slack_mw).any(1)

    def _since_s(self, happened):
        return self.time_s - np.maximum.accumulate(np.where(happened, self.time_s, -np.inf))
