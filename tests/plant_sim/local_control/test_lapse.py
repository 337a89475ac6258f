import numpy as np
import pytest
from pytest import approx

from shipems.examples import example_mission, example_ship
from shipems_plant_sim.plant import make_plant
from shipems_protocol.bus.messages import Command
from shipems_protocol.ship.mission import Event
from tests.plant_sim.rig import battery, coast, drive, generator, line, load, plant_of, ship_of


def test_a_command_holds_until_it_lapses_and_then_generators_take_over_from_storage():
    plant = plant_of(ship_of([generator(ramp_mw_s=2.0, initial_mw=2.0)], storage=[battery()]), [5.0])
    drive(plant, 1, valid_s=1.5, g=2.0, b=3.0)
    run = coast(plant, 6)
    assert run.storage_mw[:, 0] == approx([3, 3, 3, 2, 1, 0, 0])
    assert run.imbalance_mw == approx(np.zeros(7))
    assert run.notes["commands"] == {"optimal": 1, "fallback": 0, "held": 2, "lapsed": 4}


def test_the_next_command_ends_a_lapse():
    plant = plant_of(ship_of(), [5.0])
    coast(plant, 2)
    assert drive(plant, 1, g=1.0, l=0.2).served[:, 0].tolist() == [1, 1, 0.2]


def test_a_command_with_empty_maps_is_no_command():
    plant = plant_of(ship_of(), [5.0])
    plant.step(Command(0.0, {}, {}, {}, 1.0, "fallback"), 0.0)
    assert plant.run().notes["commands"]["lapsed"] == 1


def test_a_lapse_restores_only_vital_loads_and_keeps_their_off_time():
    loads = [load("minor", steps=1), load("vital", steps=1, vital=True, min_off_s=2.0)]
    plant = plant_of(ship_of(loads=loads), [1.0, 1.0])
    drive(plant, 1, valid_s=0.5, minor=0.0, vital=0.0)
    served = coast(plant, 20).served
    assert not served[:, 0].any() and not served[:4, 1].any() and served[-1, 1] == 1


def test_a_shortage_in_a_lapse_sheds_the_least_important_first():
    loads = [load("vital", weight=0.1, vital=True), load("major", weight=2.0), load("minor", weight=1.0)]
    ship = ship_of([generator("a"), generator("b")], loads)
    run = coast(plant_of(ship, [6.0, 7.0, 2.0], [Event(0.5, "trip", "a")]), 2)
    assert run.served == approx(np.array([[1, 1, 1], [1, 0.5, 0]]))
    assert run.imbalance_mw == approx([0, 0])


def test_a_lapse_keeps_a_line_within_its_limit_with_local_storage_and_then_by_shedding():
    loads = [load("minor", bus="aft"), load("major", weight=2.0, bus="aft"), load("near", weight=0.1)]
    ship = ship_of(None, loads, [battery(max_mw=1.0, bus="aft")], [line("tie", "main", "aft", 3.0)])
    run = coast(plant_of(ship, [2.0, 3.0, 1.0]), 1)
    assert (run.line_mw[0, 0], run.storage_mw[0, 0], run.imbalance_mw[0]) == approx((3, 1, 0))
    assert run.served[0] == approx([0.5, 1, 1])


@pytest.mark.parametrize("name", ["strict", "ring"])
def test_a_built_in_ship_with_no_controller_rides_through_its_first_peak(name):
    ship = example_ship(name)
    run = coast(make_plant("dynamic", ship, example_mission(ship)), 300)
    assert run.notes["blackouts"] == run.notes["line_trips"] == []
    assert run.summary()["vital_shed_mj"] == 0
