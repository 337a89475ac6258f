import pytest

from shipems import simulate
from tests.plant_sim.rig import generator, load, ship_of, steady


@pytest.mark.parametrize(
    ("prices", "chosen"),
    [
        ({}, "cell"),
        ({"fuel": {"diesel": 0.75, "hydrogen": 6}}, "diesel"),
        ({"fuel": {"diesel": 0.75, "hydrogen": 6}, "co2": 500}, "cell"),
        ({"fuel": {"diesel": 0.75, "hydrogen": 0}}, "cell"),
    ],
)
def test_of_two_fuels_the_cheaper_is_burnt_or_with_no_prices_the_lighter(prices, chosen):
    sets = [
        generator("diesel", 1.0, fuel=[[0.2, 240], [1.0, 200]]),
        generator("cell", 1.0, fuel=[[0.2, 55], [1.0, 60]], fuel_type="hydrogen", co2_kg_per_kg=0),
    ]
    run = simulate(ship_of(sets, [load("hotel", 1.0)], prices=prices), steady([0.8], 10.0))
    assert run.generator_mw[-1, [each["id"] for each in sets].index(chosen)] == pytest.approx(0.8)
