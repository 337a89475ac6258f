import pytest

from tests.controller.rig import SOLVED, checked_run, imbalance_mj, mission_of
from tests.plant_sim.rig import battery, generator, load, ship_of


@pytest.mark.parametrize("policy", SOLVED)
@pytest.mark.parametrize("efficiency", [1.0, 0.9])
def test_generators_ramp_down_in_time_when_one_of_two_like_batteries_fills_first(policy, efficiency):
    twins = [battery(f"b{soc}", initial_soc=soc, efficiency=efficiency) for soc in (0.2, 0.7)]
    ship = ship_of([generator(ramp_mw_s=0.5, initial_mw=9.5)], [load(rated_mw=3.0)], twins)
    run = checked_run(ship, mission_of((0, 3), (40, 3)), policy=policy)
    assert imbalance_mj(run) < 1e-6 and run.soc[-1].mean() > 0.7
