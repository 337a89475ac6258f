import numpy as np
import pytest

from shipems.cli.init import init
from shipems.examples.draft import GUESS, draft_ship
from shipems_protocol.files.mission_file import load_mission
from shipems_protocol.files.missions.survey import survey
from shipems_protocol.files.ship_file import parse_ship, ship_to_toml
from shipems_protocol.ship.fuel import TYPICAL_CURVE
from tests.protocol.files.samples import refusal, save, workbook
from tests.protocol.files.test_logs import ROWS, SAME, table


def draft(tmp_path, content):
    path = save(tmp_path, content)
    found = survey(path)
    text = draft_ship(path, found, load_mission(path, parse_ship(draft_ship(path, found), "first")))
    ship = parse_ship(text, "draft")
    return text, ship, load_mission(path, ship)


@pytest.mark.parametrize(
    "name", ["no header, and units", "seconds", "units in the tags", "units in the cells"]
)
def test_a_draft_reads_the_log_that_it_came_from(tmp_path, name):
    _, ship, mission = draft(tmp_path, SAME[name])
    assert table(mission) == ROWS
    assert [(load.id, load.rated_mw) for load in ship.loads] == [("aft", 0.12), ("cabin", 0.025)]
    assert 0.95 * sum(generator.max_mw for generator in ship.generators) >= 0.145


def test_sources_sums_and_other_quantities_are_not_taken_for_loads(tmp_path):
    text, ship, mission = draft(
        tmp_path,
        'time_s,Mode,DG1 (kW),Engine room fan (kW),"Crane ""A"" [W]",Total (kW),Battery (kW),Speed (kn),'
        "Hotel power,Reactive power,Spare (kW)\n0,sea,400,30,-20000,110,5,9,100,70,0\n"
        "1,port,380,30,90000,240,-5,9,120,70,0\n",
    )
    assert [(unit.id, unit.max_mw) for unit in ship.generators] == [("dg_1", 0.43)]
    assert [(load.id, load.unit, load.feeds_back) for load in ship.loads] == [
        ("engine_room_fan", None, False),
        ("crane_a", None, True),
        ("hotel", "kW", False),
        ("unmetered", None, False),
    ]
    assert mission.demand_mw.round(9).tolist() == [[0.03, -0.02, 0.1, 0.29], [0.03, 0.09, 0.12, 0.14]]
    assert mission.modes == ("sea", "port")
    assert all(f'# Left out "{name}"' in text for name in ("Total", "Battery", "Spare"))
    guessed = ("max_kw", "rated_kw", "weight", "unit", "feeds_back")
    assert all(GUESS in line for line in text.splitlines() if line.startswith(guessed))


def test_where_only_generators_are_logged_their_output_is_the_demand(tmp_path):
    rows = (f"2025-05-01 10:00:0{s};Engine{n}/load;{100 * n + s};kW\n" for s in (0, 1) for n in (1, 2))
    _, ship, mission = draft(tmp_path, "".join(rows))
    assert [unit.id for unit in ship.generators] == ["engine_1", "engine_2"]
    assert mission.demand_mw.tolist() == [[0.1, 0.2], [0.101, 0.201]]


@pytest.mark.parametrize(
    "content", ["time_s,Load (kW)\n0,80", "time_s,load,drive (kW)\n0,0,80", "time_s,x\n0,80"]
)
def test_a_narrow_table_is_not_taken_for_long_form(tmp_path, content):
    assert draft(tmp_path, content)[2].demand_mw.tolist() == [[0.08]]


def test_a_log_with_no_power_that_can_be_read_is_refused(tmp_path):
    assert "could be 20000" in refusal(draft, tmp_path, "time_s;a (kW);b (W)\n0;80;20.000\n")
    assert "holds a load's power" in refusal(draft, tmp_path, "time_s,speed (kn)\n0,9\n")


