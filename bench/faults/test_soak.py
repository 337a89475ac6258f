"""A real controller, with its solver, recorder and metrics, through 200,000 lockstep steps."""

import math
import time
from contextlib import closing

import numpy as np
import psutil
import pytest

from shipems.examples import example_mission, example_ship, example_ship_path
from shipems_plant_sim.links.driver import Driver
from shipems_plant_sim.links.link import BusLink
from shipems_plant_sim.plant import make_plant
from shipems_plant_sim.repeat import repeating
from shipems_protocol.bus.ends import BusOptions
from shipems_protocol.ship.mission import Event
from tests.support import free_endpoint, free_port, running

STEPS = 200_000
# Whole laps of the mission, so that each stretch does the same work.
STRETCH = 16 * 1200
LAP_EVENTS = {200: "trip", 400: "restore"}


class Watch:
    """Trips a generator in each lap, and weighs both processes after each stretch."""

    def __init__(self, plant, daemon):
        self.plant, self.daemon, self.rows = plant, daemon, []
        self.last_s, self.step_s = time.perf_counter(), np.zeros(STRETCH)

    def __call__(self):
        step, now_s = self.plant.steps_done, time.perf_counter()
        self.step_s[step % STRETCH], self.last_s = now_s - self.last_s, now_s
        if step % STRETCH == 0:
            both = [self.daemon, *self.daemon.children()]
            memory_mb = sum(process.memory_info().rss for process in both) / 1e6
            self.rows.append(
                (memory_mb, sum(process.num_fds() for process in both), 1000 * np.median(self.step_s))
            )
        return [Event(0, LAP_EVENTS[step % 1200], "main1")] if step % 1200 in LAP_EVENTS else []


@pytest.mark.timeout(3600)
def test_memory_descriptors_and_step_time_stay_flat(report, tmp_path):
    ship, options = example_ship("strict"), BusOptions(free_endpoint(), free_endpoint())
    plant = make_plant("ideal", ship, repeating(example_mission(ship), 0.5), keep_trace=False)
    arguments = ["--ship", example_ship_path("strict"), "--metrics", f"127.0.0.1:{free_port()}"]
    arguments += ["--telemetry", options.telemetry, "--commands", options.commands]
    arguments += ["--record", tmp_path / "box", "--record-mb", 20]
    with (
        (tmp_path / "log").open("w") as log,
        running("controller", *arguments, stderr=log) as daemon,
        closing(BusLink(options)) as link,
    ):
        watch = Watch(plant, psutil.Process(daemon.pid))
        Driver(plant, link, math.inf, stopped=lambda: plant.steps_done >= STEPS, events=watch).run()
    memory_mb, descriptors, step_ms = np.array(watch.rows).T
    report(f"soak, every {STRETCH:,} steps: MB {memory_mb.round(1)}")
    report(f"descriptors {descriptors}; median loop, ms {step_ms.round(2)}")
    assert plant.orders.counts["optimal"] == STEPS
    # The first stretch fills the allocator's pools and the recorder's budget.
    assert memory_mb[-1] <= 1.03 * memory_mb[1] and np.ptp(descriptors) <= 2
    assert np.median(step_ms[-3:]) <= 1.2 * np.median(step_ms[:3])
