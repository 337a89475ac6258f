"""What a study runs on: the user's files, or one of the paper's cases."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Literal

import typer

from shipems.inputs import built_in_mission, load_forecast, read_mission, ship_or_built_in
from shipems.simulation import Expected
from shipems_protocol.errors import InputError
from shipems_protocol.files.events_file import load_events
from shipems_protocol.files.missions.stretch import Stretch
from shipems_protocol.names import quote, suggest
from shipems_protocol.ship.mission import Event, Mission
from shipems_protocol.ship.ship import Ship

CaseName = Literal["pulses", "baseline", "scenario1", "scenario2", "patrol"]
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
    # For the dynamic plant's meters, and for a policy that draws random numbers.
    seed: int = 0


def _check_mode(ship: Ship, mode: str) -> None:
    if not ship.control.modes:
        raise InputError("--mode: the ship has no modes; list them under [control], and weigh loads by them")
    if mode not in ship.modes:
        raise InputError(f"--mode: the ship has no {quote(mode)}; {suggest(mode, ship.modes)}")


class CaseSource:
    """What the cases of one study share. Each has a mission of its own."""

    def __init__(
        self,
        ship: Path | None,
        events: Path | None,
        name: CaseName | None,
        mode: str | None = None,
        start: str | None = None,
        end: str | None = None,
        forecast: str = "mission",
        plant: Literal["ideal", "dynamic"] = "ideal",
        every_step: bool = False,
        *,
        skip_bad_rows: bool = False,
    ) -> None:
        self.ship = ship_or_built_in(ship)
        self._path, self._name, self._mode, self._stretch = ship, name, mode, (start, end)
        self._events = () if events is None else load_events(events, self.ship)
        self._plant, self._every_step, self._skip_bad_rows = plant, every_step, skip_bad_rows
        # What is wrong with these is wrong for every mission, so it is said once and at once.
        Stretch.parse(start, end)
        if mode is not None:
            _check_mode(self.ship, mode)
        expected = load_forecast(forecast, self.ship, start, end, skip_bad_rows=skip_bad_rows)
        self._expected = self._in_mode(expected) if isinstance(expected, Mission) else expected

    def read(self, mission: Path) -> Case:
        if self._name is not None:
            raise InputError("--case and --mission both name a mission; give only one")
        return self._case(read_mission(mission, self.ship, *self._stretch, skip_bad_rows=self._skip_bad_rows))

    def generate(self, seed: int | None = None) -> Case:
        return self._case(built_in_mission(self._path, self.ship, *self._stretch, self._name, seed))

    def _case(self, mission: Mission) -> Case:
        return Case(
            self.ship, self._in_mode(mission), self._events, self._expected, self._plant, self._every_step
        )

    def _in_mode(self, mission: Mission) -> Mission:
        return mission if self._mode is None else replace(mission, modes=(self._mode,) * len(mission.time_s))


def load_case(
    ship: Path | None,
    mission: Path | None,
    events: Path | None,
    name: CaseName | None,
    mode: str | None = None,
    start: str | None = None,
    end: str | None = None,
    forecast: str = "mission",
    *,
    skip_bad_rows: bool = False,
) -> Case:
    source = CaseSource(ship, events, name, mode, start, end, forecast, skip_bad_rows=skip_bad_rows)
    return source.generate() if mission is None else source.read(mission)
