from dataclasses import replace

import msgpack
import numpy as np
import pytest

from shipems.playback.replay import replay_recording
from shipems.report.page import write_report
from shipems.report.sources import load_runs
from shipems_controller.controller import Controller
from shipems_plant_sim.plant import make_plant
from shipems_protocol.bus.messages import COMMAND, LOADS, STATUS, Source, encode
from shipems_protocol.errors import InputError
from shipems_protocol.files.ship_file import ship_to_toml
from shipems_protocol.recording.recorder import Recorder
from shipems_protocol.recording.recording_file import DECISION
from shipems_protocol.recording.recording_reader import open_recordings
from shipems_protocol.ship.mission import Event
from tests.shipems.studies.made_up import small_mission, small_ship
from tests.support import run_shipems

TRIP = (Event(12.0, "trip", "port"), Event(16.0, "restore", "port"))
SERVED = {"hotel": 1.0, "winch": 1.0}


def record_run(
    folder, *, hear=lambda message: message, send=lambda command: command, reloads_s=(), ship=None
):
    """Close the loop as the daemon does, and return what the plant did."""
    ship, source = ship or small_ship(), Source("controller")
    plant, controller = make_plant("ideal", ship, small_mission(), TRIP), Controller(ship, "rho")
    controller.policy.warm_up()
    recorder = Recorder(folder, ship, "rho", 100)
    while not plant.finished:
        if plant.time_s in reloads_s:
            ship = small_ship(control=ship.control.model_dump() | {"generator_load_limit": 0.8})
            old, controller = controller, Controller(ship, "rho")
            controller.policy.warm_up()
            controller.restore(old.save())
            recorder.change_ship(ship)
        for message in map(hear, plant.telemetry()):
            recorder.record(message.topic, encode(message)[1])
            controller.observe(message)
        command = send(controller.decide())
        controller.commit()
        recorder.record(DECISION, msgpack.packb({"step_ms": 2.0}))
        for topic, body in ((COMMAND, command.body()), (STATUS, controller.status())):
            recorder.record(topic, encode(source.message(topic, command.time_s, body))[1])
        plant.step(command, 2.0)
    recorder.close()
    return plant.run()


def replay(path, **changes):
    [recording] = open_recordings(path)
    return replay_recording(recording, **changes)


def test_a_whole_recording_replays_to_the_same_decisions_across_a_reload(tmp_path):
    run = record_run(tmp_path, reloads_s=[10.0])
    assert run.operability < 1
    outcome = replay(tmp_path)
    assert (outcome.decisions, outcome.differing, outcome.caveats) == (run.steps, 0, [])


def test_a_command_that_the_controller_would_not_give_is_found_and_fails_the_replay(tmp_path):
    def meddle(command):
        return replace(command, loads=command.loads | {"hotel": 0.25}) if command.time_s == 38 else command

    record_run(tmp_path, send=meddle)
    outcome = replay(tmp_path)
    hotel = outcome.devices["hotel (share)"]
    # The plant did not follow the false command, which the replay goes on to hold against the load.
    assert (outcome.spans_s[0][0], hotel.recorded, hotel.replayed) == (38, 0.25, 1.0)
    result = run_shipems("replay", tmp_path)
    assert result.returncode == 1 and f"{outcome.differing} of 80 decisions differ." in result.stdout
    assert 1 <= outcome.shedding <= outcome.differing <= 4


def test_a_gap_excuses_only_the_differences_after_it(tmp_path):
    def meddle(command):
        return replace(command, loads={"hotel": 0.25, "winch": 1.0}) if command.time_s == 1 else command

    record_run(tmp_path, send=meddle, reloads_s=(10.0, 20.0))
    sorted(tmp_path.iterdir())[1].unlink()
    outcome = replay(tmp_path)
    assert "1 gap" in outcome.caveats[0] and outcome.unexplained >= 1


