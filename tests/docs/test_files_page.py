import re
from pathlib import Path

from shipems.examples.draft import draft_ship
from shipems_protocol.files.events_file import load_events
from shipems_protocol.files.mission_file import load_mission
from shipems_protocol.files.missions.survey import survey
from shipems_protocol.files.ship_file import parse_ship
from shipems_protocol.ship.control import Control
from shipems_protocol.ship.dynamics import Dynamics
from shipems_protocol.ship.ship import Generator, Line, Load, Storage
from tests.protocol.files.samples import save

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "files.md").read_text(encoding="utf-8")


def test_the_manuals_examples_are_valid_files(tmp_path):
    ship_text, mission_text, events_text = re.findall(r"(?s)```(?:toml|csv)\n(.*?)```", PAGE)
    ship = parse_ship(ship_text, "manual")
    assert load_mission(save(tmp_path, mission_text), ship).warnings == ()
    assert len(load_events(save(tmp_path, events_text), ship)) == 2


def test_the_manuals_long_log_drafts_a_ship_that_reads_it(tmp_path):
    path = save(
        tmp_path, re.findall(r"(?s)```csv\n(.*?)```", (DOCS / "logs.md").read_text(encoding="utf-8"))[0]
    )
    ship = parse_ship(draft_ship(path, survey(path)), "draft")
    assert load_mission(path, ship).demand_mw.tolist() == [[0.08, 0.02], [0.12, 0.02]]


def test_the_manual_names_every_key():
    tables = (Control, Generator, Storage, Load, Line)
    keys = {field.alias or name for table in tables for name, field in table.model_fields.items()}
    assert [key for key in sorted(keys) if f"`{key}`" not in PAGE] == []


def test_the_manual_gives_every_default_of_the_dynamic_plant():
    page = (DOCS / "simulator.md").read_text(encoding="utf-8")
    rows = re.findall(r"(?m)^\| (`.*?) \| (.*?) \|", page.partition("`[dynamics]`")[2].partition("\n## ")[0])
    stated = {
        key.strip("`"): value != "false" and float(value)
        for keys, values in rows
        for key, value in zip(keys.split(", "), values.split(", "), strict=True)
    }
    assert stated == Dynamics().model_dump()
