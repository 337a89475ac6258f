from dataclasses import replace

import pytest

from shipems.examples import example_mission, example_ship
from shipems_controller.controller import Controller
from shipems_controller.estimation.expectation import Expectation
from shipems_plant_sim.plant import make_plant
from shipems_protocol.ship.mission import Event

SHIP = example_ship("strict")
WHOLE = example_mission(SHIP)
MISSION = replace(WHOLE, time_s=WHOLE.time_s[:60], demand_mw=WHOLE.demand_mw[80:140], modes=None)
EVENTS = [Event(10.0, "trip", SHIP.generators[0].id), Event(20.0, "derate", SHIP.generators[1].id, 0.5)]


def commands(plant, *, hurried):
    controller, plant, sent = Controller(SHIP), make_plant(plant, SHIP, MISSION, EVENTS), []
    while not plant.finished:
        for message in plant.telemetry():
            controller.observe(message)
        sent.append(controller.decide(hurried=hurried))
        controller.prepare()
        if hurried:
            controller.rehearse()
        plant.step(sent[-1])
    return sent


@pytest.mark.parametrize("plant", ["ideal", "dynamic"])
def test_hurrying_and_rehearsing_change_no_command(plant):
    assert commands(plant, hurried=True) == commands(plant, hurried=False)


def test_readings_that_are_as_expected_get_the_command_that_studying_them_would(monkeypatch):
    answered, borne_out = [], Expectation.borne_out
    monkeypatch.setattr(
        Expectation, "borne_out", lambda *given: answered.append(borne_out(*given)) or answered[-1]
    )
    quick = commands("ideal", hurried=True)
    assert sum(snapshot is not None for snapshot in answered) > 30
    monkeypatch.setattr(Expectation, "borne_out", lambda *_: None)
    for one, other in zip(quick, commands("ideal", hurried=False), strict=True):
        for field in ("generators", "storage", "loads"):
            assert getattr(one, field) == pytest.approx(getattr(other, field), abs=1e-6)
