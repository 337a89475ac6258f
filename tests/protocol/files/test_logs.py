"""Logs as loggers write them: in long form, newest first, with no units, or weeks long."""

import random
import tracemalloc
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from shipems.examples import write_mission
from shipems_protocol.files import mission_file
from shipems_protocol.files.mission_file import load_mission
from shipems_protocol.files.missions import long, readings
from shipems_protocol.files.ship_file import parse_ship
from tests.protocol.files.samples import refusal, save, workbook

SHIP_TEXT = """format = 1
name = "Launch"
control = { modes = ["sea", "dock"] }
generator = [{ id = "set", max_kw = 300 }]
load = [
    { id = "drive", column = "aft/power", unit = "kW", rated_kw = 200, weight = 1 },
    { id = "cabin", unit = "kW", rated_kw = 50, weight = 0.2 },
]"""
SHIP = parse_ship(SHIP_TEXT, "ship")
START = datetime(2025, 3, 1, 23, 59, 58)
READINGS = [
    (0, "aft/power", 80.5),
    (0, "cabin", 20),
    (2, "aft/power", 120),
    (3, "cabin", 25),
    (5, "aft/power", 60),
]
ROWS = [(0, 80.5, 20), (2, 120, 20), (3, 120, 25), (5, 60, 25)]


def stamp(seconds, form="%Y-%m-%dT%H:%M:%SZ"):
    return (START + timedelta(seconds=seconds)).strftime(form)


def log(header, row, form="%Y-%m-%dT%H:%M:%SZ", rows=READINGS):
    lines = (
        row.format(t=stamp(s, form), s=s, tag=tag, kw=kw, w=kw * 1000, n=n, unix=1_740_873_598 + s)
        for n, (s, tag, kw) in enumerate(rows)
    )
    return "".join(f"{line}\n" for line in (header, *lines) if line)


def wide(form="%Y-%m-%d %H:%M:%S", rows=ROWS):
    return "When,aft/power,cabin\n" + "".join(f"{stamp(s, form)},{a},{b}\n" for s, a, b in rows)


def read(tmp_path, content, start=None, end=None, ship=SHIP):
    return load_mission(save(tmp_path, content), ship, start=start, end=end)


def table(mission):
    return [
        (s, *kw) for s, kw in zip(mission.time_s, np.round(1000 * mission.demand_mw, 9).tolist(), strict=True)
    ]


