"""Each step over the bus as a ratio to the bare echo's. Running this module is the quick form."""

import argparse
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np
import structlog

from bench.cases import MISSION, SHIP, more_loads
from shipems.bench.contenders import SHIPEMS, Echo, RealController
from shipems.bench.over_bus import ENOUGH_REST_S, take_turns, trippable
from shipems.examples import example_ship
from shipems_plant_sim.plant import make_plant
from shipems_protocol.bus.forecast_messages import RENEW_S

# So many steps after a forecast goes out may have a part of taking it in.
INTAKE_STEPS = 10


class Row(NamedTuple):
    name: str
    value: float
    target: float
    unit: str
    detail: str

    def __str__(self):
        verdict = f" (at most {self.target:g}: {'MISSED' if self.missed else 'met'})" * (self.target < np.inf)
        return f"{self.name}: {self.value:.2f} {self.unit}{verdict}; {self.detail}"

    @property
    def missed(self):
        return not self.value <= self.target


class Race(NamedTuple):
    """This checkout's controller, then those of `others`, then the echo: one step each, in turn."""

    steps: int
    others: tuple[Path, ...] = ()
    rest_s: float = ENOUGH_REST_S
    ship: object = SHIP

    def run(self, ship, mission, speed, plant="ideal", forecast=True, trips=()):
        programs = [SHIPEMS, *([*environment_of(other), *SHIPEMS] for other in self.others)]
        with ExitStack() as stack:
            controllers = [
                RealController(
                    stack, make_plant(plant, ship, mission, forecast=forecast), "lookahead", program
                )
                for program in programs
            ]
            last, echo = controllers[-1].plant, Echo(stack, controllers[0])
            return take_turns(controllers, echo, speed, lambda: last.steps_done >= self.steps, trips)

    def on_own_ship(self, **options):
        count = len(self.others) + 2 if self.rest_s >= ENOUGH_REST_S else 1
        return self.run(self.ship, MISSION, self.ship.control.period_s / self.rest_s / count, **options)

    def rows(self, results, measure):
        """`measure` gives the rows of one controller, from its times and the echo's."""
        names = ["", *(f"[{path.name}] " for path in self.others)]
        return [
            row._replace(name=name + row.name, target=np.inf if name else row.target)
            for name, times in zip(names, results, strict=True)
            # A step that timed out has no true time, so it must not pass unseen.
            for row in [*measure(times, results[0].echo_ms), *[_missed(times)] * bool(times.missed)]
        ]


def _missed(times):
    return Row("late or left to rules", times.missed, 0, "steps", f"of {len(times.step_ms)}")


def environment_of(checkout):
    """What goes before a command, for it to run another checkout's code."""
    folders = [checkout / part for part in ("", "controller", "plant_sim", "protocol")]
    return ["env", f"PYTHONPATH={':'.join(map(str, folders))}"]


def _ratio(name, ours_ms, theirs_ms, target, yardstick="the echo"):
    return Row(
        name, ours_ms / theirs_ms, target, f"times {yardstick}", f"{ours_ms:.2f} ms to {theirs_ms:.2f}"
    )


def usual(race):
    def measure(times, echo_ms):
        yield _ratio("usual step, p50", np.median(times.step_ms[1:]), np.median(echo_ms), 1.5)
        parts = f"controller {times.controller_mb:.0f}, solver {times.solver_mb:.0f}"
        yield Row("memory", times.controller_mb + times.solver_mb, 120, "MB", parts)
        yield Row("start-up", times.start_s, 2, "s", "from its launch until a status is heard")

    results = race.on_own_ship()
    ours_ms, *others_ms = (np.median(times.step_ms[1:]) for times in results)
    return race.rows(results, measure) + [
        _ratio("usual step, p50", ours_ms, other_ms, 1.1, f"that of {path.name}")
        for path, other_ms in zip(race.others, others_ms, strict=True)
    ]


def trips(race):
    def measure(times, echo_ms):
        medians_ms = {name: np.median(each) for name, each in times.trips_ms.items()}
        slowest = max(medians_ms, key=medians_ms.get)
        row = _ratio("trip, p50 of the slowest device", medians_ms[slowest], np.median(echo_ms), 3)
        each = ", ".join(f"{name} {ms:.1f}" for name, ms in medians_ms.items())
        yield row._replace(detail=f"{row.detail}; {each}; worst single {max(times.trip_ms):.1f}")

    return race.rows(race.on_own_ship(trips=trippable(race.ship)), measure)


def unforeseen(race):
    def measure(times, echo_ms):
        ours_ms, theirs_ms = (np.percentile(each, [50, 99]) for each in (times.step_ms[1:], echo_ms))
        row = _ratio("p99, no forecast, noisy meters", ours_ms[1], theirs_ms[1], 5, "the echo's p99")
        yield row._replace(detail=f"{row.detail}; p50 {ours_ms[0]:.2f} ms to {theirs_ms[0]:.2f}")

    return race.rows(race.on_own_ship(plant="dynamic", forecast=False), measure)


def forecast(race):
    """In real time, since what is put off must fit into real periods. The plant renews it each minute."""

    def measure(times, _):
        # The first comes before the mission starts.
        windows = [times.step_ms[at : at + INTAKE_STEPS] for at in times.forecast_steps if at > 1]
        worst_ms = [max(window) for window in windows if window]
        name = "slowest step after a forecast, 4,300 loads"
        row = _ratio(name, np.median(worst_ms), np.median(times.step_ms[1:]), 2, "its usual step")
        yield row._replace(detail=f"{row.detail}; in turn {np.round(windows, 0).tolist()}")

    ship, mission = more_loads(100)
    renewal = round(RENEW_S / ship.control.period_s)
    race = race._replace(steps=max(race.steps // renewal, 1) * renewal + INTAKE_STEPS + 2, others=())
    with ExitStack() as stack:
        controller = RealController(stack, make_plant("ideal", ship, mission), "lookahead")
        results = take_turns([controller], None, 1, lambda: controller.plant.steps_done >= race.steps)
    # A new plant may be in lockstep, so its first forecast is read on the control path.
    results[0].missed_steps = [at for at in results[0].missed_steps if at >= INTAKE_STEPS]
    return race.rows(results, measure)


ROWS = {each.__name__: each for each in (usual, trips, unforeseen, forecast)}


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
        print(*ROWS[name](race), sep="\n")


if __name__ == "__main__":
    main()
