"""The ship, mission and events that a command was given."""

from pathlib import Path

import structlog

from shipems.examples import example_mission, example_ship, is_workboat
from shipems_protocol.errors import InputError
from shipems_protocol.files.events_file import load_events
from shipems_protocol.files.mission_file import load_mission
from shipems_protocol.files.ship_file import load_ship
from shipems_protocol.ship.mission import Event, Mission
from shipems_protocol.ship.ship import Ship


def load_inputs(
    ship: Path | None, mission: Path | None, events: Path | None
) -> tuple[Ship, Mission, tuple[Event, ...]]:
    """Read the files, with the built-in ship and its pulse mission for those not given."""
    the_ship = example_ship() if ship is None else load_ship(ship)
    if mission is not None:
        the_mission = load_mission(mission, the_ship)
    elif is_workboat(the_ship) or {load.id for load in the_ship.loads} == {
        load.id for load in example_ship().loads
    }:
        the_mission = example_mission(the_ship)
    else:
        raise InputError(f"{ship}: the built-in mission is for the built-in loads; give yours with --mission")
    the_events = () if events is None else load_events(events, the_ship)
    for warning in the_mission.warnings:
        structlog.get_logger().warning(warning)
    return the_ship, the_mission, the_events
