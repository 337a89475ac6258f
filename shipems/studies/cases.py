"""What a study runs on: the user's files, or one of the paper's cases."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Literal

import typer

from shipems.inputs import load_forecast, load_inputs
from shipems.simulation import Expected
from shipems_protocol.errors import InputError
from shipems_protocol.names import quote, suggest
from shipems_protocol.ship.mission import Event, Mission
from shipems_protocol.ship.ship import Ship

CaseName = Literal["pulses", "baseline", "scenario1", "scenario2"]
CaseOption = Annotated[
    CaseName | None,
    typer.Option("--case", help="A built-in mission, in place of --mission. Default: pulses."),
]
ModeOption = Annotated[
    str | None, typer.Option("--mode", help="Use this mode's weights throughout, whatever the mission says.")
]


@dataclass(frozen=True)
class Case:
    ship: Ship
    mission: Mission
    events: tuple[Event, ...] = ()
    forecast: Expected = "mission"
    plant: Literal["ideal", "dynamic"] = "ideal"
    every_step: bool = False


def _in_mode(mission: Mission, ship: Ship, mode: str) -> Mission:
    if not ship.control.modes:
        raise InputError("--mode: the ship has no modes; list them under [control], and weigh loads by them")
    if mode not in ship.modes:
        raise InputError(f"--mode: the ship has no {quote(mode)}; {suggest(mode, ship.modes)}")
    return replace(mission, modes=(mode,) * len(mission.time_s))


def load_case(
    ship: Path | None,
    mission: Path | None,
    events: Path | None,
    name: CaseName | None,
    mode: str | None = None,
    start: str | None = None,
    end: str | None = None,
    forecast: str = "mission",
) -> Case:
    if name is not None and mission is not None:
        raise InputError("--case and --mission both name a mission; give only one")
    the_ship, the_mission, the_events = load_inputs(ship, mission, events, start, end, name)
    expected = load_forecast(forecast, the_ship, start, end)
    if mode is not None:
        the_mission = _in_mode(the_mission, the_ship, mode)
        expected = _in_mode(expected, the_ship, mode) if isinstance(expected, Mission) else expected
    return Case(the_ship, the_mission, the_events, expected)