PLAIN = log("time,tag,value", "{t},{tag},{kw}")
OTHERS = [(s % 5, "aft/rpm", 900 + s) for s in range(6000)]
SAME = {
    "plain": PLAIN,
    "no header": log("", "{t};{tag};{kw}"),
    "no header, and units": log("", "{t};{tag};{w};watt"),
    "no header, and Unix time": log("", "{tag}\t{kw}\t{unix}"),
    "no header, a counter and a flag": log("", "{n},{t},{tag},{kw},192"),
    "no header, under a title": "Exported 2025-03-04 08:00, by the logger\n\n" + log("", "{t},{tag},{kw}"),
    "decimal commas": log("", "{t};{tag};{kw}", "%d~%m~%Y %H:%M:%S,0").replace(".", ",").replace("~", "."),
    "by tag": log("tag,value,time", "{tag},{kw},{t}", rows=sorted(READINGS, key=lambda row: row[1])),
    "newest first": log("time,tag,value", "{t},{tag},{kw}", "%d/%m/%Y %H:%M:%S", READINGS[::-1]),
    "a time of day, by tag": log("", "{t},{tag},{kw}", "%H:%M:%S", sorted(READINGS, key=lambda row: row[1])),
    "seconds": log("time_s,signal,value (W)", "{s},{tag},{w}"),
    "a date beside a time": log("Dato;Tid;Punkt;Målt", "{t};{tag};{kw}", "%d.%m.%Y;%H:%M:%S"),
    "units in the tags": log("time,tag,value", "{t},{tag} [W],{w}"),
    "units in the cells": log("time,tag,value", "{t},{tag},{w} W"),
    "a unit in the first rows only": log("time,tag,value,unit", "{t},{tag},{w},").replace(",\n", ",W\n", 2),
    "other columns": log("id,time,site,name,min,avg,max", "{n},{t},boat,{tag},1,{kw},999"),
    "a database's export": "#datatype,string,long,dateTime,double,string\n"
    + log(",result,_start,_time,_value,_field", ",,2025-01-01T00:00:00Z,{t},{kw},{tag}"),
    "a list of the tags above": "Tags,aft/power,cabin\n" + PLAIN,
    "other tags first": log("", "{t},{tag},{kw}", rows=OTHERS + READINGS),
    "other tags with text": PLAIN + f"{stamp(9)},pump,ON\n{stamp(9)},alarm,low oil, port\nlater,gps,\n",
    "the same tag in another unit": log("", "{t},{tag},{kw},kW") + f"{stamp(1)},cabin,16,A\n",
    "joined logs": PLAIN + PLAIN,
    "workbook": workbook(
        Notes=[["none"]], Log=[[START + timedelta(seconds=s), *rest] for s, *rest in READINGS]
    ),
    "wide, with no units": wide(),
    "wide, under a date": wide("%H:%M:%S").replace("When", "2025-03-01").replace("\n", ",ok\n"),
    "wide, newest first": wide("%m/%d/%Y %H:%M:%S", ROWS[::-1]),
    "wide, newest first past midnight": wide("%H:%M:%S", ROWS[::-1]),
    "wide, newest first in seconds": "time_s,aft/power,cabin\n5,60,25\n3,120,25\n2,120,20\n0,80.5,20",
    "wide, with a unit of its own": "time_s,aft/power (W),cabin\n0,80500,20\n2,12e4,20\n3,12e4,25\n5,6e4,25",
    "wide, with loads named in a note": wide().replace("\n", ",cabin\n").replace("cabin,cabin", "cabin,tag"),
}


@pytest.mark.parametrize("name", SAME)
def test_every_shape_of_log_gives_the_same_mission(tmp_path, name):
    mission = read(tmp_path, SAME[name])
    assert table(mission) == ROWS
    assert all(": ignored " in warning for warning in mission.warnings)


def test_a_log_of_one_load_with_no_header_keeps_its_first_row(tmp_path):
    ship = SHIP.model_copy(update={"loads": SHIP.loads[:1]})
    assert table(read(tmp_path, log("", "{t},{tag},{kw}"), ship=ship)) == [(0, 80.5), (2, 120), (5, 60)]


def test_tags_may_be_numbers(tmp_path):
    ship = parse_ship(SHIP_TEXT.replace("aft/power", "101").replace('"cabin"', '"102"'), "ship")
    assert table(read(tmp_path, PLAIN.replace("aft/power", "101").replace("cabin", "102"), ship=ship)) == ROWS


def test_an_empty_cell_holds_the_older_value_when_the_newest_row_is_first(tmp_path):
    mission = read(tmp_path, wide(rows=[(2, 30, 1), (1, "", 1), (0, 10, 1)]))
    assert table(mission) == [(0, 10, 1), (1, 10, 1), (2, 30, 1)]


@pytest.mark.parametrize(
    "content",
    [
        PLAIN + f"{stamp(2)},Mode,dock\n",
        log("time,tag,value,mode", "{t},{tag},{kw},dock").replace("dock", "sea", 2),
    ],
)
def test_the_mode_is_a_tag_or_a_column(tmp_path, content):
    assert read(tmp_path, content).modes == ("sea", "dock", "dock", "dock")


