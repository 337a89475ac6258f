import gzip
import tracemalloc

import numpy as np
import pytest

from shipems.examples import write_mission
from shipems_protocol.files.mission_file import load_mission
from shipems_protocol.files.missions import demand
from shipems_protocol.files.ship_file import parse_ship
from tests.protocol.files.samples import MISSION_TEXT, SHIP, SHIP_TEXT, refusal, save

HEADER, _, ROWS = MISSION_TEXT.partition("\n")
DEMAND_MW = [[1.25, 0.41], [1.3, 0.425], [0.98, 0.4]]
IN_KW = "\n0,cruise,1250,0.41\n0.5,cruise,1300,0.425\n3,manöver,980,0.4\n"
GERMAN = MISSION_TEXT.replace(",", ";").replace(".", ",")
SAME = {
    "bom": MISSION_TEXT.encode("utf-8-sig"),
    "utf-16 with tabs": MISSION_TEXT.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": MISSION_TEXT.encode("utf-16-le"),
    "windows": MISSION_TEXT.replace("\n", "\r\n").encode("cp1252"),
    "dos": MISSION_TEXT.encode("cp850") + b"\x1a",
    "old mac": MISSION_TEXT.replace("\n", "\r").encode("mac_roman"),
    "decomposed accents": MISSION_TEXT.replace("ö", "o\u0308"),
    "decimal commas": GERMAN,
    "decimal commas with tabs": GERMAN.replace(";", "\t"),
    "quoted decimal commas": '"' + GERMAN.strip().replace(";", '","').replace("\n", '"\n"') + '"',
    "separator line": "sep=;\n" + GERMAN,
    "spaces": MISSION_TEXT.replace(",", " , "),
    "upper case": MISSION_TEXT.upper(),
    "blank rows": "\n" + MISSION_TEXT.replace("\n", "\n\n,,,\n"),
    "trailing commas": MISSION_TEXT.replace("\n", ",,\n"),
    "title": 'Trial of the 12" thruster, day 2\nthruster,port\n"unclosed\n\n' + MISSION_TEXT,
    "comments": f"# {HEADER}\n{ROWS}# end, at last\n",
    "repeated header": MISSION_TEXT.replace("\n3,", f"\n{HEADER}\n3,"),
    "repeated row": MISSION_TEXT + ROWS.splitlines()[-1],
    "units row": "time,mode,thruster,kök\n[s],,[kW],[MW]" + IN_KW,
    "wrapped header": 'time_s,mode,"thruster\n(kW)",kök' + IN_KW,
    "thousands": HEADER.replace("thruster", "thruster (kW)") + IN_KW.replace("1250", '"1,250"'),
    "german thousands": GERMAN.replace("thruster", "thruster (kW)")
    .replace("1,25;", "1.250;")
    .replace("1,3;", "1 300,0;")
    .replace("0,98", "980"),
    "unit in a cell": MISSION_TEXT.replace("1.25", "1250 kW"),
    "milliseconds": MISSION_TEXT.replace("time_s", "Time (ms)")
    .replace("0.5,", "500,")
    .replace("\n3", "\n3000"),
    **{
        unit: HEADER.replace("thruster", "thruster" + unit) + IN_KW
        for unit in (" (kW)", "[KW]", "_kw", " / kW", " in kW")
    },
}


def read(tmp_path, content, ship=SHIP):
    return load_mission(save(tmp_path, content), ship)


@pytest.mark.parametrize("name", SAME)
def test_a_file_as_people_save_it_reads_like_a_clean_one(tmp_path, name):
    mission = read(tmp_path, SAME[name])
    assert mission.time_s.tolist() == [0, 0.5, 3]
    assert mission.demand_mw.tolist() == DEMAND_MW
    assert mission.modes == ("cruise", "cruise", "manöver")
    assert mission.warnings == ()
    assert mission.steps(0.5) == 7


@pytest.mark.parametrize(
    ("name", "encoding"), [("камбуз", "cp1251"), ("kuchyně", "cp1250"), ("厨房", "cp932")]
)
def test_the_ships_names_settle_the_code_page(tmp_path, name, encoding):
    ship = parse_ship(SHIP_TEXT.replace("kök", name), "ship")
    mission = read(tmp_path, f"time_s,thruster,{name}\n0,1,0.5\n".encode(encoding), ship)
    assert mission.demand_mw.tolist() == [[1, 0.5]]


def test_columns_are_found_by_name_and_power_unit(tmp_path):
    ship = parse_ship(SHIP_TEXT + 'column = "Galley (aft)"', "ship")
    mission = read(tmp_path, "galley (aft) [W],thruster (rpm),thruster (kW),time_s\n5e5,90,135,0\n", ship)
    assert mission.demand_mw.tolist() == [[0.135, 0.5]]
    assert mission.modes is None
    assert ['ignored columns: "thruster (rpm)"' in warning for warning in mission.warnings] == [True]


