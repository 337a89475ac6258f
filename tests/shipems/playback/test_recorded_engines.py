import msgpack
import numpy as np
import pytest

from shipems.report.sources import load_runs
from shipems.simulation import answer
from shipems_controller.controller import Controller
from shipems_plant_sim.plant import make_plant
from shipems_protocol.bus.messages import COMMAND, STATUS, Source, encode
from shipems_protocol.recording.recorder import Recorder
from shipems_protocol.recording.recording_file import DECISION
from shipems_protocol.ship.mission import Event
from tests.plant_sim.rig import battery, generator, ship_of, steady

ENGINE = {"start_s": 3.0, "start_kg": 2.0, "fuel": [[0.2, 250], [1.0, 200]]}


def test_a_recording_gives_the_plants_own_fuel_starts_and_setpoints(tmp_path):
    sets = [generator("a", **ENGINE), generator("b", initial_online=False, **ENGINE)]
    # The controller's ship file does not know the real SoC.
    ship, real = (ship_of(sets, storage=[battery("pack", 8.0, 1e3, initial_soc=soc)]) for soc in (0.5, 0.7))
    plant = make_plant("ideal", real, steady([6.0], 20.0), [Event(5, "trip", "a")])
    controller, source, recorder = (
        Controller(ship, "rules"),
        Source("controller"),
        Recorder(tmp_path, ship, "rules", 100),
    )
    while not plant.finished:
        messages = plant.telemetry()
        for message in messages:
            recorder.record(message.topic, encode(message)[1])
        command = answer(controller, messages)
        recorder.record(DECISION, msgpack.packb({"step_ms": 2.0}))
        for topic, body in ((COMMAND, command.body()), (STATUS, controller.status())):
            recorder.record(topic, encode(source.message(topic, command.time_s, body))[1])
        plant.step(command)
    recorder.close()
    truth, [run] = plant.run(), load_runs([tmp_path])[0].values()
    assert run.summary()["starts"] == truth.summary()["starts"] == 1
    # The power of the step before the trip was never reported.
    for key in ("fuel_kg", "fuel_at_equal_soc_kg", "running_h"):
        assert run.summary()[key] == pytest.approx(truth.summary()[key], rel=0.04)
    assert np.array_equal(run.told_mw, truth.told_mw)
    assert np.array_equal(run.available, truth.available)
