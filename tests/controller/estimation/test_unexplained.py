import numpy as np

from shipems.examples import example_ship
from shipems_controller.estimation.sources.unexplained import UnexplainedLoad
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.topology import Topology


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
