import numpy as np
import pandapower
import pytest
from pytest import approx

from shipems_protocol.ship.mission import Event
from tests.plant_sim.rig import drive, generator, line, load, plant_of, ship_of

BUSES = 9


def meshed_ship(random):
    """A ring, so that any one line may trip, with chords across it."""
    ends = [(bus, (bus + 1) % BUSES) for bus in range(BUSES)]
    ends += [tuple(random.choice(BUSES, 2, replace=False)) for _ in range(5)]
    lines = [
        line(f"line{number}", f"bus{start}", f"bus{end}", reactance=random.uniform(0.2, 5))
        for number, (start, end) in enumerate(ends)
    ]
    generators = [
        generator(f"g{n}", random.uniform(20, 40), bus=f"bus{random.integers(BUSES)}") for n in range(3)
    ]
    return ship_of(generators, [load(f"l{bus}", bus=f"bus{bus}") for bus in range(BUSES)], lines=lines)


def pandapower_flows_mw(ship, generator_mw, demand_mw, tripped):
    grid = pandapower.create_empty_network()
    buses = {name: pandapower.create_bus(grid, vn_kv=11) for name in ship.buses}
    pandapower.create_ext_grid(grid, 0)
    pandapower.create_sgens(grid, [buses[unit.bus] for unit in ship.generators], generator_mw)
    pandapower.create_loads(grid, [buses[item.bus] for item in ship.loads], demand_mw)
    for cable in ship.lines:
        ends = buses[cable.from_bus], buses[cable.to_bus]
        pandapower.create_line_from_parameters(
            grid, *ends, 1, 0, cable.reactance, 0, 1, in_service=cable.id != tripped
        )
    pandapower.rundcpp(grid, numba=False)
    return grid.res_line.p_from_mw.to_numpy()


@pytest.mark.parametrize("seed", range(5))
def test_both_plants_flows_agree_with_pandapower_on_a_meshed_network(seed):
    random = np.random.default_rng(seed)
    ship = meshed_ship(random)
    demand_mw, tripped = random.uniform(0, 5, BUSES), ship.lines[random.integers(len(ship.lines))].id
    ratings_mw = np.array([unit.max_mw for unit in ship.generators])
    generator_mw = ratings_mw / ratings_mw.sum() * demand_mw.sum()
    expected_mw = [pandapower_flows_mw(ship, generator_mw, demand_mw, name) for name in (None, tripped)]
    for kind in ("ideal", "dynamic"):
        plant = plant_of(ship, demand_mw, [Event(0.5, "trip", tripped)], kind)
        run = drive(plant, 2, **{f"g{number}": mw for number, mw in enumerate(generator_mw)})
        assert run.line_mw == approx(np.array(expected_mw), abs=1e-8)


def test_islands_do_not_cancel_each_others_imbalance():
    ship = ship_of([generator(bus="fore")], [load(bus="aft")], lines=[line("tie", "aft", "fore")])
    plant = plant_of(ship, [4.0], [Event(0.5, "trip", "tie"), Event(1.0, "restore", "tie")])
    run = drive(plant, 3, g=3.0)
    assert run.line_mw[:, 0] == approx([-3, 0, -3])
    assert run.imbalance_mw == approx([-1, 3, -1])