@pytest.mark.parametrize("content", [wide(rows=[(0, -70, -5)]), log("", "{t},{tag},-{kw}")])
def test_only_a_load_that_feeds_back_keeps_negative_demand(tmp_path, content):
    ship = parse_ship(SHIP_TEXT.replace("weight = 1", "weight = 1, feeds_back = true"), "ship")
    mission = read(tmp_path, content, ship=ship)
    assert (mission.demand_mw[:, 0] < 0).all() and not mission.demand_mw[:, 1].any()
    assert [warning.endswith('counts as 0 in "cabin"') for warning in mission.warnings] == [True]
    assert "ten times" in refusal(read, tmp_path, wide(rows=[(0, -2000, 5)]), None, None, ship)


def test_a_written_mission_is_not_read_in_the_ship_files_unit(tmp_path):
    write_mission(read(tmp_path, PLAIN), SHIP, tmp_path / "copy.csv", "An invented mission.")
    copy = load_mission(tmp_path / "copy.csv", SHIP)
    assert table(copy) == ROWS
    assert copy.invented and not read(tmp_path, "# Not invented.\n" + PLAIN).invented


@pytest.mark.parametrize(
    ("content", "row", "expected"),
    [
        (PLAIN.replace(f"{stamp(0)},cabin,20\n", ""), (0, 80.5, 25), 'first reading of "cabin", at 3 s'),
        (PLAIN + f"{stamp(0)},cabin,21\n", (0, 80.5, 21), "line 7: a row repeats the time before"),
        (PLAIN + f"{stamp(4)},cabin,NaN\n", (5, 60, 25), "line 7: an empty cell holds the last value"),
        (
            log("time,tag,value,quality", "{t},{tag},{kw},Good") + f"{stamp(4)},cabin,0,Bad",
            (5, 60, 25),
            "holds",
        ),
        (PLAIN + f"{stamp(4000)},cabin,1\n", (4000, 60, 1), 'last reading of "drive", at 5 s'),
        (
            log("", "{t},{tag},{kw}", "%F %T", [*READINGS, (3599, "cabin", 1), (4, "cabin", 2)]),
            (5, 60, 2),
            "UTC",
        ),
    ],
)
def test_what_is_assumed_of_a_long_log_is_said(tmp_path, content, row, expected):
    mission = read(tmp_path, content)
    assert row in table(mission)
    assert any(expected in warning for warning in mission.warnings)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (PLAIN.replace("cabin", "cabbin"), 'no tag "cabin" for the load of that name; if it is "cabbin"'),
        (log("", "{t},x{tag},{kw}"), 'no column or tag "aft/power" for load "drive"'),
        (log("", "{t},{tag},{kw},kVA"), 'line 1: load "drive" is given in "kVA"'),
        (log("", "{t},{tag} (kW),{kw},W"), "has a second unit"),
        (
            log("", "{t},{tag},{kw},kW") + f"{stamp(6)},cabin,2,kilowat",
            'line 6: "cabin" is given in "kilowat"',
        ),
        (f"{stamp(0)};aft/power;80;kW\n{stamp(0)};cabin;20,000;W", "could be 20000 or 20.0000"),
        ("time,tag,value", "has a header but no rows"),
        (log("tag,value", "{tag},{kw}"), "there is no time"),
        (log("", "{s},{tag},{kw}"), "put a header above the rows"),
        (log("", "{t},{tag},{kw},{w}"), 'each of "column 3", "column 4" may hold the value'),
        (log("", "{t},{tag},{w},W") + f"{stamp(6)},cabin,25", 'line 6: "cabin" has no unit'),
        (log("", "{t},{tag},{w}"), "80500 kW, at least ten times its rating of 200 kW"),
        (log("time,value,tag", "{t},{kw},{tag}") + f"{stamp(6)},2,5,cabin", "line 7: has 4 cells"),
        (PLAIN + f"{stamp(6)},cab", "line 7: has 2 of the header's 3 cells"),
        (PLAIN + f"{stamp(6)},cabin,off", 'line 7: "cabin" is "off"'),
        ("yesterday,cabin,20\n" + log("", "{t},{tag},{kw}"), 'line 1: "column 1" is "yesterday"'),
        (PLAIN + f"{stamp(6)},cabin (kW),2", 'load "cabin" has 2 tags'),
        (PLAIN + f"{stamp(40_000_000)},cabin,2", "line 7: is over a year from the start; choose a stretch"),
        (
            log("", "{t},{tag},{kw}", "%F %H:%M", [(s, *READINGS[s % 2][1:2], s) for s in range(2, 20)]),
            "seconds",
        ),
        (
            wide(rows=[ROWS[i] for i in (3, 1, 2, 0)]),
            'line 4: "When" is "2025-03-02 00:00:01", so time runs forw',
        ),
    ],
    ids=lambda value: ascii(value[-25:]),
)
def test_a_doubtful_log_is_refused_with_the_reason(tmp_path, content, expected):
    assert expected in refusal(read, tmp_path, content)


