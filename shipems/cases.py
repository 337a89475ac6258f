"""What a study runs on: the user's files, or one of the paper's cases."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import typer

from protocol.errors import InputError
from protocol.mission import Event, Mission
from protocol.ship import Ship
from shipems.examples import example_mission
from shipems.inputs import load_inputs

CaseName = Literal["pulses", "baseline", "scenario1", "scenario2"]
CaseOption = Annotated[
    CaseName | None,
    typer.Option("--case", help="A built-in mission, in place of --mission. Default: pulses."),
]


@dataclass(frozen=True)
class Case:
    ship: Ship
    mission: Mission
    events: tuple[Event, ...] = ()
    forecast: Literal["mission", "persistence"] = "mission"
    plant: Literal["ideal", "dynamic"] = "ideal"


def load_case(ship: Path | None, mission: Path | None, events: Path | None, name: CaseName | None) -> Case:
    if name is not None and mission is not None:
        raise InputError("--case and --mission both name a mission; give only one")
    the_ship, the_mission, the_events = load_inputs(ship, mission, events)
    return Case(the_ship, the_mission if name is None else example_mission(the_ship, name), the_events)
