"""`shipems check`."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from shipems.cli.options import (
    EventsOption,
    FromOption,
    MissionOption,
    OptionalShipOption,
    SkipBadRowsOption,
    ToOption,
)
from shipems.examples import example_ship
from shipems.inputs import given_mission
from shipems.studies.event_checks import idle_events
from shipems.studies.ship_checks import doubtful_buses, doubtful_generators, stranded_loads, unfed_buses
from shipems.terminal import overview
from shipems_protocol.errors import InputError
from shipems_protocol.files.events_file import load_events
from shipems_protocol.files.ship_file import load_ship


def check(
    ship_file: Annotated[Path | None, typer.Argument(metavar="SHIP", help="The same as --ship.")] = None,
    ship: OptionalShipOption = None,
    mission: MissionOption = None,
    start: FromOption = None,
    end: ToOption = None,
    events: EventsOption = None,
    contingencies: Annotated[
        bool,
        typer.Option("--contingencies", help="List what the loss of each source, line and bus would shed."),
    ] = False,
    skip_bad_rows: SkipBadRowsOption = False,
) -> None:
    """Validate and summarise a ship, and its mission and events."""
    if ship and ship_file:
        raise InputError(
            f"there are two ships, {ship_file} and {ship}; name one, and a mission with --mission"
        )
    path = ship or ship_file
    name = str(path or "built-in ship")
    the_ship = load_ship(path) if path else example_ship()
    if unfed := unfed_buses(the_ship):
        raise InputError(f"{name}: " + "\n  also, ".join(unfed))
    the_mission = given_mission(mission, the_ship, start, end, skip_bad_rows=skip_bad_rows)
    the_events = load_events(events, the_ship) if events else ()

    checks = (doubtful_buses, stranded_loads, doubtful_generators)
    warnings = [f"{name}: {message}" for find in checks for message in find(the_ship)]
    _print_section(f"{name}: {the_ship.name}", overview.describe_ship(the_ship).items())
    if the_mission:
        _print_section(the_mission.label, overview.describe_mission(the_mission, the_ship).items())
        warnings += the_mission.warnings
    if events:
        _print_section(
            f"{events}: {overview.count(len(the_events), 'event')}", overview.describe_events(the_events)
        )
        warnings += [f"{events}: {message}" for message in idle_events(the_events, the_ship, the_mission)]
    if contingencies:
        from shipems.terminal.contingency_text import describe_contingencies  # loads the solver

        for line in describe_contingencies(the_ship, the_mission, the_events):
            print(line)
    sys.stdout.flush()
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(f"OK, with {overview.count(len(warnings), 'warning')}" if warnings else "OK")


def _print_section(title: str, facts: Iterable[tuple[str, str]]) -> None:
    print(title)
    for label, fact in facts:
        print(f"  {label:<11} {fact}")
