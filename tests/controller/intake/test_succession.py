"""Whose mode and forecast are in force, as sources come and go."""

import pytest

from shipems_controller.controller import Controller
from shipems_protocol.bus.messages import FORECAST, GENERATORS, LOADS, MODE, Source
from shipems_protocol.files.ship_file import parse_ship

SHIP = parse_ship(
    """
format = 1
name = "Tug"
control = { modes = ["transit", "towing"] }
generator = [{ id = "diesel", max_mw = 2 }]
load = [{ id = "winch", rated_mw = 1, weight = 5 }, { id = "galley", rated_mw = 1, weight = 1 }]
""",
    "tug.toml",
)


class Peer:
    def __init__(self, controller, name, loads=("winch", "galley"), engine=True):
        self._controller, self._source, self._loads, self._engine = controller, Source(name), loads, engine

    def say(self, topic, time_s=0.0, **body):
        self._controller.observe(self._source.message(topic, time_s, body))

    def plan(self, time_s=0.0):
        self.say(MODE, time_s, mode="towing")
        self.say(FORECAST, time_s, period_s=1000.0, loads={"winch": [0.5, 0.5]})

    def report(self, *times_s):
        for time_s in times_s:
            self.say(LOADS, time_s, devices={name: {"mw": 0.5} for name in self._loads})
            if self._engine:
                self.say(GENERATORS, time_s, devices={"diesel": {"mw": 1.0, "online": True}})
            self._controller.decide()


def in_force(controller):
    status = controller.status()
    return status["mode"], status["has_forecast"]


@pytest.fixture
def controller():
    """It has run with a simulated plant that gave a mode and a forecast."""
    controller = Controller(SHIP, "rules")
    controller.plant = Peer(controller, "plant")
    controller.plant.plan()
    controller.plant.report(100, 100.5)
    assert in_force(controller) == ("towing", True)
    return controller


@pytest.mark.parametrize("times_s", [(0,), (500,), (101, 102, 103)])
def test_a_plants_mode_and_forecast_go_with_it_when_a_bridge_takes_its_place(controller, times_s):
    restarted = Controller(SHIP, "rules")
    restarted.restore(controller.save())
    for each in (controller, restarted):
        Peer(each, "bridge").report(*times_s)
        assert in_force(each) == ("transit", False)
    controller.plant.say(MODE, 900, mode="towing", repeat=True)
    assert in_force(controller)[0] == "towing"


def test_the_newcomers_own_and_an_operators_stay(controller):
    Peer(controller, "console").say(MODE, mode="towing")
    bridge = Peer(controller, "bridge")
    bridge.say(FORECAST, period_s=1000.0, loads={"winch": [0.5]})
    bridge.report(0, 5, 10)
    assert in_force(controller) == ("towing", True)


def test_they_stay_when_their_source_only_falls_silent_beside_a_twin_or_a_neighbour():
    controller = Controller(SHIP, "rules")
    first = Peer(controller, "first", ["winch"])
    twin, neighbour = Peer(controller, "twin", ["winch"]), Peer(controller, "aft", ["galley"], engine=False)
    first.plan()
    for time_s in (0, 0.5):
        first.report(time_s)
        twin.report(time_s)
    for time_s in range(1, 10):
        neighbour.report(time_s)
        twin.report(time_s)
    assert in_force(controller) == ("towing", True)


def test_repeat_and_merge_may_be_numbers(controller):
    Peer(controller, "console").say(MODE, mode="transit")
    controller.plant.say(MODE, mode="towing", repeat=1.0)
    controller.plant.say(FORECAST, period_s=1000.0, loads={"galley": [0.25]}, merge=1)
    assert in_force(controller)[0] == "transit" and not controller.intake.dropped
    assert controller.intake.forecast.demand_mw[0].tolist() == [0.5, 0.25]
    controller.plant.say(MODE, mode="towing", repeat="yes")
    assert in_force(controller)[0] == "transit" and "repeat must be" in controller.intake.last_drop
