import numpy as np
import pytest

from shipems import simulate
from shipems.examples import example_ship
from shipems_controller.estimation.sources.unexplained import UnexplainedLoad
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.topology import Topology
from shipems_protocol.ship.mission import Event
from tests.controller.rig import mission_of
from tests.plant_sim.rig import generator, line, load, ship_of


def watch(unexplained, topology, losses_mw):
    for _ in range(200):
        off_mw = losses_mw - topology.total(topology.bus_island, unexplained.mw)
        unexplained.update(topology, losses_mw, off_mw, 0.0, [-np.inf] * topology.island_count, set())


def test_what_was_learned_during_a_split_leaves_no_flow_once_it_is_gone():
    arrays = ShipArrays(example_ship("ring"))
    online = np.ones(len(arrays.source_ids) + len(arrays.lines.ids), bool)
    held = np.zeros(len(arrays.generators.ids), bool)
    whole = Topology(arrays, online, held)
    split = Topology(arrays, online & (np.arange(len(online)) < len(arrays.source_ids)), held)
    unexplained = UnexplainedLoad(arrays)

    watch(unexplained, split, 0.5 * (np.arange(split.island_count) == 0))
    assert unexplained.mw[0] > 0.49 and not unexplained.mw[1:].any()
    watch(unexplained, whole, np.zeros(1))
    assert not unexplained.mw.any()


@pytest.mark.parametrize("line_gain", [1, -1])
def test_line_meters_place_the_load_that_a_meter_hides_and_a_wrong_one_cannot_change_its_total(line_gain):
    sets = [generator("g", max_mw=4.0)]
    loads = [load("near", 3.0), load("far", 1.0, bus="aft")]
    ship = ship_of(sets, loads, lines=[line("feeder", "main", "aft", 0.7)])
    events = [Event(5, "meter_gain", "far", 0.8), Event(5, "meter_gain", "feeder", line_gain)]
    run = simulate(ship, mission_of((0, 1, 0.6), (40, 1, 0.6)), events, policy="rules", every_step=True)
    assert run.told_mw[-1, 0] == pytest.approx(1.6, abs=0.02)
    if line_gain == 1:
        run = simulate(ship, mission_of((0, 1, 0.6), (15, 1, 0.9), (40, 1, 0.9)), events, policy="rules")
        assert abs(run.line_mw[-20:]).max() < 0.72
