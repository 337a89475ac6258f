import pytest

from shipems.examples.draft import GUESS, draft_ship
from shipems_protocol.files.mission_file import load_mission
from shipems_protocol.files.missions.survey import survey
from shipems_protocol.files.ship_file import parse_ship
from tests.protocol.files.samples import refusal, save
from tests.protocol.files.test_logs import ROWS, SAME, table


def draft(tmp_path, content):
    path = save(tmp_path, content)
    text = draft_ship(path, survey(path))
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
    ]
    assert mission.demand_mw.tolist() == [[0.03, -0.02, 0.1], [0.03, 0.09, 0.12]]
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
