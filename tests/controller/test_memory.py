from dataclasses import replace
from operator import attrgetter

import numpy as np
import pytest

from shipems.examples import example_mission, example_ship
from shipems_controller.controller import Controller
from shipems_controller.memory import Memory, Remembering
from shipems_plant_sim.plant import make_plant
from shipems_protocol.ship.mission import Event
from tests.controller.rig import Bench
from tests.controller.test_random_ships import random_case
from tests.plant_sim.rig import battery, generator, load, ship_of


def reborn(controller, ship, policy):
    """A new controller with the old one's memory. The warm start is kept, so that ties fall alike."""
    new = Controller(ship, policy, None if policy == "rules" else controller.policy)
    new.restore(Memory.from_bytes(controller.save().to_bytes()))
    return new


def play(ship, mission, events, policy, plant, *, broken):
    controller, plant = Controller(ship, policy), make_plant(plant, ship, mission, events)
    while not plant.finished:
        # All telemetry stops for a while, and later only that of the loads.
        for message in plant.telemetry() if not 8 <= plant.steps_done < 14 else ():
            if not (message.topic == "telemetry.load" and 16 <= plant.steps_done < 22):
                controller.observe(message)
        if broken:
            controller = reborn(controller, ship, policy)
        command = controller.decide()
        controller.commit()
        plant.step(command if command.loads else None)
        yield command


def assert_same_commands(*case):
    for whole, restored in zip(play(*case, broken=False), play(*case, broken=True), strict=True):
        assert (restored.basis, restored.run) == (whole.basis, whole.run)
        for field in ("generators", "storage", "loads"):
            assert getattr(restored, field) == pytest.approx(getattr(whole, field), abs=1e-6), whole.time_s


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("policy", "plant"), [("rules", "dynamic"), ("lookahead", "ideal")])
def test_a_controller_restored_at_every_step_commands_as_an_unbroken_one(seed, policy, plant):
    assert_same_commands(*random_case(seed, 1 + seed % 3), policy, plant)


def test_so_does_one_in_a_shortage_with_equipment_that_misbehaves():
    ship = example_ship("strict")
    whole = example_mission(ship)
    mission = replace(whole, time_s=whole.time_s[:70], demand_mw=whole.demand_mw[110:180], modes=None)
    events = [
        Event(12.0, "trip", ship.generators[0].id),
        Event(15.0, "derate", ship.generators[1].id, 0.5),
        Event(20.0, "meter_gain", ship.storage[0].id, -1.0),
    ]
    assert_same_commands(ship, mission, events, "lookahead", "dynamic")


def test_a_reload_keeps_each_devices_memory_whatever_its_place_in_the_file():
    loads = [load("pump", 3.0, steps=1, weight=0.1, min_off_s=20.0), load("radar", 6.0, vital=True)]
    units = [generator("g1", 5.0, initial_mw=4.5), generator("g2", 5.0, initial_mw=4.5)]
    ship = ship_of(units, loads, [battery(initial_soc=0.1)])
    bench = Bench(ship, "rules")
    bench.step(2, g2={"online": False})
    bench.step(5, without=["b"], g2={"online": True}, radar={"demand_mw": 1.0})
    before = bench.controller.save()

    other = ship_of(units[::-1], [load("new", 0.1), *loads[::-1]], [battery(initial_soc=0.1)])
    between, back = Controller(other, "rules"), Controller(ship, "rules")
    between.restore(before)
    back.restore(between.save())
    np.testing.assert_equal(back.save().values, before.values)
    bench.controller, bench.reports["new"] = between, {}
    assert bench.step(without=["b"]).loads["pump"] == 0 and "b" in bench.alarms["silent"]


def test_a_key_that_nothing_reads_is_reported():
    controller = Controller(example_ship(), "rules")
    saved = controller.save()
    saved.values["estimator.breakers.cut_at_s"] = saved.values.pop("estimator.breakers.cut_s")
    assert controller.restore(saved) == ["estimator.breakers.cut_at_s"]


def parts(owner):
    yield owner
    for name, kind in owner.REMEMBERS.values():
        if kind == "part" and (part := attrgetter(name)(owner)) is not None:
            yield from parts(part)


def test_no_part_that_remembers_is_left_out_of_the_whole():
    found = list(parts(Controller(example_ship("ring"), "rules")))
    held = [value for part in found for value in vars(part).values() if isinstance(value, Remembering)]
    assert [type(value).__name__ for value in held if value not in found] == []


@pytest.mark.parametrize("data", [b"", b"\x01", b"\x81\xa6format\x02", b"\x81\xa6format\x01", b"\xc1"])
def test_a_damaged_or_later_memory_is_refused(data):
    with pytest.raises(ValueError, match=r"."):
        Memory.from_bytes(data)
