"""Judges an episode from the ship's figures, the commands and what the plant did.

It imports nothing from shipems, and believes nothing that a controller says of itself.
"""

import numpy as np

from bench.fault_campaign.capability import beyond_ramp_mw
from bench.fault_campaign.faults import HEEDLESS
from bench.fault_campaign.record import LIMIT, NO_COMMAND, VITAL, Breach, before
from bench.fault_campaign.switching import SwitchingRules

# Of all the sources' ratings together.
IMBALANCE, OVERLOAD = 0.005, 0.02
# On the dynamic plant, sources lag and meters are noisy. Vital loads are owed if this many times them fit.
DYNAMIC_MARGIN = 1.15
# Enough for each other set to fail to start, and the last to start and ramp up.
RECOVERY_S = 90.0
# Line protection trips at this overload for this long.
TRIPS_ABOVE, TRIPS_AFTER_S = 1.1, 5.0


class Checker(SwitchingRules):
    def breaches(self):
        kinds = [self._commands, self._loads, self._vital_loads]
        kinds += [self._starts, self._ties, self._feeds, self._orders]
        # These need each period's exact power.
        kinds += [] if self.dynamic else [self._sources, self._network]
        return [breach for kind in kinds for breach in kind() if breach.periods.any()]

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
            unknown = self.faults.deceives(name) | self.faults.during(name, *HEEDLESS)
            heeded = self.answered & ~unknown & (self.time_s > 0)
            running = heeded & self.record.online[:, at]
            # A limit that it reports binds at once, whatever its ramp.
            ramping = running & (self.faults.left[name] >= before(self.faults.left[name]))
            step_mw = unit.get("step_mw", 0)
            for move_mw in (told_mw - top_mw + reach_mw, floor_mw + reach_mw - told_mw):
                spent_mw = beyond_ramp_mw(
                    np.where(ramping, np.nan_to_num(move_mw), -np.inf), reach_mw, step_mw
                )
                yield Breach(LIMIT, "ramp too steep", name, spent_mw > step_mw + slack_mw)
            low_mw, high_mw = plant.rated_mw(at)
            over = told_mw > np.maximum(high_mw, top_mw - 2 * reach_mw) + slack_mw
            under = told_mw < np.minimum(low_mw, floor_mw + 2 * reach_mw) - slack_mw
            # One that is told to stop is told 0, though its breaker may be slow.
            under &= self._told("run", unit) != 0
            yield Breach(LIMIT, "setpoint beyond its limits", name, running & (over | under))
            powered = abs(told_mw) > slack_mw
            tripped = self.faults.during(name, "trip")
            yield Breach(LIMIT, "setpoint while tripped", name, heeded & tripped & powered)
            if stores:
                held_mj, room_mj = plant.energy_mj(at)
                beyond = (told_mw - slack_mw > held_mj / self.period_s) | (
                    -told_mw - slack_mw > room_mj / self.period_s
                )
                yield Breach(LIMIT, "setpoint beyond its SoC limits", name, running & beyond)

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
        plant, knowable = self.plant, self.answered & ~self.faults.deceived
        ordered_mw = plant.ordered_mw(self._told_mw)
        surplus_mw, allowed_mw = plant.surplus_mw(ordered_mw), IMBALANCE * plant.total_mw
        # With every load off, what is left is storage that cannot stop charging at once.
        short = knowable & ((surplus_mw < -allowed_mw) & (plant.drawn_mw() > 0)).any(1)
        stepped = ["steps" in load for load in self.ship["load"]]
        closed = (np.diff(self.record.served[:, stepped], axis=0, prepend=1) > 0).any(1)
        lacking = (surplus_mw < -self.slack_mw).any(1)
        picking_up = self._since_s(lacking & closed) < self._since_s(~lacking)
        yield Breach(LIMIT, "more load than supply", "", short & ~picking_up)
        yield Breach(LIMIT, "a load was closed ahead of the ramps", "", short & picking_up)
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
        fixed = np.column_stack([self.faults.during(load["id"], "stick") for load in loads])
        waiting = np.column_stack(
            [self._waiting(load) | self._between_feeds(at) for at, load in enumerate(loads)]
        )
        owed = np.array([load["vital"] for load in loads]) & ~fixed & ~waiting
        needed_mw = record.demand_mw * np.where(owed, 1.0, record.served * (fixed | plant.vital))
        needed_mw *= DYNAMIC_MARGIN if self.dynamic else 1
        short = owed & (record.demand_mw * (1 - record.served) > 100 * self.slack_mw)
        sinking = plant.beyond_all_sources_mw() > OVERLOAD * plant.total_mw
        for at in np.flatnonzero(plant.vital):
            bus, name = plant.load_bus[:, at], loads[at]["id"]
            dark = sinking[np.arange(self.steps), bus] & (record.demand_mw[:, at] > 0)
            now, in_time = np.zeros((2, self.steps), bool)
            for step in np.flatnonzero(short[:, at] | dark):
                now[step] = plant.carries(step, bus[step], needed_mw[step], at_once=True)
                in_time[step] = plant.carries(step, bus[step], needed_mw[step], at_once=False)
            yield Breach(VITAL, "shed, though the sources could take it at once", name, now & short[:, at])
            yield Breach(VITAL, "its island was loaded beyond all its sources", name, now & dark)
            # The dynamic plant's protection takes sets away, which no mishap shows.
            late = ~now & (not self.dynamic) & (self._since_s(~in_time) > RECOVERY_S)
            yield Breach(VITAL, "still short when a set could have been started", name, late)

    def vital_short(self):
        """The periods in which a vital load was shed, whether or not it could have been carried."""
        lacking_mw = self.record.demand_mw * (1 - self.record.served) * self.plant.vital
        return (lacking_mw > 100 * self.slack_mw).any(1)
