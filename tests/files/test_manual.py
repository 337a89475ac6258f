import re
from pathlib import Path

from protocol.control import Control
from protocol.events_file import load_events
from protocol.mission_file import load_mission
from protocol.ship import Generator, Line, Load, Storage
from protocol.ship_file import parse_ship
from tests.files.samples import save

PAGE = (Path(__file__).parents[2] / "docs" / "files.md").read_text(encoding="utf-8")


def test_the_manuals_examples_are_valid_files(tmp_path):
    ship_text, mission_text, events_text = re.findall(r"(?s)```(?:toml|csv)\n(.*?)```", PAGE)
    ship = parse_ship(ship_text, "manual")
    assert load_mission(save(tmp_path, mission_text), ship).warnings == ()
    assert len(load_events(save(tmp_path, events_text), ship)) == 2


def test_the_manual_names_every_key():
    tables = (Control, Generator, Storage, Load, Line)
    keys = {field.alias or name for table in tables for name, field in table.model_fields.items()}
    assert [key for key in sorted(keys) if f"`{key}`" not in PAGE] == []
