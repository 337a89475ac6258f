"""Each step over the bus as a ratio to the bare echo's. Running this module is the quick form."""

import argparse
from contextlib import ExitStack
from itertools import cycle
from pathlib import Path
from typing import NamedTuple

import numpy as np
import structlog

from bench.cases import MISSION, SHIP, in_dp, more_loads
from bench.checkouts import environment_of
from bench.recorded import judge
from shipems.bench.contenders import SHIPEMS, Echo, RealController
from shipems.bench.over_bus import ENOUGH_REST_S, take_turns, trippable
from shipems.examples import example_ship
from shipems_plant_sim.plant import make_plant
from shipems_protocol.bus.forecast_messages import RENEW_S
from shipems_protocol.ship.mission import Event

# So many steps after a forecast goes out may have a part of taking it in.
INTAKE_STEPS = 10
# Usually long enough for a set to be mended, rested and started again.
FAULT_EVERY_S = 150.0


class Row(NamedTuple):
    # As in recorded.toml.
    name: str
    value: float
    detail: str


class Race(NamedTuple):
    """This checkout's controller, then those of `others`, then the echo: one step each, in turn."""

    steps: int
    others: tuple[Path, ...] = ()
    rest_s: float = ENOUGH_REST_S
    ship: object = SHIP
    mission: object = MISSION
    events: tuple[Event, ...] = ()

    def run(self, trips=()):
        """With noisy meters and no forecast. Returns each controller's times, the echo's, and a plant."""
        programs = [SHIPEMS, *([*environment_of(other), *SHIPEMS] for other in self.others)]
        count = len(programs) + 1 if self.rest_s >= ENOUGH_REST_S else 1
        speed = self.ship.control.period_s / self.rest_s / count
        with ExitStack() as stack:
            controllers = [
                RealController(
                    stack,
                    make_plant("dynamic", self.ship, self.mission, self.events, forecast=False),
                    "lookahead",
                    program,
                )
                for program in programs
            ]
            last, echo = controllers[-1].plant, Echo(stack, controllers[0])
            results = take_turns(controllers, echo, speed, lambda: last.steps_done >= self.steps, trips)
        for times in results:
            _check_answered(times.missed_steps)
        return results, results[0].echo_ms, controllers[0].plant


def _check_answered(missed_steps):
    """A step that timed out has no true time, so it must not pass unseen."""
    assert not missed_steps, f"steps {missed_steps} were late, or left to rules"


def _ratio(name, ours_ms, theirs_ms, more=""):
    return Row(name, ours_ms / theirs_ms, f"{ours_ms:.2f} ms to {theirs_ms:.2f}{more}")


def usual(race):
    """Like each of ROWS, it gives a list of rows for each controller."""
    results, echo_ms, _ = race.run()
    for times in results:
        parts = f"controller {times.controller_mb:.0f}, solver {times.solver_mb:.0f}"
        yield [
            *(
                _ratio(f"echo.usual_p{at}", np.percentile(times.step_ms[1:], at), np.percentile(echo_ms, at))
                for at in (50, 99)
            ),
            Row("daemon.memory_mb", times.controller_mb + times.solver_mb, parts),
            Row("daemon.start_s", times.start_s, "from its launch until a status is heard"),
        ]


def trips(race):
    """The figure is that of the slowest device."""
    results, echo_ms, _ = race.run(trippable(race.ship))
    for times in results:
        medians_ms = {name: np.median(each) for name, each in times.trips_ms.items()}
        each = ", ".join(f"{name} {ms:.1f}" for name, ms in medians_ms.items())
        more = f"; {each}; worst single {max(times.trip_ms):.1f}"
        yield [_ratio("echo.trip_p50", max(medians_ms.values()), np.median(echo_ms), more)]


def offshore(race):
    """In DP: the step that tells of a lost board, and the one that takes a runaway off the bus."""
    ship, kinds = example_ship("offshore"), (("trip", "port"), ("full_fuel", "dg1", 5.0))
    times_s = np.arange(1, race.steps * ship.control.period_s // FAULT_EVERY_S) * FAULT_EVERY_S
    faults = [Event(time_s, *kind) for time_s, kind in zip(times_s.tolist(), cycle(kinds))]
    # The set is ordered to run, or its governor would have nothing to run away with.
    events = [Event(1.0, "start", "dg1"), *faults]
    events += [Event(fault.time_s + 20, "restore", fault.target) for fault in faults]
    events.sort(key=lambda event: event.time_s)
    race = race._replace(others=(), ship=ship, mission=in_dp(ship), events=tuple(events))
    (times,), echo_ms, plant = race.run()
    steps, online = {"trip": [], "full_fuel": []}, plant.run().online[:, 0]
    for fault in faults:
        at = round(fault.time_s / ship.control.period_s)
        if fault.event == "trip":
            steps["trip"].append(at)
        # The set may not be back on the bus since the last fault.
        elif online[at - 1] and not online[at : at + 20].all():
            steps["full_fuel"].append(at + int(online[at:].argmin()))
    assert steps["full_fuel"], "no runaway was taken off the bus"
    yield [
        _ratio(
            f"echo.{name}_p50", np.median(np.take(times.step_ms, at)), np.median(echo_ms), f", of {len(at)}"
        )
        for name, at in zip(("board", "runaway"), steps.values(), strict=True)
    ]


def forecast(race):
    """In real time, since what is put off must fit into real periods. The plant renews it each minute."""
    ship, mission = more_loads(100)
    renewal = round(RENEW_S / ship.control.period_s)
    steps = max(race.steps // renewal, 1) * renewal + INTAKE_STEPS + 2
    with ExitStack() as stack:
        controller = RealController(stack, make_plant("ideal", ship, mission), "lookahead")
        (times,) = take_turns([controller], None, 1, lambda: controller.plant.steps_done >= steps)
    # A new plant may be in lockstep, so its first forecast is read on the control path, before the mission.
    _check_answered([at for at in times.missed_steps if at >= INTAKE_STEPS])
    windows = [times.step_ms[at : at + INTAKE_STEPS] for at in times.forecast_steps if at > 1]
    worst_ms = np.median([max(window) for window in windows if window])
    more = f", with 4,300 loads; in turn {np.round(windows, 0).tolist()}"
    yield [_ratio("daemon.after_forecast_times_usual", worst_ms, np.median(times.step_ms[1:]), more)]


ROWS = {each.__name__: each for each in (usual, trips, offshore, forecast)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=["usual"], help=f"any of {', '.join(ROWS)}")
    parser.add_argument("--beside", type=Path, action="append", default=[], help="another checkout")
    parser.add_argument("--steps", type=int, default=250)
    parser.add_argument("--rest-ms", type=float, default=20, help="how long each has to itself after a step")
    parser.add_argument("--example", default="one-bus", help="one-bus, ring or strict")
    given = parser.parse_args()
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger("warning"))
    others = tuple(path.resolve() for path in given.beside)
    for name in given.rows:
        race = Race(given.steps, others, given.rest_ms / 1000, example_ship(given.example))
        for label, rows in zip(["", *(f"[{path.name}] " for path in others)], ROWS[name](race), strict=False):
            for row in rows:
                print(f"{label}{judge(row.name, row.value).words}; {row.detail}")


if __name__ == "__main__":
    main()
