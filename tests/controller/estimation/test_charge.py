import numpy as np
import pytest

from shipems_controller.estimation.sources.charge import Charge
from shipems_controller.ship.ship_arrays import ShipArrays
from tests.plant_sim.rig import battery, generator, load, ship_of

ARRAYS = ShipArrays(ship_of([generator("g", 6.0)], [load("a", 4.0)], [battery(soc_min=0.1, soc_max=0.8)]))


@pytest.mark.parametrize(("limit", "inward"), [(0.1, 1), (0.8, -1)])
@pytest.mark.parametrize(("step", "hidden"), [(0.01, 0.005), (0.001, 0.0)])
def test_beside_a_limit_a_count_that_lags_is_held_to_what_the_meter_may_hide(limit, inward, step, hidden):
    charge = Charge(ARRAYS)
    for left in range(30, -1, -1):
        soc = charge.update(
            np.array([limit + inward * left * step]), np.zeros(1), 0.5, np.array([left == 30])
        )
    assert soc == pytest.approx([limit + inward * hidden])
