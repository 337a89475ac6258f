import random
from dataclasses import fields, replace

import numpy as np
import pytest

import shipems
from shipems.examples import example_ship
from tests.shipems.studies.made_up import small_mission, small_ship


def careless(state):
    """The same for the same time, and often past a limit."""
    draw = random.Random(state.time_s)
    return shipems.Setpoints(
        {name: draw.uniform(0, 1.2 * unit.high_mw) for name, unit in state.generators.items()},
        {name: draw.uniform(unit.low_mw, unit.high_mw) for name, unit in state.storage.items()},
        {name: draw.choice([0.3, 1, 1]) for name in state.loads},
        dict.fromkeys(list(state.generators)[:2], True),
    )


def stepped(simulation, decide=careless):
    states = [simulation.reset()]
    while not simulation.done:
        states.append(simulation.step(decide(states[-1])))
    return states


def lossy_ship():
    loads = [
        {"id": "hotel", "rated_mw": 2.0, "weight": 1.0, "steps": 2},
        {"id": "winch", "rated_mw": 5.0, "weight": 4.0, "vital": True},
    ]
    generators = [{"id": "diesel", "max_mw": 5.0, "ramp_mw_s": 0.5}]
    return small_ship(load=loads, generator=generators, dynamics={"meter_loss": 0.6})


@pytest.mark.parametrize(("name", "plant"), [("workboat", "ideal"), ("lossy", "ideal"), ("lossy", "dynamic")])
def test_simulate_gives_the_same_states_and_run_for_the_same_setpoints(name, plant):
    class Careless:
        def __init__(self, ship): ...

        def decide(self, state):
            seen.append(state)
            return careless(state)

    ship, seen = lossy_ship() if name == "lossy" else example_ship(name), []
    mission = small_mission() if name == "lossy" else shipems.generate_mission(ship, 1, length_s=60)
    inputs, options = (ship, mission, shipems.random_faults(ship, mission, 2)), {"plant": plant, "seed": 3}
    whole = shipems.simulate(*inputs, policy=Careless, **options)
    states = stepped(simulation := shipems.Simulation(*inputs, **options))
    assert [replace(state, forecast=None) for state in states[:-1]] == [
        replace(state, forecast=None) for state in seen
    ]
    assert [state.forecast and state.forecast.time_s for state in states[:-1]] == [
        state.forecast and state.forecast.time_s for state in seen
    ]
    assert (len(seen) < whole.steps) == (plant == "dynamic")
    for field in fields(run := simulation.run()):
        if isinstance(values := getattr(run, field.name), np.ndarray) and field.name != "step_ms":
            assert np.array_equal(values, getattr(whole, field.name)), field.name
    assert run.notes == whole.notes | {"policy": "Simulation"} and run.notes["corrected_steps"]


def test_it_starts_again_on_reset_and_refuses_a_step_past_the_end():
    simulation = shipems.Simulation(small_ship(), small_mission().part(0, 4), plant="dynamic")
    assert simulation.run().steps == 0
    first = stepped(simulation), simulation.run()
    with pytest.raises(shipems.InputError, match="reset"):
        simulation.step(shipems.Setpoints())
    assert stepped(simulation)[-1].storage == first[0][-1].storage and first[0][-1].time_s == 4.5
    assert np.array_equal(simulation.run(since=6).soc, first[1].soc[6:])


def test_a_wrong_answer_is_corrected_and_what_is_no_answer_moves_nothing():
    simulation = shipems.Simulation(small_ship(), small_mission())
    with pytest.raises(TypeError, match="load_mission"):
        shipems.Simulation(small_ship(), "mission.csv")
    with pytest.raises(TypeError, match="Setpoints"):
        simulation.step({"diesel": 3.0})
    simulation.step(shipems.Setpoints(generators={"diesel": 99.0}))
    assert simulation.corrections["power"] == "diesel" and simulation.run().steps == 1
    assert simulation.run().generator_mw.max() <= 5 and abs(simulation.run().imbalance_mw[0]) < 1e-6
    simulation.step(shipems.Setpoints(generators={"diesel": 3.0}))
    assert simulation.corrections == {}


def test_the_fuel_that_a_policy_sees_is_what_the_plant_burnt():
    ship = example_ship("workboat")
    simulation = shipems.Simulation(ship, shipems.generate_mission(ship, 1, length_s=90))
    last, run = stepped(simulation)[-1], simulation.run()
    assert [unit.fuel_kg for unit in last.generators.values()] == pytest.approx(run.engines.fuel_kg, abs=0.01)
    assert last.fuel_kg == pytest.approx(run.summary()["fuel_kg"], abs=0.02) and run.summary()["starts"]
    assert last.generators["dg1"].fuel_kg_h == pytest.approx(
        ship.generators[0].burn_kg_h(run.generator_mw[-1, 0])
    )