@pytest.mark.parametrize(
    "name", ["plain", "by tag", "newest first", "no header, and Unix time", "wide, newest first"]
)
@pytest.mark.parametrize(
    ("start", "end"),
    [
        (1, 4),
        ("1s", "4 seconds"),
        ("2025-03-01 23:59:59", "2025-03-02T00:00:02Z"),
        ("23:59:59", "00:00:02"),
        (1_740_873_599, datetime(2025, 3, 2, 0, 0, 2, tzinfo=UTC)),
    ],
)
def test_a_stretch_starts_with_what_was_in_force_and_lasts_to_its_end(tmp_path, name, start, end):
    mission = read(tmp_path, SAME[name], start, end)
    assert table(mission) == [(0, 80.5, 20), (1, 120, 20), (2, 120, 25), (3, 120, 25)]
    assert mission.warnings == ()
    assert mission.origin.endswith("file.csv from 2025-03-01 23:59:59 to 2025-03-02 00:00:02")


def test_a_first_row_that_is_not_power_does_not_move_the_stretch(tmp_path):
    content = f"{stamp(-9)},cabin,16,A\n" + log("", "{t},{tag},{kw},kW")
    assert table(read(tmp_path, content, stamp(3))) == [(0, 120, 25), (2, 60, 25)]


@pytest.mark.parametrize(
    "odd", ["", ",,", "# 2025-03-02T00:00:00Z,cabin,7", "time,tag,value", 'x,"a\nb",1', "x,note,a,b"]
)
def test_odd_lines_deep_in_a_log_are_neither_misread_nor_miscounted(tmp_path, monkeypatch, odd):
    monkeypatch.setattr("shipems_protocol.tables.table.SAMPLE_ROWS", 2)
    monkeypatch.setattr("shipems_protocol.tables.table.BLOCK_CELLS", 12)
    content = PLAIN + (log("", "{t},{tag},{kw}") * 3 + odd + "\n") * 3
    assert table(read(tmp_path, content)) == ROWS
    expected = f'line {content.count(chr(10)) + 1}: "cabin" is "off"'
    assert expected in refusal(read, tmp_path, f"{content}{stamp(9)},cabin,off\n" + PLAIN)


def test_a_time_with_no_zone_is_in_the_logs_own(tmp_path):
    content = wide("%Y-%m-%dT%H:%M:%S+02:00")
    for start in ("2025-03-02T00:00:01", "2025-03-01T22:00:01Z"):
        assert table(read(tmp_path, content, start)) == [(0, 120, 25), (2, 60, 25)]


@pytest.mark.parametrize(
    ("content", "start", "end", "expected"),
    [
        (PLAIN, "soon", None, '--from is "soon"; give a time such as'),
        (PLAIN, None, "01/03/2025 10:00", "could be several dates"),
        (PLAIN, "2h", "1h", "--to comes before --from"),
        (PLAIN, "2025-04-01", None, "runs from 2025-03-01 23:59:58 to 2025-03-02 00:00:03, so"),
        (wide(), None, "2025-01-01", "choose none of it"),
        (wide(), "2025-03-02T00:00+01:00", None, "names no time zone"),
        (SAME["seconds"], "2025-03-02", None, "has no dates"),
        (wide(rows=[(0, 1, 1), (5e7, 1, 1)]), "1d", "400d", "choose at most a year"),
    ],
    ids=lambda value: ascii(value)[-25:],
)
def test_a_stretch_that_cannot_be_read_is_refused(tmp_path, content, start, end, expected):
    assert expected in refusal(read, tmp_path, content, start, end)