def test_totals_extremes_means_and_wind_are_not_loads(tmp_path):
    _, ship, mission = draft(
        tmp_path,
        "time_s,Village kW,Diesel kW,Diesel Max kW,Wind kW,Boiler kW,Boiler Avg kW,Diesel1 kW,Diesel2 kW\n"
        "0,200,180,190,50,30,28,180,0\n60,240,220,260,40,20,22,100,120\n",
    )
    assert [unit.id for unit in (*ship.generators, *ship.loads)] == [
        "diesel_1",
        "diesel_2",
        "village",
        "boiler",
    ]
    assert mission.demand_mw.sum(axis=1) == pytest.approx([0.23, 0.26])


def burn_kg_h(kw):
    return 11 + 0.17 * kw + 4e-5 * kw**2


def sets_log(low_kw, high_kw):
    """Two sets, of which the first has a noisy meter with spikes, and a drive that is half of the load."""
    random = np.random.default_rng(1)
    kw = random.uniform(low_kw, high_kw, 400)
    litres = burn_kg_h(kw) / 0.85 * random.normal(1, 0.02, 400) * np.where(np.arange(400) % 50, 1, 3)
    rows = (f"{60 * row},{kw[row]:.1f},50,{litres[row]:.2f},{kw[row] / 2:.1f}\n" for row in range(400))
    return "time_s,DG1 power (kW),DG2 power (kW),Engine 1 fuel rate (l/h),Drive (kW)\n" + "".join(rows)


def test_a_curve_is_fitted_to_the_flow_and_outlives_a_corrected_rating(tmp_path):
    text, ship, mission = draft(tmp_path, sets_log(60, 380))
    first, second = ship.generators
    assert (first.logged, first.logged_fuel, first.start_s) == ("DG1 power", "Engine 1 fuel rate (l/h)", 30)
    assert [GUESS in line for line in text.splitlines() if line.startswith("fuel =")] == [False, True]
    assert (second.logged_fuel, second.fuel) == (None, TYPICAL_CURVE)
    kw = np.array([70.0, 200, 370])
    for rating in ("400", "380", "900"):
        edited = parse_ship(text.replace("max_kw = 400", f"max_kw = {rating}"), "edited")
        assert edited.generators[0].max_mw == int(rating) / 1000
        assert edited.generators[0].burn_kg_h(kw / 1000) == pytest.approx(burn_kg_h(kw), rel=0.015)
        assert parse_ship(ship_to_toml(edited), "again") == edited
    assert mission.demand_mw.sum(axis=1) == pytest.approx(sum(mission.logged_mw.values()))


def test_a_set_that_kept_one_load_tells_a_level_and_no_slope(tmp_path):
    text, ship, _ = draft(tmp_path, sets_log(195, 205))
    assert "tell no slope" in text
    assert ship.generators[0].burn_kg_h(np.array([0.2])) == pytest.approx(burn_kg_h(200), rel=0.01)


def test_init_and_check_agree_on_a_bad_cell_and_on_the_length(tmp_path, capsys):
    rows = [[f"{half // 2 % 24:02}:{half % 2 * 30:02}:00", 100] for half in range(12, 145)]
    rows[70][1] = "offline"
    path = save(tmp_path, workbook(Log=[["Time", "Hotel (kW)"], *rows]), "log.xlsx")
    assert "row 72" in refusal(lambda: init(tmp_path, log=path))
    assert not (tmp_path / "ship.toml").exists()
    init(tmp_path, log=path, skip_bad_rows=True)
    told = capsys.readouterr()
    assert "66.0 h" in told.out and "--skip-bad-rows" in told.out and "skipped 1 bad row" in told.err


def test_a_folder_of_tags_is_drafted(tmp_path):
    for name, value in (("Engine1/load (kW)", 100), ("Engine2/load (kW)", 50), ("Engine2/fuel_lph", 20)):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        save(tmp_path, f"time,value\n2025-03-04 06:00,{value}\n2025-03-04 07:00,{value}\n", f"{name}.csv")
    mission = load_mission(tmp_path, parse_ship(draft_ship(tmp_path, survey(tmp_path)), "draft"))
    assert mission.demand_mw.tolist() == [[0.1, 0.05]] * 2
    assert {name: kg_h.tolist() for name, kg_h in mission.logged_kg_h.items()} == {"engine_2": [17, 17]}
