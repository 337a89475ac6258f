"""Whose readings, mode and forecast are in force, as sources come and go."""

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
    def __init__(self, controller, name, loads=("winch", "galley"), engine=True, mw=0.5):
        self._mw = mw
        self._controller, self._source, self._loads, self._engine = controller, Source(name), loads, engine

    def say(self, topic, time_s=0.0, **body):
        self._controller.observe(self._source.message(topic, time_s, body))

    def plan(self, time_s=0.0):
        self.say(MODE, time_s, mode="towing")
        self.say(FORECAST, time_s, period_s=1000.0, loads={"winch": [0.5, 0.5]})

    def report(self, *times_s, decide=True):
        for time_s in times_s:
            self.say(LOADS, time_s, devices={name: {"mw": self._mw} for name in self._loads})
            if self._engine:
                self.say(GENERATORS, time_s, devices={"diesel": {"mw": 1.0, "online": True}})
            if decide:
                self._controller.decide()


def in_force(controller):
    status = controller.status()
    return status["mode"], status["has_forecast"]


def conflict(controller):
    return next(
        (alarm["text"] for alarm in controller.status()["alarms"] if alarm["code"] == "second_source"), ""
    )


@pytest.fixture
def controller():
    """It has run with a simulated plant that gave a mode and a forecast."""
    controller = Controller(SHIP, "rules")
    controller.plant = Peer(controller, "plant")
    controller.plant.plan()
    controller.plant.report(100, 100.5)
    assert in_force(controller) == ("towing", True)
    return controller


@pytest.mark.parametrize("times_s", [range(5), range(500, 505), range(101, 106)])
def test_a_plants_mode_and_forecast_go_with_it_when_a_bridge_takes_its_place(controller, times_s):
    restarted = Controller(SHIP, "rules")
    restarted.restore(controller.save())
    for each in (controller, restarted):
        Peer(each, "bridge").report(*times_s)
        assert in_force(each) == ("transit", False)
        assert each.intake.ownership.believed == ["bridge"] and not conflict(each)
    controller.plant.say(MODE, 900, mode="towing", repeat=True)
    assert in_force(controller)[0] == "towing"


def test_the_newcomers_own_and_an_operators_stay(controller):
    Peer(controller, "console").say(MODE, mode="towing")
    bridge = Peer(controller, "bridge")
    bridge.say(FORECAST, period_s=1000.0, loads={"winch": [0.5]})
    bridge.report(0, 5, 10, 15, 20)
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


@pytest.mark.parametrize("offset_s", [0, -1000, 1e9])
@pytest.mark.parametrize("speed", [1, 50])
def test_a_simulated_plant_beside_a_live_bridge_is_named_and_moves_nothing(offset_s, speed):
    controller = Controller(SHIP, "rules")
    bridge, plant = Peer(controller, "bridge"), Peer(controller, "plant", mw=0.9)
    bridge.report(1000)
    plant.plan(1000 + offset_s)
    for step in range(1, 20):
        plant.report(1000 + offset_s + speed * step / 2, decide=False)
        if step % 4:
            bridge.report(1000 + step / 2, decide=False)
        assert controller.decide().generators["diesel"] == pytest.approx(1.0)
        assert in_force(controller)[0] == "transit"
    assert conflict(controller).endswith("'bridge' is believed, and 'plant' ignored")
    assert (controller.intake.ownership.believed, in_force(controller)[1]) == (["bridge"], False)
    bridge.report(*(1010 + step / 2 for step in range(12)))
    assert not controller.status()["alarms"]


def test_a_bridge_started_beside_a_plant_takes_over_with_its_own_mode_once_that_stops(controller):
    bridge = Peer(controller, "bridge", mw=0.2)
    controller.plant.say(MODE, mode="transit")
    bridge.say(MODE, mode="towing")
    for step in range(1, 4):
        bridge.report(5000 + step / 2, decide=False)
        controller.plant.report(100.5 + step / 2)
    assert conflict(controller) and in_force(controller)[0] == "transit"
    bridge.report(5002, 5002.5, 5003, 5003.5, 5004)
    assert (conflict(controller), in_force(controller)) == ("", ("towing", False))
    assert controller.status()["loads"]["winch"]["mw"] == 0.2


def test_a_source_on_the_same_clock_is_believed_about_the_devices_that_only_it_reports():
    controller = Controller(SHIP, "rules")
    fore, aft = Peer(controller, "fore", ["winch"]), Peer(controller, "aft", engine=False, mw=0.2)
    for time_s in (0, 0.5, 1):
        fore.report(time_s, decide=False)
        aft.report(time_s)
    assert [load["mw"] for load in controller.status()["loads"].values()] == [0.5, 0.2]
    assert "report winch" in conflict(controller)


def test_repeat_and_merge_may_be_numbers(controller):
    Peer(controller, "console").say(MODE, mode="transit")
    controller.plant.say(MODE, mode="towing", repeat=1.0)
    controller.plant.say(FORECAST, period_s=1000.0, loads={"galley": [0.25]}, merge=1)
    assert in_force(controller)[0] == "transit" and not controller.intake.dropped
    assert controller.intake.forecast.demand_mw[0].tolist() == [0.5, 0.25]
    controller.plant.say(MODE, mode="towing", repeat="yes")
    assert in_force(controller)[0] == "transit" and "repeat must be" in controller.intake.last_drop
