import msgpack
import numpy as np
import pytest

from shipems.playback.replay import replay_recording
from shipems.report.sources import load_runs
from shipems.simulation import answer
from shipems.studies.measures import stretches
from shipems_controller.controller import Controller
from shipems_plant_sim.plant import make_plant
from shipems_protocol.bus.messages import COMMAND, STATUS, Source, encode
from shipems_protocol.recording.recorder import Recorder
from shipems_protocol.recording.recording_file import DECISION
from shipems_protocol.recording.recording_reader import open_recordings
from shipems_protocol.ship.mission import Event
from tests.controller.switchboards.rig import vessel, voyage
from tests.plant_sim.rig import battery, generator, ship_of, steady

ENGINE = {"start_s": 3.0, "start_kg": 2.0, "fuel": [[0.2, 250], [1.0, 200]]}


def record(folder, ship, plant):
    controller, source = Controller(ship, "rules"), Source("controller")
    recorder = Recorder(folder, ship, "rules", 100)
    while not plant.finished:
        messages = plant.telemetry()
        for message in messages:
            recorder.record(message.topic, encode(message)[1])
        command = answer(controller, messages)
        recorder.record(DECISION, msgpack.packb({"step_ms": 2.0}))
        sent = command.body() | {"orders": controller.orders.standing}
        for topic, body in ((COMMAND, sent), (STATUS, controller.status())):
            recorder.record(topic, encode(source.message(topic, command.time_s, body))[1])
        plant.step(command)
    recorder.close()


def test_a_recording_gives_the_plants_own_fuel_starts_and_setpoints(tmp_path):
    sets = [generator("a", **ENGINE), generator("b", initial_online=False, **ENGINE)]
    # The controller's ship file does not know the real SoC.
    ship, real = (ship_of(sets, storage=[battery("pack", 8.0, 1e3, initial_soc=soc)]) for soc in (0.5, 0.7))
    plant = make_plant("ideal", real, steady([6.0], 20.0), [Event(5, "trip", "a")])
    record(tmp_path, ship, plant)
    truth, [run] = plant.run(), load_runs([tmp_path])[0].values()
    assert run.summary()["starts"] == truth.summary()["starts"] == 1
    # The power of the step before the trip was never reported.
    for key in ("fuel_kg", "fuel_at_equal_soc_kg", "running_h"):
        assert run.summary()[key] == pytest.approx(truth.summary()[key], rel=0.04)
    assert np.array_equal(run.told_mw, truth.told_mw)
    assert np.array_equal(run.available, truth.available)


def test_a_recording_with_ties_second_feeds_and_orders_replays_and_shows_them(tmp_path):
    ship, light = vessel("a1 b1", gear={"alternate_bus": "b", "transfer_s": 2.0}), (0.1, 0.4, 0.1, 0.1)
    mission = voyage((0, "transit", *light), (6, "dp", *light), (90, "dp", *light))
    events = [Event(4, "start", "b2"), Event(50, "shed", "hotel"), Event(70, "trip", "a")]
    record(tmp_path, ship, plant := make_plant("ideal", ship, mission, events, forecast=False))
    outcome = replay_recording(open_recordings(tmp_path)[0])
    assert (outcome.decisions, outcome.differing) == (46, 0)
    truth, [run] = plant.run(), load_runs([tmp_path])[0].values()
    assert truth.alternate.any() and not truth.told_closed[30, 0]
    for column in ("told_closed", "line_available", "alternate"):
        assert np.array_equal(getattr(run, column), getattr(truth, column))
    # A tie that is opened on purpose has not tripped.
    assert [each.rows.start for each in stretches(truth) if "tie" in each.offline] == [35]
