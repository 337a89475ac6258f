"""Folders of tags, what the sets did, and rows that cannot be read. All the logs are invented."""

from datetime import datetime

import numpy as np
import pytest

from shipems_protocol.files.mission_file import load_mission
from shipems_protocol.files.ship_file import parse_ship
from tests.protocol.files.samples import refusal, save, workbook

TEXT = """format = 1
name = "x"
[[generator]]
id = "dg"
max_kw = 500
logged = "dg power"
logged_fuel = "dg fuel"
[[load]]
id = "hotel"
rated_kw = 2000
weight = 1
"""
SHIP = parse_ship(TEXT, "ship")
AT = ["2025-03-04 06:00:00", "2025-03-04 06:01:00", "2025-03-04 06:02:00"]
POWER = f"time,value,unit\n{AT[0]},110,kW\n{AT[2]},310,kW\n"


def rows(form, values=(100, 1250.5, 300), times=AT):
    return "".join(form.format(time, value) + "\n" for time, value in zip(times, values, strict=True))


def folder(tmp_path, files):
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        save(tmp_path, content, name)
    return tmp_path


HOTELS = {
    "a unit in the header": {"hotel.csv": "Timestamp,Power (kW)\n" + rows("{},{}")},
    "no header": {"hotel_kw.csv": rows("{},{}")},
    "decimal commas": {"hotel [kW].txt": rows("{};{}", (100, "1.250,5", 300)).encode("utf-16")},
    "named by its header": {"export 7.csv": "Logger\n\ntime\tHotel (kW)\n" + rows("{}\t{}")},
    "a column of tags": {"all/x.csv": rows("{};hotel;{};kilowatt")},
    "unix time": {"hotel.csv": "time,kW\n" + rows("{},{}", times=[1741068000 + 60 * i for i in range(3)])},
    "a workbook": {
        "hotel.xlsx": workbook(Data=[["time", "value (kW)"], *zip(AT, (100, 1250.5, 300), strict=True)])
    },
    "in parts": {
        "hotel_kw 2025-03-04 part1.csv": rows("{},{}", [100], AT[:1]),
        "hotel_kw 2025-03-04 part2.csv": rows("{},{}", [300, 1250.5], AT[:0:-1]),
    },
}


@pytest.mark.parametrize("name", HOTELS)
def test_a_folder_is_one_log_however_each_file_was_saved(tmp_path, name):
    others = {"dg_power.csv": POWER, "speed.csv": rows("{},{}", "abc"), "README.txt": "Notes"}
    mission = load_mission(folder(tmp_path, HOTELS[name] | others), SHIP)
    assert mission.time_s.tolist() == [0, 60, 120]
    assert mission.demand_mw[:, 0].tolist() == [0.1, 1.2505, 0.3]
    assert mission.logged_mw["dg"].tolist() == [0.11, 0.11, 0.31]
    assert mission.starts_at == datetime(2025, 3, 4, 6)
    assert "README.txt" in " ".join(mission.warnings) and "speed.csv" in " ".join(mission.warnings)


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"hotel_kw.csv": rows("{},{}", (1, "ERR", 3))}, 'hotel_kw.csv: line 2: the reading is "ERR"'),
        ({"hotel_kw.csv": rows("{},{}", times=[AT[0], AT[1], "soon"])}, "hotel_kw.csv: line 3"),
        ({"hotel_kw.csv": "time_s,value\n0,1\n"}, "tells time in another way"),
        ({"hotel_kw.csv": "06:00:00,1\n"}, "has no date"),
        ({"hotle_kw.csv": rows("{},{}")}, 'no tag "hotel"'),
    ],
)
def test_a_folder_that_is_refused_names_the_file(tmp_path, files, words):
    assert words in refusal(load_mission, folder(tmp_path, files | {"dg_power.csv": POWER}), SHIP)


@pytest.mark.parametrize(
    ("header", "value"),
    [("dg fuel (l/h)", 40), ("DG_fuel_kg_h", 34), ("dg fuel [liters per hour]", 40), ("dg fuel m3/h", 0.04)],
)
def test_a_fuel_flow_is_read_in_kilograms_an_hour(tmp_path, header, value):
    wide = f"time_s,hotel (kW),{header}\n0,100,\n5,100,{value}\n"
    assert load_mission(save(tmp_path, wide), SHIP).logged_kg_h["dg"] == pytest.approx([0, 34])
    long = f"time_s,tag,value\n0,hotel (kW),100\n0,{header},{value}\n"
    assert load_mission(save(tmp_path, long), SHIP).logged_kg_h["dg"] == pytest.approx([34])


def test_a_dead_fuel_meter_is_not_read_as_no_fuel(tmp_path):
    mission = load_mission(
        save(tmp_path, "time_s,hotel (kW),dg power (kW),dg fuel (l/h)\n0,9,9,\n5,9,9,\n"), SHIP
    )
    assert mission.logged_kg_h == {} and "shows nothing while it runs" in mission.warnings[-1]


