"""Each controller of a pair is killed, frozen and cut off each way, against one that is left alone."""

from collections import deque
from contextlib import ExitStack, closing

import numpy as np
import pytest

from shipems.examples import example_mission, example_ship, example_ship_path
from shipems_plant_sim.links.driver import Driver
from shipems_plant_sim.links.link import BusLink
from shipems_plant_sim.plant import make_plant
from shipems_protocol.bus.controllers import join_controllers
from shipems_protocol.bus.ends import BusOptions
from tests.shipems.pair.rig import FAULTS, Computer, Voyage
from tests.support import wait_for

MOST_LOST = 0.0005
STEPS_BETWEEN = 40


def sail(folder, name, faults):
    folder.mkdir()
    ship = example_ship(name)
    plant = make_plant("ideal", ship, example_mission(ship))
    computers = [Computer(folder / each, example_ship_path(name), "--state", "state") for each in "ab"]

    def script(voyage):
        for fault in faults:
            yield from range(STEPS_BETWEEN)
            yield from voyage.ready()
            yield from voyage.strike(fault)

    with Voyage(plant, computers) as voyage:
        voyage.run(script(voyage), to_the_end=True)
    return voyage


@pytest.mark.timeout(900)
def test_losing_each_controller_in_every_way_costs_the_mission_nothing(tmp_path, report):
    calm = sail(tmp_path / "calm", "strict", [])
    struck = sail(tmp_path / "struck", "strict", np.repeat(FAULTS, 2).tolist())
    lost, counts = calm.plant.run().operability - struck.plant.run().operability, struck.plant.orders.counts
    report(
        f"pair, {len(struck.changeovers_s)} faults: {counts['lapsed']} commands lapsed, {lost:.4%} of "
        f"operability lost, longest changeover {max(struck.changeovers_s):.2f} s"
    )
    assert counts["lapsed"] == 0
    assert all(len(authors) == 1 for authors in struck.obeyed.values())
    assert lost <= MOST_LOST
    assert max(struck.changeovers_s) < struck.plant.ship.control.period_s


def driver_of(stack, folder, count):
    """A plant that talks straight to each of its controllers, and rests 50 ms after a step."""
    folder.mkdir()
    ship = example_ship("strict")
    plant = make_plant("ideal", ship, example_mission(ship))
    computers = [
        stack.enter_context(closing(Computer(folder / each, example_ship_path("strict"))))
        for each in "ab"[:count]
    ]
    wait_for(lambda: all("controller ready" in computer.log for computer in computers))
    bus = join_controllers([BusOptions(*computer.ends) for computer in computers], ship, start_s=60)
    link = stack.enter_context(closing(BusLink(bus)))
    return plant, Driver(plant, link, 10, stopped=lambda: plant.steps_done >= 400)


def test_a_standby_adds_nothing_to_the_usual_step(tmp_path, report):
    with ExitStack() as stack:
        plants, drivers = zip(*(driver_of(stack, tmp_path / str(n), n) for n in (1, 2)), strict=True)
        # One step each in turn, so that the machine's noise falls on both.
        deque(zip(*(driver.turns() for driver in drivers), strict=False), 0)
    alone_ms, paired_ms = (np.median(plant.run().step_ms) for plant in plants)
    report(f"median step: {alone_ms:.2f} ms alone, {paired_ms:.2f} ms with a standby on the same machine")
    assert paired_ms < 1.25 * alone_ms
