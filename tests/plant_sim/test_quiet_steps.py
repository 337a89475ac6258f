"""Steps that the plant runs at once are those that it would have run one by one."""

from dataclasses import fields

import numpy as np
import pytest

from shipems_plant_sim.plant import make_plant
from shipems_protocol.ship.mission import Event, Mission
from tests.plant_sim.rig import battery, command, generator, plant_of, ship_of

SETS = [generator("g", ramp_mw_s=1.0), generator("h", start_s=7.3, initial_online=False, ramp_mw_s=0.5)]
MISSION = Mission(np.array([0, 10, 20.26, 41, 41.1, 130.0]), np.array([[5], [5], [6], [9], [4], [4.0]]))


def play(period_s, events, at_once):
    ship = ship_of(SETS, storage=[battery(efficiency=0.9)], control={"period_s": period_s})
    plant, repeated = make_plant("ideal", ship, MISSION, events), 0
    while not plant.finished:
        forecast_due = plant.forecast_due
        plant.telemetry()
        assert forecast_due == (round(plant.time_s % 60, 6) == 0)
        plant.step(command(plant, g=3.0, h=1.0, b=1.0 if plant.time_s < 60 else -2.0, run={"h": True}))
        if at_once and (steps := plant.quiet_steps()):
            plant.repeat(steps)
            repeated += steps
    return plant.run(), repeated


@pytest.mark.parametrize("period_s", [0.3, 1.0])
@pytest.mark.parametrize(
    "events", [(), (Event(30.1, "trip", "g"), Event(50, "restore", "g"), Event(100, "derate", "h", 0.05))]
)
def test_the_trace_is_the_same(period_s, events):
    (expected, _), (run, repeated) = play(period_s, events, False), play(period_s, events, True)
    assert repeated > run.steps / 4
    assert expected.soc.min() == pytest.approx(run.ship.storage[0].soc_min)
    for field in fields(run):
        ours, theirs = getattr(run, field.name), getattr(expected, field.name)
        assert np.allclose(ours, theirs, atol=1e-9) if isinstance(ours, np.ndarray) else ours == theirs


def test_the_dynamic_plant_has_none():
    plant = plant_of(ship_of(), [5.0], kind="dynamic")
    for _ in range(20):
        plant.telemetry()
        plant.step(command(plant, g=5.0))
        assert plant.quiet_steps() == 0
