"""A small invented plant whose equipment and meters misbehave, run against the public API."""

from collections import defaultdict, deque

import numpy as np

import shipems
from tests.plant_sim.rig import battery, generator, load, ship_of

# Each is the demand of the drive over time.
STEADY, HEAVY = (lambda t: 1.6), (lambda t: 3.0)


def swinging(t):
    return 2.0 + np.sin(t / 6)


def tug(batteries=1, generators=2, soc=0.6, capacity_mj=4000.0, ramp_mw_s=0.2):
    """Generators of 2 MW and batteries of 1.5 MW, for 1 MW of vital load, a drive and 0.8 MW of hotel."""
    return ship_of(
        [generator(f"g{at + 1}", 2.0, ramp_mw_s=ramp_mw_s) for at in range(generators)],
        [
            load("helm", 1.2, 1.0, steps=1, vital=True),
            load("drive", 3.2, 0.5),
            load("hotel", 1.0, 0.1, steps=1),
        ],
        [
            battery(f"b{at + 1}", max_mw=1.5, capacity_mj=capacity_mj, initial_soc=soc)
            for at in range(batteries)
        ],
    )


class Rough:
    """`faults` are (from_s, to_s, kind, id, value). `governed` has the first letters of the governors."""

    def __init__(self, ship, drive, *faults, governed="g", noise=0.0, says_demand=True):
        self.ship, self.drive, self.faults, self.noise, self.says_demand = (
            ship,
            drive,
            faults,
            noise,
            says_demand,
        )
        self.units = {unit.id: unit for unit in (*ship.generators, *ship.storage)}
        self.governors = [name for name in self.units if name[0] in governed]
        self.random, self.past = np.random.default_rng(0), defaultdict(lambda: deque(maxlen=20))
        self.rows, self.named, self.alarms = [], {}, {}

    def active(self, t, kind):
        return {
            name: value for start, end, each, name, value in self.faults if each == kind and start <= t < end
        }

    def run(self, seconds, policy="rules"):
        self.controller = shipems.Controller(self.ship, policy)
        self.soc = {unit.id: unit.initial_soc for unit in self.ship.storage}
        self.drawn, allowed = self.demand(0), dict.fromkeys(self.demand(0), 1.0)
        each_mw = min(sum(self.drawn.values()) / len(self.ship.generators), 1.9)
        self.mw = dict.fromkeys(self.units, 0.0) | {unit.id: each_mw for unit in self.ship.generators}
        self.settle(0, dict(self.mw), list(self.units))
        for t in np.arange(0, seconds, 0.5).tolist():
            command = self.controller.step(t, **self.telemetry(t))
            asked, told = self.demand(t), command.generators | command.storage
            allowed = command.loads | {
                name: allowed[name] for name in self.active(t, "stick") if name in asked
            }
            self.drawn = {name: mw * allowed[name] if mw > 0 else mw for name, mw in asked.items()}
            short_mw = self.settle(t, told, self.governors)
            for name in self.soc:
                self.soc[name] -= 0.5 * self.mw[name] / self.units[name].capacity_mj
            self.status = self.controller.status()
            self.alarms = {alarm["code"]: alarm["text"] for alarm in self.status["alarms"]}
            for code in self.alarms.keys() & {"not_following", "meter", "soc_meter", "load_disobeys"}:
                for name in (*self.units, *asked):
                    if name in self.alarms[code]:
                        self.named.setdefault((name, code), t)
            strained = abs(short_mw) > 0.04 or max(self.mw[unit.id] for unit in self.ship.generators) > 1.97
            shed = {name: asked[name] - self.drawn[name] for name in asked}
            self.rows.append({"t": t, "told": told, "mw": self.mw, "strained": strained, "shed": shed})
        return self

    def demand(self, t):
        return {"helm": 1.0, "drive": float(self.drive(t)), "hotel": 0.8}

    def settle(self, t, told, governors):
        """Each source goes to its setpoint, and the governors then make the powers add up if they can."""
        low = {name: -unit.max_mw * (name in self.soc) for name, unit in self.units.items()}
        high = {name: unit.max_mw for name, unit in self.units.items()}
        for name, share in (self.active(t, "derate") | self.active(t, "says_limit")).items():
            low[name], high[name] = share * low[name], share * high[name]
        for name, mw in (
            self.active(t, "stick") | self.active(t, "by_hand") | self.active(t, "says_manual")
        ).items():
            if name in self.units:
                low[name] = high[name] = self.mw[name] if mw is None else mw
        load_mw = sum(self.drawn.values()) + sum(self.active(t, "unmetered").values())

        def at(pull):
            return {
                name: min(max(told[name] + pull * (name in governors), low[name]), high[name])
                for name in told
            }

        pulls = [0.0, *(limit[name] - told[name] for limit in (low, high) for name in governors)]
        pulls.sort()
        self.mw = at(
            float(np.interp(load_mw, [sum(at(pull).values()) + 1e-12 * pull for pull in pulls], pulls))
        )
        return load_mw - sum(self.mw.values())

    def telemetry(self, t):
        reports = {name: {"mw": mw, "online": True} for name, mw in self.mw.items()}
        reports |= {name: {"mw": self.drawn[name], "demand_mw": mw} for name, mw in self.demand(t).items()}
        for name, report in reports.items():
            report |= {"soc": self.soc[name]} if name in self.soc else {}
            for field in report.keys() & {"mw", "demand_mw"}:
                report[field] *= self.active(t, "gain").get(name, 1) * (1 + self.noise * self.random.normal())
            if name in self.active(t, "freeze"):
                report |= self.past[name][-1]
            self.past[name].append(dict(report))
            report |= self.past[name][max(-1 - self.active(t, "lag").get(name, 0), -len(self.past[name]))]
            report |= self.active(t, "edit").get(name, lambda _: {})(report)
            if not self.says_demand:
                report.pop("demand_mw", None)
        for name, share in self.active(t, "says_limit").items():
            fields = ("max_mw", "max_charge_mw") if name in self.soc else ("max_mw",)
            reports[name] |= dict.fromkeys(fields, share * self.units[name].max_mw)
        for name in self.active(t, "says_manual"):
            reports[name]["manual"] = True
        groups = {"generators": self.ship.generators, "storage": self.ship.storage, "loads": self.ship.loads}
        silent = self.active(t, "silent")
        return {
            key: {one.id: reports[one.id] for one in group if one.id not in silent}
            for key, group in groups.items()
        }

    @property
    def strained_s(self):
        return 0.5 * sum(row["strained"] for row in self.rows)

    def shed_mj(self, *names, after_s=0):
        rows = [row["shed"] for row in self.rows if row["t"] >= after_s]
        return 0.5 * sum(mw for shed in rows for name, mw in shed.items() if name in names or not names)

    @property
    def culprits(self):
        return {name for name, _ in self.named}
