import numpy as np

from shipems_protocol.bus.forecast_messages import forecast_messages
from shipems_protocol.bus.messages import MAX_MESSAGE_BYTES, Source, encode
from shipems_protocol.ship.mission import Mission
from tests.plant_sim.rig import drive, load, plant_of, ship_of, steady


def test_a_forecast_holds_each_row_and_ends_with_the_mission():
    ship = ship_of(control={"modes": ["a", "b"]})
    mission = Mission(np.array([0.0, 1.2, 2.0]), np.array([[1.0], [2.0], [3.0]]), ("a", "b", "b"))
    (message,) = forecast_messages(Source("test"), ship, mission, 0.5)
    assert message.time_s == 0.5
    assert message.body == {"period_s": 0.5, "loads": {"l": [1, 1, 2, 3]}, "modes": [[0.5, "a"], [1.5, "b"]]}
    assert forecast_messages(Source("test"), ship, mission, 2.5) == []


def test_each_forecast_covers_the_controllers_view_until_the_next():
    plant, sent = plant_of(ship_of(), [1.0], length_s=5000.0), []
    for _ in range(250):
        sent += [message for message in plant.telemetry() if message.topic == "forecast"]
        drive(plant, 1, g=1.0)
    assert [message.time_s for message in sent] == [0, 60, 120]
    assert all(600 + 30 + 60 <= len(message.body["loads"]["l"]) * 0.5 < 1000 for message in sent)


def test_persistence_sends_no_forecast():
    topics = [message.topic for message in plant_of(ship_of(), [1.0], forecast=False).telemetry()]
    assert topics == ["telemetry.load", "telemetry.generator"]


def test_a_big_ship_is_split_over_messages_that_merge():
    ship = ship_of(loads=[load(f"l{number}") for number in range(1500)])
    messages = forecast_messages(Source("test"), ship, steady([0.1] * 1500, 1000.0), 0.0)
    sizes = [len(encode(message)[1]) for message in messages]
    assert max(sizes) < MAX_MESSAGE_BYTES < sum(sizes)
    assert [message.body.get("merge", False) for message in messages] == [False] + [True] * (len(sizes) - 1)
    assert [name for message in messages for name in message.body["loads"]] == [
        item.id for item in ship.loads
    ]