def test_a_replay_remembers_what_was_sent_so_one_difference_breeds_no_more(tmp_path):
    """Had the replay kept its own shed, the off-time would hold the hotel load off after the peak."""
    loads = small_ship().model_dump(by_alias=True)["load"]
    ship = small_ship(load=[loads[0] | {"steps": 1, "min_off_s": 60.0}, loads[1]])
    run = record_run(tmp_path, ship=ship, send=lambda command: replace(command, loads=SERVED))
    outcome = replay(tmp_path, policy="rules")
    assert run.served.all() and outcome.devices["hotel (share)"].replayed == 0
    assert outcome.devices["hotel (share)"].decisions <= (24 - 8) / 0.5


def test_another_ship_shows_what_it_would_have_done_and_is_no_failure(tmp_path):
    record_run(tmp_path / "box")
    other = tmp_path / "other.toml"
    other.write_text(ship_to_toml(small_ship(generator=[{"id": "diesel", "max_mw": 4.0}])))
    result = run_shipems("replay", tmp_path / "box", "--ship", other)
    assert (
        result.returncode == 0 and "as is to be expected" in result.stdout and "diesel (kW)" in result.stdout
    )
    assert replay(tmp_path / "box", policy="rules").differing


def test_an_unrelated_ship_is_refused(tmp_path):
    record_run(tmp_path)
    loads = [{"id": "b", "rated_mw": 1.0, "weight": 1.0}]
    with pytest.raises(InputError, match="no device"):
        replay(tmp_path, ship=small_ship(generator=[{"id": "a", "max_mw": 1.0}], storage=[], load=loads))


def test_a_later_file_replays_alone_and_says_that_it_starts_mid_run(tmp_path):
    record_run(tmp_path, reloads_s=[10.0])
    outcome = replay(max(tmp_path.iterdir()))
    assert outcome.decisions == 60 and "mid-run" in outcome.caveats[0]


def test_a_command_whose_telemetry_was_deleted_is_not_counted_as_a_difference(tmp_path, monkeypatch):
    record_run(tmp_path)
    [recording] = open_recordings(tmp_path)
    ship, *entries = recording.read()
    first = [entry.topic for entry in entries].index(DECISION)
    monkeypatch.setattr(recording, "read", lambda: [ship, *entries[first:]])
    assert replay_recording(recording).decisions == 79


def test_the_report_reads_from_a_recording_what_the_plant_did(tmp_path):
    truth = record_run(tmp_path / "box")
    runs, caveats = load_runs([tmp_path / "box"])
    # No telemetry follows the last command, and a unit that trips reports nothing of the step before.
    known = ~np.isin(truth.time_s, [truth.time_s[-1], TRIP[0].time_s - 0.5])
    for name in ("time_s", "generator_mw", "storage_mw", "soc", "demand_mw", "served", "step_ms", "online"):
        assert getattr(runs["box"], name)[known] == pytest.approx(getattr(truth, name)[known]), name
    assert runs["box"].operability == pytest.approx(truth.operability)
    assert not caveats
    write_report(runs, tmp_path / "page.html")
    assert "Reasons for sheds" in (tmp_path / "page.html").read_text()


def test_a_shed_load_whose_meter_reads_nothing_still_counts_as_shed(tmp_path):
    def meters_only(message):
        if message.topic != LOADS:
            return message
        devices = {name: {"mw": fields["mw"]} for name, fields in message.body["devices"].items()}
        return replace(message, body={"devices": devices})

    truth = record_run(tmp_path / "box", hear=meters_only)
    assert load_runs([tmp_path / "box"])[0]["box"].operability == pytest.approx(truth.operability, abs=0.005)


def test_restarts_are_charted_end_to_end_with_a_caveat(tmp_path):
    record_run(tmp_path / "box")
    record_run(tmp_path / "box")
    runs, caveats = load_runs([tmp_path / "box"])
    assert np.diff(runs["box"].time_s).tolist() == [0.5] * 159
    assert "started 2 times" in caveats[0] and "clock went back" in caveats[1]


def test_files_named_one_by_one_are_read_as_one_recording(tmp_path):
    record_run(tmp_path / "box", reloads_s=(10.0, 20.0))
    later = sorted((tmp_path / "box").iterdir())[1:]
    runs, _ = load_runs(later)
    assert runs["box"].time_s[[0, -1]].tolist() == [10.0, 39.5]
    result = run_shipems("replay", *later)
    assert result.returncode == 0 and "and 1 more" in result.stdout and " 60 decisions" in result.stdout
