"""The built-in ships and missions."""

from shipems.examples.missions import MISSIONS, example_mission
from shipems.examples.patrols import example_patrol
from shipems.examples.ships import (
    SHIPS,
    ShipName,
    example_events,
    example_ship,
    example_ship_path,
    example_ship_text,
)
from shipems.examples.working_days import has_working_day, is_workboat, working_day
from shipems_protocol.tables.table_writer import write_events, write_mission

__all__ = [
    "MISSIONS",
    "SHIPS",
    "ShipName",
    "example_events",
    "example_mission",
    "example_patrol",
    "example_ship",
    "example_ship_path",
    "example_ship_text",
    "has_working_day",
    "is_workboat",
    "working_day",
    "write_events",
    "write_mission",
]