@pytest.mark.parametrize(
    ("rows", "time_s", "thruster_mw", "expected"),
    [
        (
            "0,1,0\n1,,0\n2,NaN,0",
            [0, 1, 2],
            [1, 1, 1],
            "line 3 and 1 more: an empty cell holds the last value",
        ),
        ("0,1,0\n1,-2,0\n2,-1,0", [0, 1, 2], [1, 0, 0], 'negative demand counts as 0 in "thruster"'),
        ("0,1,0\n1,1,0\n1,2,0", [0, 1], [1, 2], "line 4: a row repeats the time before"),
        ("5,1,0\n6,19,0", [5, 6], [1, 19], "also holds from 0 s"),
        ("0,0.001,0\n1,0.002,0", [0, 1], [0.001, 0.002], "check the units"),
    ],
)
def test_each_assumption_gets_one_warning(tmp_path, rows, time_s, thruster_mw, expected):
    mission = read(tmp_path, "time_s,thruster,kök\n" + rows)
    assert (mission.time_s.tolist(), mission.demand_mw[:, 0].tolist()) == (time_s, thruster_mw)
    assert [expected in warning for warning in mission.warnings] == [True]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("", "is empty"),
        (HEADER, "no rows"),
        (MISSION_TEXT.replace("thruster", "thurster"), 'if it is "thurster", rename that'),
        ("time_s,thruster\n0,1", 'line 1: there is no column "kök"'),
        ("time_s thruster kök\n0 1 0", "put commas, semicolons or tabs"),
        ("thruster,kök\n1,0", "there is no time"),
        ("time,thruster,kök\n0,1,0", "name the column time_s"),
        ("time_s,thruster,kök,Thruster (kW)\n0,1,0,1", "has 2 columns"),
        ("time_s,thruster (kVA),kök\n0,1,0", 'is given in "kVA"'),
        ("time_s,thruster (kW),kök\ns,MW,MW\n0,1,0", "a second unit"),
        ("time_s,thruster,kök\n0,,0", "no earlier value to hold"),
        ("time_s,thruster,kök\n0,NaN,0", 'is "NaN", with no earlier value'),
        ("Timestamp,thruster,kök\n45352.99997,1,0", "if it counts days"),
        ("time_s,thruster,kök\n-1,1,0", "start the mission at 0"),
        ("time_s;thruster (kW);kök\n0;950;0\n1;1.250;0", "could be 1250 or 1.2500"),
        ('time_s,thruster (kW),kök\n0,"1,250",0', "could be 1250 or 1.2500"),
        ('time_s,thruster,kök,note\n0,1,0,"oops\n1,2,0,fine\n2,3,0,fine', "line 2: a quote is not closed"),
        (MISSION_TEXT + "2,cruise,1,0", 'line 5: "time_s" is "2", so time runs backwards by 1 s'),
        (MISSION_TEXT + "40000000,cruise,1,0", "over a year"),
        (MISSION_TEXT + ",cruise,1,0", "give the row a time"),
        (MISSION_TEXT + "Total,,3.53,1.2", 'is "Total"'),
        (MISSION_TEXT + "4,cruse,1,0", 'line 5: the ship has no mode "cruse"; did you mean "cruise"?'),
        (MISSION_TEXT + "4,cruise,1250,0", 'line 5: load "thruster" asks for 1250 MW'),
        (MISSION_TEXT + "4,cruise,20,0", "ten times its rating"),
        (MISSION_TEXT + "4,cruise,inf,0", 'is "inf"; write a number'),
        (MISSION_TEXT + "4,cruise,1e999,0", "too large"),
        (MISSION_TEXT + "4,cruise,\x1b[2J,0", r'is "\x1b[2J"'),
        (MISSION_TEXT + "4,cruise,1,5,0,4", "has 6 cells, but the header has 4"),
        (MISSION_TEXT + "4,cruise,1.", "has 3 of the header's 4 cells"),
        (gzip.compress(MISSION_TEXT.encode()), "unpack it"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "is an .xls"),
    ],
    ids=lambda value: ascii(value[-25:]),
)
def test_a_doubtful_file_is_refused_with_the_reason(tmp_path, content, expected):
    message = refusal(read, tmp_path, content)
    assert message.startswith(str(tmp_path / "file.csv"))
    assert expected in message


def test_limits_are_kept(tmp_path, monkeypatch):
    huge = tmp_path / "huge.csv"
    with huge.open("wb") as file:
        file.truncate(2**30 + 1)
    assert "over the limit of 1,024 MiB" in refusal(load_mission, huge, SHIP)
    huge.unlink()
    assert "a line is over 4 MiB" in refusal(read, tmp_path, "x" * 6 * 2**20)
    monkeypatch.setattr(demand, "MAX_VALUES", 5)
    assert "line 4: is past the limit of 5 values" in refusal(read, tmp_path, MISSION_TEXT)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_large_file_beyond_a_limit_is_refused_before_its_rows_are_read(tmp_path, monkeypatch, encoding):
    # Reading row by row would stop at the bad cell on line 2.
    rows = "".join(f"{i * 5000},bad,0,{'x' * 300}\n" for i in range(8000))
    content = f"time_s,thruster,kök,note\n{rows}\n".encode(encoding)
    assert "line 8001: is over a year" in refusal(read, tmp_path, content)
    monkeypatch.setattr(demand, "MAX_VALUES", 15_999)
    assert "line 8001: is past the limit" in refusal(read, tmp_path, content)


def test_memory_follows_the_values_and_not_the_file(tmp_path):
    path = save(
        tmp_path, "time_s,thruster,kök,note\n" + "".join(f"{i},1,0,{'x' * 3000}\n" for i in range(15_000))
    )
    tracemalloc.start()
    try:
        assert len(load_mission(path, SHIP).time_s) == 15_000
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < path.stat().st_size / 3


@pytest.mark.parametrize("name", ["kök", "=1+1", "a,b;c", "pump (kW)", "pump_kw", "mode", "time_s", "#1"])
def test_a_written_mission_reads_back_the_same_and_holds_no_formula(tmp_path, name):
    ship = parse_ship(SHIP_TEXT.replace("kök", name), "ship")
    mission, path = read(tmp_path, MISSION_TEXT), tmp_path / "copy.csv"
    write_mission(mission, ship, path)
    copy = load_mission(path, ship)
    assert np.array_equal(copy.demand_mw, DEMAND_MW)
    assert copy.modes == mission.modes
    assert ",=" not in path.read_text(encoding="utf-8")
