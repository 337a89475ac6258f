"""What stands around ANDES's machines: breakers, relays, drives, the battery's droop, faults and meters.

It takes the simulator's events, so that one case can be played on both. No set can be started.
"""

import numpy as np

from bench.andes_loop.grid import FRICTION, FUEL_STOP, STEP_S, build, mvar_per_mw

# Each relay: its name, and for how long its condition must hold.
RELAYS_S = {"reverse power": 5.0, "under-frequency": 5.0, "overspeed or stall": 0.0}
NOISE, NOISE_HZ = 0.003, 0.01
RESET_S = 2.0


class AndesPlant:
    def __init__(self, ship, mission, events, seed=0):
        self.ship, self.time_s = ship, 0.0
        self._mission, self._events = mission, sorted(events, key=lambda event: event.time_s)
        self._grid = build(ship, self._demand_mw(0.0))
        self._grid.TDS.callpert = self._before_step
        self._sets = [unit.id for unit in ship.generators]
        self._loads = [load.id for load in ship.loads]
        self._rating_mw = np.array([unit.max_mw for unit in ship.generators])
        self._command, self._faults = None, {}
        self._open_lines, self._dropped = set(), {}
        self._held_s = {name: np.zeros(len(self._sets)) for name in RELAYS_S}
        self._soc = np.array([unit.initial_soc for unit in ship.storage])
        self._random = np.random.default_rng(seed)
        # Each set that is off the bus, and why.
        self.opened = {}
        self.dark = False
        # For each of ANDES's steps: each set's frequency and share of its kVA, and what each load lacks.
        self.hz, self.kva_share, self.short_mw = [], [], []

    @property
    def _online(self):
        return np.array([name not in self.opened for name in self._sets])

    def telemetry(self):
        """As the arguments of `Controller.step`."""
        grid, nominal_hz, loads = self._grid, self.ship.nominal_hz, len(self._loads)
        generators = {
            name: {
                "mw": self._noisy(grid.GENROU.Pe.v[place] * online),
                "mvar": self._noisy(grid.GENROU.Qe.v[place] * online),
                "hz": online * self._random.normal(nominal_hz * grid.GENROU.omega.v[place], NOISE_HZ),
                "online": online,
                "available": online,
                "isochronous": ("isochronous", name) in self._faults,
            }
            for place, (name, online) in enumerate(zip(self._sets, self._online.tolist(), strict=True))
        }
        drawn = zip(self._loads, grid.PQ.Ppf.v, self._demand_mw(self.time_s), strict=False)
        stored = zip(self.ship.storage, grid.PQ.Ppf.v[loads:], self._soc, strict=True)
        return {
            "generators": generators,
            "loads": {name: {"mw": self._noisy(mw), "demand_mw": asked_mw} for name, mw, asked_mw in drawn},
            "storage": {
                unit.id: {"mw": self._noisy(-mw), "soc": soc, "online": True} for unit, mw, soc in stored
            },
            "lines": {
                line.id: {
                    "mw": self._noisy(grid.Line.a1.e[place]),
                    "online": line.id not in self._open_lines or ("breaker_reads", line.id) in self._faults,
                }
                for place, line in enumerate(self.ship.lines)
            },
        }

    def step(self, command):
        """One period. With no command, the first setpoints stand. Events come just after the command."""
        self._command, self._dropped = command, {}
        for place, name in enumerate(self._sets if command else ()):
            if ("isochronous", name) not in self._faults:
                self._grid.TGOV1N.pref0.v[place] = command.generators[name]
            if not command.run.get(name, True):
                self._open_set(name, "by order")
        while self._events and self._events[0].time_s <= self.time_s:
            self._befall(self._events.pop(0))
        self.time_s += self.ship.control.period_s
        self._grid.TDS.config.tf = self.time_s
        self._grid.TDS.run(no_summary=True)
        if self._grid.TDS.busted and not self.dark:
            raise RuntimeError(f"ANDES gave up at {self._grid.dae.t:.2f} s: {self._grid.TDS.err_msg}")

    def _befall(self, event):
        if event.event != "trip":
            self._faults[event.event, event.target] = event
        elif event.target in self._sets:
            self._open_set(event.target, "tripped")
        else:
            self._open_lines.add(event.target)
            self._switch_off("Line", event.target, "on_open")

    def _open_set(self, name, why):
        if name not in self.opened:
            self.opened[name] = why
            self._switch_off("GENROU", name, None if why == "by order" else "on_trip")

    def _switch_off(self, model, name, drops):
        self._grid.set_status(model, name, 0)
        self._grid.TDS.custom_event = True
        if self._command and drops and ("breaker_reads", name) not in self._faults:
            for load, fraction in getattr(self._command, drops).get(name, {}).items():
                self._dropped[load] = min(fraction, self._dropped.get(load, 1.0))

    def _before_step(self, time_s, grid):
        if (step_s := grid.TDS.h) < STEP_S / 1000:
            return
        slip = grid.GENROU.omega.v - 1
        self._protect(slip, step_s)
        self._move_racks(time_s, slip, step_s)
        # A change of demand comes just after the command of its time.
        asked_mw = self._demand_mw(time_s - STEP_S / 2)
        drawn_mw = np.array([self._drawn_mw(*pair) for pair in zip(self._loads, asked_mw, strict=True)])
        factors = [self._value("power_factor", name, self.ship.dynamics.power_factor) for name in self._loads]
        grid.PQ.Ppf.v[:] = [*drawn_mw, *-self._run_storage(slip, step_s)]
        grid.PQ.Qpf.v[: len(drawn_mw)] = drawn_mw * mvar_per_mw(factors)
        rated_mva = [unit.max_mva for unit in self.ship.generators]
        self.hz.append(np.where(self._online, self.ship.nominal_hz * (1 + slip), np.nan))
        self.kva_share.append(np.hypot(grid.GENROU.Pe.v, grid.GENROU.Qe.v) * self._online / rated_mva)
        self.short_mw.append(asked_mw - drawn_mw)

    def _protect(self, slip, step_s):
        motoring = self._grid.GENROU.Pe.v < -0.08 * self._rating_mw
        for (name, delay_s), holds in zip(
            RELAYS_S.items(), (motoring, slip < -0.07, abs(slip) > 0.15), strict=True
        ):
            self._held_s[name] = (self._held_s[name] + step_s) * holds
            for place in np.flatnonzero(self._held_s[name] > delay_s):
                self._open_set(self._sets[place], name)
        if not all(self._sets_with(bus).any() for bus in self.ship.buses):
            self.dark = self._grid.TDS.busted = True

    def _move_racks(self, time_s, slip, step_s):
        governors = self._grid.TGOV1N
        sharing = np.array([("isochronous", name) in self._faults for name in self._sets]) & self._online
        told_mw = governors.pref0.v.copy()
        for place, unit in enumerate(self.ship.generators):
            if fault := self._faults.get(("clog", unit.id)):
                governors.VMAX.v[place] = unit.max_mw * (1 - _progress(fault, time_s))
            if fault := self._faults.get(("full_fuel", unit.id)):
                forced_mw = unit.max_mw * ((FUEL_STOP + FRICTION) * _progress(fault, time_s) - FRICTION)
                sound_mw = told_mw[place] - slip[place] / unit.droop * unit.max_mw
                governors.paux0.v[place] = max(forced_mw - sound_mw, 0.0)
            if sharing[place]:
                peers = sharing & self._sets_with(unit.bus)
                loading = (
                    told_mw[peers].sum() / self._rating_mw[peers].sum() - slip[peers].mean() / unit.droop
                )
                governors.pref0.v[place] += (loading * unit.max_mw - told_mw[place]) * step_s / RESET_S

    def _run_storage(self, slip, step_s):
        power_mw = np.zeros(len(self.ship.storage))
        for place, unit in enumerate(self.ship.storage):
            told_mw = self._command.storage[unit.id] if self._command else 0.0
            beside = self._sets_with(unit.bus)
            droop_mw = -slip[beside].mean() * unit.max_mw / unit.droop if beside.any() else 0.0
            power_mw[place] = np.clip(told_mw + droop_mw, -unit.charge_limit_mw, unit.max_mw)
            self._soc[place] -= power_mw[place] * step_s / unit.capacity_mj
        return power_mw

    def _drawn_mw(self, name, asked_mw):
        if self._command is None:
            return asked_mw
        fraction = min(self._command.loads[name], self._dropped.get(name, 1.0))
        return min(asked_mw * fraction, self._command.limit_mw.get(name, np.inf))

    def _sets_with(self, bus):
        """The sets that are online in its island."""
        island = {bus}
        for _ in self.ship.lines:
            for line in self.ship.lines:
                if line.id not in self._open_lines and island & {line.from_bus, line.to_bus}:
                    island |= {line.from_bus, line.to_bus}
        return np.array([unit.bus in island for unit in self.ship.generators]) & self._online

    def _demand_mw(self, time_s):
        return self._mission.demand_mw[self._mission.rows_at(np.array([time_s]))[0]]

    def _value(self, kind, name, otherwise):
        return fault.value if (fault := self._faults.get((kind, name))) else otherwise

    def _noisy(self, value):
        return float(value * self._random.normal(1, NOISE))


def _progress(fault, time_s):
    return min((time_s - fault.time_s) / fault.value, 1.0)