def test_faults_outside_the_stretch_do_not_matter(tmp_path):
    content = wide(rows=[(0, "oops", 1), (1, 5, 1), (2, "", 2), (9, 7, 2), (8, 1e9, 2)])
    assert table(read(tmp_path, content, 3, 4)) == [(0, 5, 2), (1, 5, 2)]


@pytest.mark.parametrize("seed", range(12))
def test_any_stretch_of_weeks_in_any_order_is_what_the_readings_say(tmp_path, monkeypatch, seed):
    """Days up to the twelfth could be months, and the first rows of a shuffled log are not its start."""
    monkeypatch.setattr("shipems_protocol.tables.table.SAMPLE_ROWS", 3)
    monkeypatch.setattr("shipems_protocol.tables.table.BLOCK_CELLS", 150)
    monkeypatch.setattr(readings, "THIN_ABOVE_VALUES", 10**6 * (seed % 2))
    chance = random.Random(seed)
    times_s = [0, 0, *(ms / 1000 for ms in chance.sample(range(1, 40 * 86_400_000), 600))]
    rows = [(s, ("aft/power", "cabin")[i % 2], chance.randrange(50)) for i, s in enumerate(times_s)]
    chance.shuffle(rows)
    form = ("%d/%m/%Y %H:%M:%S.%f", "%m/%d/%y %I:%M:%S.%f %p", "%Y-%m-%dT%H:%M:%S.%f+05:30")[seed % 3]
    start_s = chance.randrange(35 * 86_400)
    bounds = [s if seed < 6 else stamp(s, "%F %T") for s in (start_s, start_s + 86_400)]
    mission = read(tmp_path, log("", "{t},{tag},{kw}", form, rows), *bounds)
    steps_s = 0.5 * np.arange(mission.steps(0.5))
    assert steps_s[-1] == 86_400
    for place, wanted in enumerate(("aft/power", "cabin")):
        at_s, kw = np.array(sorted((s, kw) for s, tag, kw in rows if tag == wanted)).T
        expected = kw[np.searchsorted(at_s, start_s + steps_s, "right") - 1] / 1000
        assert np.array_equal(mission.demand_mw[mission.rows_at(steps_s), place], expected)


@pytest.mark.parametrize("is_long", [False, True])
def test_memory_follows_the_stretch(tmp_path, monkeypatch, is_long):
    monkeypatch.setattr("shipems_protocol.tables.table.SAMPLE_ROWS", 10)
    monkeypatch.setattr("shipems_protocol.tables.table.BLOCK_CELLS", 150)
    monkeypatch.setattr("shipems_protocol.tables.text.MIB", 2**12)
    rows = (f"{s},{('aft/power', 'cabin')[s % 2] if is_long else 1},1\n" for s in range(10_000))
    path = save(tmp_path, ("time_s,tag,value\n" if is_long else "time_s,aft/power,cabin\n") + "".join(rows))
    peaks = []
    for end_s in (100, 100, 10_000):
        tracemalloc.start()
        load_mission(path, SHIP, start=50, end=end_s)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[2] / 3


def test_a_stretch_may_be_of_a_log_that_is_too_large_to_read_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(mission_file, "MAX_LINES", 4)
    assert "has over 4 lines; shorten it or sample less often, or choose a" in refusal(read, tmp_path, PLAIN)
    assert table(read(tmp_path, PLAIN, end=2)) == ROWS[:2]
    monkeypatch.setattr(long, "MAX_READINGS", 3)
    assert "is past the limit of 3 readings" in refusal(read, tmp_path, PLAIN, 0)
