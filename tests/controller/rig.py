"""Ways to drive a controller, and an account of a run's limits that uses none of its code."""

import numpy as np

from shipems import simulate
from shipems_controller.controller import Controller
from shipems_protocol.bus import messages
from shipems_protocol.bus.messages import Source
from shipems_protocol.ship.mission import Mission

SOLVED = ("lookahead", "rho")
LIVE = (*SOLVED, "rules")


def mission_of(*rows):
    """Each row is a time and then each load's demand."""
    table = np.array(rows, float)
    return Mission(table[:, 0], table[:, 1:])


def checked_run(ship, mission, events=(), **options):
    run = simulate(ship, mission, events, **options)
    assert "first_fallback" not in run.notes
    assert_limits_kept(run)
    return run


def assert_limits_kept(run):
    ship, period_s = run.ship, run.ship.control.period_s
    sources = (*ship.generators, *ship.storage)
    slack = 1e-5 * sum(unit.max_mw for unit in sources)
    for unit, mw, online in zip(
        sources, np.hstack([run.generator_mw, run.storage_mw]).T, run.online.T, strict=False
    ):
        reach = np.inf if unit.ramp_mw_s is None else unit.ramp_mw_s * period_s
        before = np.append(mw[0] if unit.initial_mw is None else unit.initial_mw, mw[:-1])
        if unit in ship.generators:
            most = unit.max_mw * ship.control.generator_load_limit
            assert (mw <= most + slack).all(), f"{unit.id} is above its limit"
            before = np.minimum(before, most)
        up = down = 0.0
        for change in (mw - before) * online:
            up, down = max(up + change - reach, 0), max(down - change - reach, 0)
            assert max(up, down) <= unit.step_mw + slack, f"{unit.id} breaks its ramp"
    for unit, soc in zip(ship.storage, run.soc.T, strict=True):
        before = np.append(unit.initial_soc, soc[:-1])
        assert (soc >= np.minimum(before, unit.lowest_soc) - 1e-6).all(), f"{unit.id} is drained"
        assert (soc <= np.maximum(before, unit.soc_max) + 1e-6).all(), f"{unit.id} is overcharged"
    for load, served in zip(ship.loads, run.served.T, strict=True):
        if load.steps:
            change = np.diff(served, prepend=1)
            for cut_s in run.time_s[change < 0]:
                waiting = (run.time_s > cut_s) & (run.time_s < cut_s + ship.min_off_s(load) - 1e-6)
                assert (change[waiting] <= 0).all(), f"{load.id} is raised within its off-time"


def assert_lines_kept(run):
    assert (abs(run.line_mw) <= np.array([line.max_mw for line in run.ship.lines]) + 1e-3).all()


def imbalance_mj(run):
    return run.summary()["imbalance_mj"]


def switches(run):
    stepped = [load.steps is not None for load in run.ship.loads]
    return np.count_nonzero(np.diff(run.served[:, stepped], axis=0))


class Bench:
    """A controller fed by hand. Reports stand until changed, and by default follow the last command."""

    def __init__(self, ship, policy="lookahead", stand_in=None, **reports):
        self.controller, self.source, self.time_s = Controller(ship, policy, stand_in), Source("test"), 0.0
        self.topics = {
            messages.GENERATORS: {
                unit.id: {"mw": unit.initial_mw or 0.0, "online": True} for unit in ship.generators
            },
            messages.STORAGE: {
                unit.id: {"mw": 0.0, "soc": unit.initial_soc, "online": True} for unit in ship.storage
            },
            messages.LINES: {line.id: {"mw": 0.0, "online": True} for line in ship.lines},
            messages.LOADS: {
                load.id: {"mw": load.rated_mw, "demand_mw": load.rated_mw} for load in ship.loads
            },
        }
        self.reports = {name: report for devices in self.topics.values() for name, report in devices.items()}
        self.change(**reports)

    def change(self, **reports):
        for name, fields in reports.items():
            self.reports[name].update(fields)

    def say(self, topic, body, time_s=None):
        message = self.source.message(topic, self.time_s if time_s is None else time_s, body)
        self.controller.observe(message)
        return message

    def report(self, without=()):
        for topic, devices in self.topics.items():
            if heard := {name: dict(report) for name, report in devices.items() if name not in without}:
                self.say(topic, {"devices": heard})

    def step(self, times=1, without=(), **reports):
        """Report, decide, and obey. Returns the last command."""
        for _ in range(times):
            self.change(**reports)
            self.report(without)
            command = self.controller.decide(patient=False)
            self.controller.commit()
            self.controller.idle()
            self.time_s += self.controller.arrays.period_s
            for name, mw in (command.generators | command.storage).items():
                self.reports[name]["mw"] = mw
            for name, fraction in command.loads.items():
                if "demand_mw" in (report := self.reports[name]):
                    report["mw"] = fraction * report["demand_mw"]
        return command

    @property
    def alarms(self):
        return {alarm["code"]: alarm["text"] for alarm in self.controller.status()["alarms"]}

    @property
    def reasons(self):
        return {
            name: load["reason"] for name, load in self.controller.status()["loads"].items() if load["reason"]
        }

    @property
    def dropped(self):
        return dict(self.controller.intake.dropped)
