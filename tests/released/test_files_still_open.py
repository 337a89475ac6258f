"""What a release wrote opens whole, and says what it said then. `write.py` had the release write it."""

import csv
import json
import re
import tomllib

import pytest

import shipems
from shipems.cli.bridge import bridge
from shipems.cli.report import report
from shipems.playback.replay import replay_recording
from shipems_protocol.bus.keygen import make_keys
from shipems_protocol.bus.keys import load_client_keys, load_controller_keys
from shipems_protocol.files.run_folder import read_run, write_run
from shipems_protocol.recording.recording_reader import open_recordings
from tests.released import surface
from tests.released.surface import flatten

pytestmark = pytest.mark.parametrize("release", surface.RELEASES, ids=lambda folder: folder.name)


def assert_holds(now, before):
    """All that was there is there still. More may have come."""
    before, now = flatten(before), flatten(now)
    assert {path: now.get(path, "missing") for path in before} == pytest.approx(before)


def columns(run_folder):
    with (run_folder / "trace.csv").open(newline="") as file:
        return {column[0]: column[1:] for column in zip(*csv.reader(file), strict=True)}


def test_ships_missions_and_events_mean_what_they_did(release):
    assert_holds(surface.meanings(release), json.loads((release / "surface" / "meanings.json").read_text()))
    ring = shipems.load_ship(release / "init" / "ship.toml")
    assert [event.event for event in shipems.load_events(release / "init" / "events.csv", ring)] != []


def test_each_map_reads_as_it_was_printed_and_the_default_points_have_not_moved(release, capsys):
    def printed(format_name, path):
        surface.call(
            bridge, "--ship", release / "ship.toml", "--format", format_name, "--print-points", *path
        )
        return tomllib.loads(capsys.readouterr().out)

    paths = sorted((release / "maps").iterdir())
    assert len(paths) == 7
    for path in paths:
        format_name, before = path.name.partition(".")[0], tomllib.loads(path.read_text())
        for arguments in [("--map", path)] + [()] * ("edited" not in path.name):
            now = printed(format_name, arguments)
            assert_holds(now, before)
            points = [[at for at in flatten(each) if at.endswith("/point")] for each in (now, before)]
            assert points[0] == points[1]


def test_keys_open_and_can_be_added_to(release, tmp_path):
    keys = surface.private_keys(release, tmp_path)
    make_keys(keys, [("logger", True)])
    listed = {client.name: client.read_only for client in load_controller_keys(keys / "controller").clients}
    assert listed == {"bridge": False, "plant": False, "console": True, "logger": True}
    assert {name: load_client_keys(keys / name).read_only for name in listed} == listed


@pytest.mark.parametrize("plant", ["ideal", "dynamic"])
def test_a_run_opens_whole_and_a_new_one_has_all_of_its_fields(release, plant, tmp_path):
    folder = release / "simulated" / plant
    summary, run = json.loads((folder / "summary.json").read_text()), read_run(folder)
    write_run(run, tmp_path / "again")
    assert_holds(columns(tmp_path / "again"), columns(folder))
    assert_holds(run.summary(), {key: value for key, value in summary.items() if key != "step_ms"})

    mission = shipems.load_mission(release / "mission.csv", run.ship)
    events = shipems.load_events(release / "events.csv", run.ship)
    write_run(new := shipems.simulate(run.ship, mission, events, plant=plant), tmp_path / "new")
    assert columns(tmp_path / "new").keys() >= columns(folder).keys()
    assert surface.kinds(new.summary()).items() >= surface.kinds(summary).items()


def test_a_recording_replays_to_its_last_decision(release):
    (recording,) = open_recordings(release / "recording")
    outcome = replay_recording(recording)
    decisions = re.search(r"All (\d+) decisions", (release / "surface" / "replay.txt").read_text())[1]
    assert outcome.decisions == int(decisions) and outcome.remarks == recording.losses() == []


def test_runs_and_a_recording_make_a_report(release, tmp_path):
    surface.call(report, release / "simulated", release / "recording", "--out", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(word in page for word in ("Harbour ferry", "thruster", "dynamic", "recording"))


def test_the_version_has_moved_on_so_that_replay_expects_other_decisions(release):
    project = tomllib.loads((release.parents[2] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert project["version"] != release.name
