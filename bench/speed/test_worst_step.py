"""The worst of many steps with faults, in processor time, as a ratio to the median."""

import gc
import os
import time

import numpy as np
import pytest

from bench.speed.stepper import as_the_daemon, noisy
from shipems.examples import example_patrol, example_ship
from shipems_plant_sim.plant import make_plant
from shipems_protocol.ship.mission import Event

pytestmark = pytest.mark.timeout(3600)

STEPS = int(os.environ.get("STEPS", 100_000))
FAULTS = ("trip", "derate", "stick", "meter_gain", "meter_freeze", "silence")
EVERY_S, LASTS_S = 60.0, 25.0


def faults(ship, seed, length_s):
    random = np.random.default_rng(seed)
    for time_s in np.arange(EVERY_S / 2, length_s - LASTS_S, EVERY_S).tolist():
        kind, source = str(random.choice(FAULTS)), ship.sources[random.integers(len(ship.sources))].id
        yield Event(time_s, kind, source, 0.5 if kind in ("derate", "meter_gain") else None)
        yield Event(time_s + LASTS_S, "restore", source)


def test_worst_step(figure):
    ship, times_ms, seed = noisy(example_ship("strict")), [], 0
    while len(times_ms) < STEPS:
        mission, seed = example_patrol(ship, seed=seed), seed + 1
        events = tuple(faults(ship, seed, mission.time_s[-1]))
        plant, call_for = make_plant("dynamic", ship, mission, events, forecast=False), as_the_daemon(ship)
        # As the daemon does once it has started.
        gc.collect()
        gc.freeze()
        while not plant.finished and len(times_ms) < STEPS:
            call = call_for(plant.telemetry())
            began_s = time.thread_time()
            command = call()
            times_ms.append(1000 * (time.thread_time() - began_s))
            plant.step(command)
        gc.unfreeze()
    median_ms, p99_ms, rare_ms, worst_ms = np.percentile(times_ms, [50, 99, 99.9, 100])
    detail = f"p50 {median_ms:.2f} ms, p99 {p99_ms:.1f}, p99.9 {rare_ms:.1f}, worst {worst_ms:.1f}"
    figure("scale.worst_step", worst_ms / median_ms, f"{detail}, of {len(times_ms):,}")
