from collections import Counter

import numpy as np
import pytest

from shipems.examples import example_mission, example_ship
from shipems_controller.controller import Controller
from shipems_plant_sim.plant import make_plant
from shipems_protocol.bus.messages import FORECAST, MODE
from shipems_protocol.ship.mission import Event, Mission
from tests.controller.rig import Bench, checked_run, imbalance_mj
from tests.plant_sim.rig import battery, generator, load, ship_of

SHIP = ship_of(
    [generator(name, size, initial_mw=0.6 * size) for name, size in (("g1", 6.0), ("g2", 4.0))],
    [load("a", 8.0), load("c", 4.0, 0.1, steps=1)],
    [battery(initial_soc=0.8)],
    control={"modes": ["sea", "port"]},
)


def settled():
    bench = Bench(SHIP, a={"demand_mw": 2.0})
    bench.step(4)
    assert bench.controller.reporter.prepared == 3
    return bench


def test_a_small_surprise_is_balanced_and_shared_with_no_solve(monkeypatch):
    bench = settled()
    monkeypatch.setattr(bench.controller.policy, "plan", None)
    bench.change(a={"demand_mw": 2.05})
    bench.report()
    command = bench.controller.decide()
    assert command.basis == "optimal" and command.storage["b"] == 0
    assert command.generators == pytest.approx({"g1": 3.63, "g2": 2.42})


@pytest.mark.parametrize(
    "surprise",
    [
        lambda bench: bench.change(b={"soc": 0.77}),
        lambda bench: bench.say(MODE, {"mode": "port"}),
        lambda bench: bench.say(FORECAST, {"period_s": 1, "loads": {"a": [2, 8]}}),
        lambda bench: setattr(bench, "time_s", bench.time_s + 0.5),
    ],
)
def test_a_change_in_what_the_plan_was_made_for_is_solved_again(surprise):
    bench = settled()
    surprise(bench)
    assert bench.step().basis == "optimal" and bench.controller.reporter.prepared == 3


@pytest.mark.parametrize(("later_mw", "prepared"), [(2, 1), (8, 0)])
def test_a_renewed_forecast_is_a_surprise_only_if_it_differs(later_mw, prepared):
    bench = settled()
    bench.say(FORECAST, {"period_s": 0.5, "loads": {"a": [2] * 10}})
    bench.step(2)
    before = bench.controller.reporter.prepared
    bench.say(FORECAST, {"period_s": 0.5, "loads": {"a": [2, 2] + [later_mw] * 10}})
    bench.step()
    assert bench.controller.reporter.prepared - before == prepared


@pytest.mark.parametrize(("name", "lost"), [("strict", ()), ("ring", ("generators", "lines"))])
def test_under_noise_it_serves_nearly_as_much_as_solving_every_step(name, lost):
    ship = example_ship(name)
    clean, rows = example_mission(ship), slice(0, 500 if lost else None)
    noise = np.random.default_rng(0).normal(1, 0.01, clean.demand_mw.shape)
    mission = Mission(clean.time_s[rows], (clean.demand_mw * noise)[rows], clean.modes and clean.modes[rows])
    events = [Event(40.0 + 20 * n, "trip", getattr(ship, kind)[0].id) for n, kind in enumerate(lost)]
    controller, plant = Controller(ship), make_plant("ideal", ship, mission, events, forecast=False)
    proposals = Counter()
    while not plant.finished:
        for message in plant.telemetry():
            controller.observe(message)
        plant.step(controller.decide())
        proposals[controller.outbox.decision.proposal] += 1

    run = checked_run(ship, mission, events, forecast="persistence")

    assert proposals.keys() <= {"policy", "redispatch"} and proposals["redispatch"] <= len(events)
    assert (
        run.notes["prepared_steps"] > run.steps / 4 and imbalance_mj(run) <= imbalance_mj(plant.run()) + 1e-3
    )
    assert plant.run().operability < 0.999 and run.operability >= plant.run().operability - 3e-4


def test_a_trip_is_answered_with_no_solve_and_raises_no_load(monkeypatch):
    bench = Bench(SHIP, a={"demand_mw": 4.0})
    bench.step(4)
    monkeypatch.setattr(bench.controller.policy, "plan", None)
    bench.change(g1={"online": False})
    bench.report()
    command = bench.controller.decide()
    assert bench.controller.outbox.decision.proposal == "redispatch"
    assert command.generators["g1"] == 0 and command.loads == {"a": 1, "c": 0}
