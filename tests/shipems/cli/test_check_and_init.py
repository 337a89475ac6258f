import shlex

import pytest

from shipems.examples import SHIPS, example_ship, example_ship_text
from shipems.studies.ship_checks import doubtful_buses, stranded_loads, unfed_buses
from shipems_protocol.files.ship_file import parse_ship
from tests.plant_sim.rig import battery, generator, load, ship_of
from tests.protocol.files.samples import EVENTS_TEXT, MISSION_TEXT, SHIP_TEXT, save
from tests.support import run_shipems


def ring_with(old, new):
    assert old in example_ship_text("ring")
    return example_ship_text("ring").replace(old, new, 1)


def test_init_writes_files_that_pass_the_check_it_suggests(tmp_path):
    done = run_shipems("init", tmp_path / "my ship", "--example", "ring")
    suggestion = next(line for line in done.stdout.splitlines() if "shipems check" in line)
    checked = run_shipems(*shlex.split(suggestion)[1:])
    assert (checked.returncode, checked.stderr) == (0, "")
    for fact in ("4 buses, 4 lines", "1,200 steps", "trip main1", "\nOK\n"):
        assert fact in checked.stdout


def test_init_replaces_nothing_unasked(tmp_path):
    mine = save(tmp_path, "mine", "events.csv")
    refused = run_shipems("init", tmp_path)
    assert refused.returncode == 2
    assert "--force" in refused.stderr
    assert (list(tmp_path.iterdir()), mine.read_text()) == ([mine], "mine")
    assert run_shipems("init", tmp_path, "--force").returncode == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["events.csv", "mission.csv", "ship.toml"]
    assert "trip" in mine.read_text()


def test_check_summarises_warns_and_keeps_names_as_text(tmp_path):
    ship = save(tmp_path, SHIP_TEXT.replace("Färja", "[/bold]"), "ship.toml")
    mission = save(tmp_path, MISSION_TEXT + "15,cruise,2.5,\n", "mission.csv")
    events = save(tmp_path, EVENTS_TEXT + "1,restore,pack\n")
    done = run_shipems("check", ship, "--mission", mission, "--events", events, "--contingencies")
    assert done.returncode == 0
    for fact in (
        "[/bold]",
        "31 steps from 4 rows",
        "above usable generation for 0.5 s",
        "2900 kW, which is the peak, at 15 s",
    ):
        assert fact in done.stdout
    for warning in ("an empty cell", "it is not tripped", "after the mission's last step"):
        assert warning in done.stderr


def test_check_refuses_a_bus_that_nothing_can_feed(tmp_path):
    text = ring_with('id = "z2_hotel"\nbus = "zone2"', 'id = "z2_hotel"\nbus = "zoen2"')
    done = run_shipems("check", "--ship", save(tmp_path, text))
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert 'nothing can feed bus "zoen2", named by "z2_hotel"; did you mean "zone2"?' in done.stderr


def test_a_forgotten_bus_is_explained():
    ship = parse_ship(ring_with('id = "z2_hotel"\nbus = "zone2"', 'id = "z2_hotel"'), "ship")
    assert 'a device with no `bus` is on "main"' in unfed_buses(ship)[0]


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ('bus = "zone2"', 'bus = "Zone2"', 'named by "main1", reaches no load; did you mean "zone2"?'),
        ('to = "zone2"', 'to = "zone 2"', 'is the end of one line and holds nothing; did you mean "zone2"?'),
    ],
)
def test_a_misspelt_source_or_line_end_is_pointed_out(old, new, expected):
    ship = parse_ship(ring_with(old, new), "ship")
    assert unfed_buses(ship) == []
    assert [expected in message for message in doubtful_buses(ship)] == [True]


@pytest.mark.parametrize("name", SHIPS)
def test_sound_wiring_draws_no_remark(name):
    assert unfed_buses(example_ship(name)) + doubtful_buses(example_ship(name)) == []


def test_check_warns_of_a_breaker_too_large_for_the_ramps():
    slow, pump = [generator(ramp_mw_s=0.1)], load("pump", 0.4, steps=1)
    (message,) = stranded_loads(ship_of(slow, [pump, load("lamp", 0.04, steps=1)]))
    assert '0.05 MW in a period, less than one step of "pump",' in message
    assert not stranded_loads(ship_of(slow, [pump], [battery(max_mw=0.2)]))
    assert not stranded_loads(ship_of([generator()], [pump]))