@pytest.mark.parametrize(("first_s", "before_mw"), [(1, 0.1), (30, 0.0)])
def test_a_set_is_off_until_it_is_logged_unless_its_reading_is_only_out_of_phase(
    tmp_path, first_s, before_mw
):
    lines = [f"{at},hotel,100" for at in range(0, 60, 2)] + [
        f"{at},dg power,100" for at in range(first_s, 60, 2)
    ]
    ship = parse_ship(
        TEXT.replace("weight", 'unit = "kW"\nweight').replace("logged_fuel =", 'logged_unit = "kW"\n#'),
        "ship",
    )
    mission = load_mission(save(tmp_path, "\n".join(["time_s,tag,value", *lines])), ship)
    assert mission.logged_mw["dg"][[0, -1]].tolist() == [before_mw, 0.1]


def test_a_flow_with_no_unit_is_never_guessed(tmp_path):
    path = save(tmp_path, "time_s,hotel (kW),dg fuel\n0,100,40\n")
    assert "`logged_fuel_unit`" in refusal(load_mission, path, SHIP)
    told = TEXT.replace("[[load]]", 'logged_fuel_unit = "l/h"\nfuel_kg_l = 0.9\n[[load]]')
    assert load_mission(path, parse_ship(told, "ship")).logged_kg_h["dg"] == pytest.approx([36])


BAD = {
    "text": "{},ERR", "no time": "soon,5", "short": "{}", "long": "{},5,5", "a sentinel": "{},99999",
}  # fmt: skip


@pytest.mark.parametrize("form", ["wide", "long", "folder"])
@pytest.mark.parametrize("bad", BAD)
def test_a_few_bad_rows_are_skipped_and_counted_only_when_asked(tmp_path, form, bad):
    def log(bad_rows):
        lines = [
            (BAD[bad] if row in bad_rows else f"{{}},{row}").format(f"2025-03-04 06:00:{row:02}")
            for row in range(60)
        ]
        lines = [f"hotel,{line}" for line in lines] if form == "long" else lines
        header = "tag,time,value (kW)" if form == "long" else "time,hotel (kW)"
        path = save(tmp_path, "\n".join([header, *lines]))
        return tmp_path if form == "folder" else path

    assert "--skip-bad-rows" in (message := refusal(load_mission, log({7, 30}), SHIP))
    assert "line 9" in message
    mission = load_mission(log({7, 30}), SHIP, skip_bad_rows=True)
    assert "skipped 2 bad rows" in mission.warnings[0] and "line 9" in mission.warnings[0]
    assert not any("empty cell" in warning for warning in mission.warnings)
    assert 1000 * mission.demand_mw[mission.rows_at(np.array([7.0, 8, 30])), 0] == pytest.approx([6, 8, 29])
    assert "11 rows are bad" in refusal(lambda: load_mission(log(range(20, 31)), SHIP, skip_bad_rows=True))


@pytest.mark.parametrize(
    ("content", "time_s"),
    [
        ("time_s,hotel (kW)\n3000000,5\n3000010,5\n", [0, 10]),
        ("title\n" * 300 + "time_s,hotel (kW)\n0,5\n10,5\n", [0, 10]),
        ("time,tag,value,unit" + ",note" * 60 + "\n" + rows("{},hotel,{},kW" + ",x" * 60), [0, 60, 120]),
        (f"{AT[0]},5\n{AT[1]},5\ntime,hotel (kW)\n{AT[2]},5\n", [0, 60, 120]),
        ("Date,Time,hotel (kW)\n45720,22:00:00,5\n45722,1:00:00,5\n", [0, 27 * 3600]),
        ("Time,hotel (kW)\n999:59:50,5\n1000:00:00,5\n", [0, 10]),
    ],
    ids=["uptime", "late header", "many columns", "rows above the header", "count of days", "long hours"],
)
def test_what_loggers_write_is_read_whole(tmp_path, content, time_s):
    assert load_mission(save(tmp_path, content), SHIP).time_s.tolist() == time_s


def test_what_cannot_be_read_whole_says_so(tmp_path):
    assert (
        "above the header" in load_mission(save(tmp_path, "0,5\ntime_s,hotel (kW)\n0,5\n"), SHIP).warnings[0]
    )
    late = "a,b\n" * 300 + "time_s,hotel (kW)\n0,5\n"
    assert "limit of 200 rows" in refusal(load_mission, save(tmp_path, late), SHIP)
    wide = "time,tag,value" + ",note" * 300 + "\n" + rows("{},hotel,{}" + ",x" * 300)
    assert "limit of 256 columns" in refusal(load_mission, save(tmp_path, wide), SHIP)
