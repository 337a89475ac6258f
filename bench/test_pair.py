"""Each controller of a pair is killed, frozen and cut off each way, against one that is left alone."""

import numpy as np
import pytest

from shipems.examples import example_mission, example_ship, example_ship_path
from shipems_plant_sim.plant import make_plant
from tests.shipems.pair.rig import FAULTS, Computer, Voyage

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
