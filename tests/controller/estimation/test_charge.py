import numpy as np
import pytest

from shipems_controller.estimation.sources.charge import Charge
from shipems_controller.ship.ship_arrays import ShipArrays
from tests.plant_sim.rig import battery, generator, load, ship_of

ARRAYS = ShipArrays(ship_of([generator("g", 6.0)], [load("a", 4.0)], [battery(soc_min=0.1, soc_max=0.8)]))


@pytest.mark.parametrize(("limit", "inward"), [(0.1, 1), (0.8, -1)])
def test_beside_a_limit_a_count_that_lags_is_held_to_what_the_meters_step_allows(limit, inward):
    charge = Charge(ARRAYS)
    for step, left in enumerate([*np.arange(0.3, 0, -0.01), 0.0]):
        soc = charge.update(np.array([limit + inward * left]), np.zeros(1), 0.5, np.array([step == 0]))
    # A meter in whole per cent that reads the limit may be half a step from it.
    assert soc == pytest.approx([limit + inward * 0.005])
