import numpy as np
import pytest

from shipems.simulation import simulate
from shipems.studies.fuel import beside_the_meters, fuel_caveats, fuel_figures
from shipems.studies.measures import rank_figures
from shipems_protocol.files.mission_file import load_mission
from shipems_protocol.files.run_folder import read_run, write_run
from shipems_protocol.files.ship_file import parse_ship
from shipems_protocol.ship.mission import Event
from tests.protocol.files.samples import refusal, save

# Each burns 10 kg/h and 0.18 kg a kWh.
SET = """[[generator]]
id = "{0}"
bus = "{0}"
max_kw = 400
fuel = [[0.25, 280], [1.0, 205]]
start_s = 120
start_kg = 1
logged = "{0}"
logged_fuel = "{0} fuel"
"""
TEXT = f"""format = 1
name = "Invented"
control.period_s = 60
{SET.format("port")}{SET.format("stbd")}
[[line]]
id = "tie"
from = "port"
to = "stbd"
max_kw = 900
[[load]]
id = "hotel"
bus = "stbd"
rated_kw = 400
weight = 1
"""
SHIP = parse_ship(TEXT, "ship")
HEADER = "time_s,hotel (kW),port (kW),stbd (kW),port fuel (kg/h),stbd fuel (kg/h)\n"
# One set; then a second that idles; then both, three to one.
LOG = HEADER + "0,200,200,0.4,46,0\n1800,200,200,0,46,10\n3600,200,150,50,37,19\n7140,200,150,50,37,19\n"


def as_logged(tmp_path, log=LOG, ship=SHIP, **options):
    return simulate(ship, load_mission(save(tmp_path, log), ship), policy="as-logged", **options)


def test_the_sets_run_and_share_as_logged_and_burn_what_the_meters_say(tmp_path):
    write_run(as_logged(tmp_path), tmp_path / "run")
    run = read_run(tmp_path / "run")
    assert run.generator_mw[[0, 30, 60]] == pytest.approx(np.array([[0.2, 0], [0.2, 0], [0.15, 0.05]]))
    assert run.line_mw[[0, 60], 0] == pytest.approx([0.2, 0.15])
    summary = run.summary()
    assert (summary["starts"], summary["running_h"], summary["operability"]) == (1, 3.5, 1)
    assert summary["fuel_kg"] == pytest.approx(3.5 * 10 + 400 * 0.18 + 1)
    assert beside_the_meters(run) == pytest.approx((107, 107))
    assert fuel_caveats({"log": run}) == []


def test_a_run_that_saves_fuel_ranks_first_though_it_shed_a_trifle(tmp_path):
    crew = as_logged(tmp_path)
    ours = simulate(SHIP, load_mission(save(tmp_path, LOG), SHIP), forecast="persistence")
    ours.served[5] = 0.98
    runs = {"crew": crew, "ours": ours}
    assert [list(rank_figures(run, runs).values()) for run in runs.values()] == [["2 of 2"], ["1 of 2"]]
    assert float(fuel_figures(ours, runs)["Fuel saved against crew (%)"]) > 10
    del ours.__dict__["operability"]
    ours.served[5:20] = 0.5
    assert list(rank_figures(ours, runs).values()) == ["2 of 2"]


def test_what_no_set_carried_comes_from_storage_or_goes_unserved(tmp_path):
    log = HEADER + "0,200,200,0,46,0\n1800,200,0,0,0,0\n3540,200,0,0,0,0\n"
    assert as_logged(tmp_path, log).summary()["shed_mj"] == pytest.approx(360)
    battery = '[[storage]]\nid = "b"\nbus = "stbd"\nkind = "battery"\nmax_kw = 300\ncapacity_kwh = 200\n'
    run = as_logged(tmp_path, log, parse_ship(TEXT + battery, "ship"))
    assert (run.soc[-1, 0], run.summary()["shed_mj"]) == pytest.approx((0.1, 72))


def test_a_log_that_does_not_tell_is_refused_and_one_that_does_not_add_up_is_flagged(tmp_path):
    assert 'no column "stbd"' in refusal(as_logged, tmp_path, "time_s,hotel (kW),port (kW)\n0,5,5\n")
    assert "no events" in refusal(lambda: as_logged(tmp_path, events=[Event(0, "trip", "port")]))
    run = as_logged(tmp_path, HEADER + "0,200,100,0,28,0\n600,200,100,0,28,0\n")
    assert "gave 50%" in fuel_caveats({"log": run})[0]
