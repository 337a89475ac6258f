"""Small ships whose sets start and stop, and ways to run them."""

import numpy as np

from shipems import simulate
from shipems_controller.controller import Controller
from shipems_protocol.ship.mission import Mission
from tests.controller.rig import Bench
from tests.plant_sim.rig import battery, generator, ship_of

PERIOD_S, START_S, MIN_RUN_S = 2.0, 20.0, 60.0
CURVE = [[0.25, 250.0], [0.5, 215.0], [0.8, 200.0], [1.0, 204.0]]
POLICIES = ("lookahead", "rules")


def engine(id, on=False, max_mw=1.0, **keys):
    usual = {"fuel": CURVE, "start_s": START_S, "min_run_s": MIN_RUN_S, "ramp_mw_s": 0.1 * max_mw}
    return generator(id, max_mw, initial_online=on, **usual | keys)


def engines(count, running=1, **keys):
    return [engine(f"g{number + 1}", number < running, **keys) for number in range(count)]


def pack(soc=0.5, **keys):
    return battery(**{"max_mw": 1.0, "capacity_mj": 600.0, "efficiency": 0.95, "initial_soc": soc} | keys)


def boat(generators, loads, storage=(), lines=(), **control):
    return ship_of(generators, loads, storage, lines, control={"period_s": PERIOD_S} | control)


def sail(ship, rows, events=(), policy="lookahead", forecast="persistence", **options):
    """Each row is a time and then each load's demand. The run is checked against the engines' own rules."""
    table = np.array(rows, float)
    mission = Mission(table[:, 0], table[:, 1:])
    run = simulate(ship, mission, events, policy=policy, forecast=forecast, **options)
    assert "first_fallback" not in run.notes
    if options.get("plant") != "dynamic":
        assert_engines_respected(run)
    return run


def assert_engines_respected(run):
    for at, unit in enumerate(run.ship.generators):
        online, mw = run.generator_online[:, at], run.generator_mw[:, at]
        reach_mw = np.inf if unit.ramp_mw_s is None else unit.ramp_mw_s * run.ship.control.period_s
        assert (abs(np.diff(mw))[online[1:]] <= reach_mw + 1e-5).all(), f"{unit.id} breaks its ramp"
        if unit.start_s is None:
            continue
        closed_s = -np.inf
        for step in np.flatnonzero(np.diff(online)) + 1:
            if online[step]:
                closed_s = run.time_s[step]
            elif column(run, run.available, unit.id)[step]:
                assert mw[step - 1] <= max(unit.min_mw, 0.1 * unit.max_mw) + 1e-5, "stopped under load"
                assert run.time_s[step] - closed_s >= unit.min_run_s, "stopped within min_run_s"


def column(run, table, name):
    return table[:, [unit.id for unit in run.ship.generators if unit.start_s is not None].index(name)]


def starts(run):
    """Each start order, as its time and the set, in order."""
    ordered = run.starting & ~np.vstack([run.starting[:1] & False, run.starting[:-1]])
    return [(float(run.time_s[step]), run.ship.generators[at].id) for step, at in np.argwhere(ordered)]


def running(run, time_s=None):
    step = -1 if time_s is None else int(time_s / run.ship.control.period_s)
    return {unit.id for unit, on in zip(run.ship.generators, run.generator_online[step], strict=True) if on}


class EngineRoom(Bench):
    """A bench whose sets obey `run`, unless they are `dead`, `welded` or manual."""

    def __init__(self, ship, policy="lookahead", stand_in=None, **reports):
        super().__init__(ship, policy, stand_in)
        self.ship, self.policy, self.ordered_s, self.dead, self.welded = ship, policy, {}, set(), set()
        for unit in ship.generators:
            self.reports[unit.id]["online"] = unit.initial_online
        self.change(**reports)

    def step(self, times=1, without=(), **reports):
        for _ in range(times):
            for name, ordered_s in list(self.ordered_s.items()):
                if self.time_s >= ordered_s + START_S and name not in self.dead:
                    self.reports[name]["online"] = True
            command = super().step(1, without, **reports)
            for name, run in command.run.items():
                report = self.reports[name]
                if run and not report["online"]:
                    self.ordered_s.setdefault(name, command.time_s)
                else:
                    self.ordered_s.pop(name, None)
                if not (run or name in self.welded or report.get("manual")):
                    report["online"] = False
        return command

    def run_for(self, seconds, **reports):
        return self.step(round(seconds / PERIOD_S), **reports)

    def restart(self, *, remembering):
        saved, self.controller = self.controller.save(), Controller(self.ship, self.policy)
        if remembering:
            self.controller.restore(saved)

    def status_of(self, name):
        return self.controller.status()["generators"][name]

    @property
    def online(self):
        return {unit.id for unit in self.ship.generators if self.reports[unit.id]["online"]}


def asks(mw):
    return {"mw": mw, "demand_mw": mw}
