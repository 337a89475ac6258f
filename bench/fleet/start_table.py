"""The power manager to beat. It shares no code with the controller.

It starts and stops sets by load, serves loads by priority, keeps the battery as a reserve, and takes load
off while the frequency is low.
"""

import math

from shipems_protocol.bus.messages import MODE, Command

# Shares of the running sets' rating, and how long each must have held.
START_ABOVE, START_AFTER_S, STOP_BELOW, STOP_AFTER_S, MOST_LOAD = 0.85, 3.0, 0.7, 60.0, 0.95
RECLOSE_S = 30.0
# Under this share of nominal, it allows this share of the present load. The limit is eased at this rate.
LOW_FREQUENCY, CUT, EASED_PER_S = 0.975, 0.85, 0.01


class StartTable:
    def __init__(self, ship):
        self._ship, self._mode, self._seen, self._since_s = ship, ship.modes[0], {}, {}
        self._sets = {unit.id: unit for unit in ship.generators if unit.start_s is not None}
        self._run, self._failed = {name: unit.initial_online for name, unit in self._sets.items()}, set()
        self._allowed, self._cut_s, self._most_mw = {load.id: 1.0 for load in ship.loads}, {}, math.inf

    def answer(self, time_s, messages):
        for message in messages:
            self._seen |= message.body.get("devices", {})
            self._mode = message.body["mode"] if message.topic == MODE else self._mode
        ship, seen, self._time_s = self._ship, self._seen, time_s
        sagging = self._watch_frequency()
        self._switch(sum(seen[load.id]["demand_mw"] for load in ship.loads), sagging)
        online = [
            unit for unit in ship.generators if seen[unit.id]["online"] and self._run.get(unit.id, True)
        ]
        online = [unit for unit in online if unit.burns_fuel] or online
        packs = [u for u in ship.storage if seen[u.id]["online"] and seen[u.id]["soc"] > u.soc_min + 0.02]
        sets_mw, packs_mw = (MOST_LOAD * sum(unit.max_mw for unit in units) for units in (online, packs))
        load_mw, limits_mw = self._serve(min(sets_mw + packs_mw, self._most_mw))
        return Command(
            time_s,
            _shared(ship.generators, online, min(load_mw, sets_mw)),
            _shared(ship.storage, packs, max(load_mw - sets_mw, 0)),
            dict(self._allowed),
            3 * ship.control.period_s,
            "optimal",
            run=dict(self._run),
            limit_mw=limits_mw,
        )

    def _held_s(self, what, holds):
        self._since_s[what] = self._since_s.get(what, self._time_s) if holds else self._time_s
        return self._time_s - self._since_s[what]

    def _watch_frequency(self):
        ship, seen = self._ship, self._seen
        if any(0 < each.get("hz", 0) < LOW_FREQUENCY * ship.nominal_hz for each in seen.values()):
            self._most_mw = CUT * sum(seen[load.id]["mw"] for load in ship.loads)
            return True
        self._most_mw += EASED_PER_S * ship.control.period_s * sum(u.max_mw for u in self._sets.values())
        return False

    def _switch(self, demand_mw, sagging):
        run, sets, seen = self._run, self._sets, self._seen
        for name, unit in sets.items():
            late = self._held_s(name, run[name] and not seen[name]["online"]) > 1.5 * unit.start_s
            if late or not seen[name].get("available", True):
                self._failed.add(name)
                run[name] = False
        running = [name for name in sets if run[name]]
        rating_mw, least = (
            sum(sets[name].max_mw for name in running),
            self._ship.control.min_running_in(self._mode),
        )
        high = self._held_s("high", least and demand_mw > START_ABOVE * rating_mw) >= START_AFTER_S
        waiting = any(not seen[name]["online"] for name in running)
        if high or len(running) < least or (sagging and not waiting):
            standby = sorted((name for name in sets if not run[name]), key=self._failed.__contains__)
            if standby := [name for name in standby if seen[name].get("available", True)]:
                run[standby[0]], self._since_s["high"] = True, self._time_s
        last = sets[running[-1]] if len(running) > least and not sagging else None
        low_s = self._held_s("low", last and demand_mw < STOP_BELOW * (rating_mw - last.max_mw))
        if last and low_s > max(STOP_AFTER_S, last.min_run_s):
            run[last.id], self._since_s["low"] = False, self._time_s

    def _serve(self, supply_mw):
        """Returns the load that is let on, and each drive's limit, with its share of what is left over."""
        left_mw, drives_mw = supply_mw, {}
        for load in sorted(
            self._ship.loads, key=lambda load: (not load.is_vital_in(self._mode), -load.weight)
        ):
            demand_mw = self._seen[load.id]["demand_mw"]
            given_mw = min(demand_mw, max(left_mw, 0))
            if load.steps:
                level = math.floor(load.steps * (given_mw / demand_mw if demand_mw else 1)) / load.steps
                if level < self._allowed[load.id] and not load.is_vital_in(self._mode):
                    self._cut_s[load.id] = self._time_s
                elif self._time_s < self._cut_s.get(load.id, -math.inf) + RECLOSE_S:
                    level = self._allowed[load.id]
                self._allowed[load.id], given_mw = level, level * demand_mw
            else:
                drives_mw[load.id] = max(given_mw, 0)
            left_mw -= given_mw
        return supply_mw - left_mw, {name: mw + left_mw / len(drives_mw) for name, mw in drives_mw.items()}


def _shared(units, among, total_mw):
    rating_mw = sum(unit.max_mw for unit in among)
    return {unit.id: total_mw * unit.max_mw / rating_mw if unit in among else 0.0 for unit in units}
