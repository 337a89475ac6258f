"""The ship, mission and events that a command was given."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
import structlog

from shipems.examples import example_mission, example_ship, has_working_day
from shipems.examples.generation import generate_mission
from shipems_protocol.errors import InputError
from shipems_protocol.files import mission_file
from shipems_protocol.files.events_file import load_events
from shipems_protocol.files.missions.stretch import Bound, Moment, Stretch
from shipems_protocol.files.ship_file import load_ship
from shipems_protocol.posix import shell_word
from shipems_protocol.recording.recording_reader import is_recording
from shipems_protocol.ship.mission import Event, Mission
from shipems_protocol.ship.ship import Ship
from shipems_protocol.tables.timestamps import DAY_S, Stamp

# What `shipems init` writes beside a ship.
MISSION_FILE = "mission.csv"


def load_mission(
    path: Path | str, ship: Ship, *, start: Bound = None, end: Bound = None, skip_bad_rows: bool = False
) -> Mission:
    """Read and check a mission: a file, a folder with one for each tag, or a recording.

    `start` and `end` choose a stretch, as --from and --to do: a timestamp, or seconds from the log's start.
    With `skip_bad_rows`, a few rows that cannot be read are counted in a warning instead of being refused.
    What was assumed is in `warnings`.
    """
    if is_recording(Path(path)):
        # It brings the controller's intake with it.
        from shipems.playback.recorded_mission import recorded_mission

        mission = _cut(recorded_mission(Path(path), ship), Stretch.parse(start, end))
    else:
        mission = mission_file.load_mission(path, ship, start=start, end=end, skip_bad_rows=skip_bad_rows)
    return replace(mission, warnings=(*mission.warnings, *_unseen_berths(ship, mission)))


def _unseen_berths(ship: Ship, mission: Mission) -> Iterator[str]:
    """A warning if a plug-in ship is ever further from its next shore power than the controller looks."""
    berths = {mode for unit in ship.generators for mode in unit.connected or ()}
    if not (berths and ship.storage and mission.modes):
        return
    plugged = np.array([mode in berths for mode in mission.modes])
    changes_s = mission.time_s[np.diff(plugged, prepend=True)]
    legs_s, lookahead_s = np.diff(changes_s)[::2], ship.control.lookahead_s
    if (longest_s := legs_s.max(initial=0)) > lookahead_s:
        yield (
            f"a leg with no shore power lasts {longest_s:g} s, and lookahead_s is {lookahead_s:g}; "
            "storage is spent first, with no plan for the whole leg. Raise lookahead_s to cover it"
        )


def load_inputs(
    ship: Path | None,
    mission: Path | None,
    events: Path | None,
    start: str | None = None,
    end: str | None = None,
    *,
    skip_bad_rows: bool = False,
) -> tuple[Ship, Mission, tuple[Event, ...]]:
    """Read the files, with the built-in ship and mission for those not given."""
    the_ship = ship_or_built_in(ship)
    if mission is None:
        the_mission = built_in_mission(ship, the_ship, start, end)
    else:
        the_mission = read_mission(mission, the_ship, start, end, skip_bad_rows=skip_bad_rows)
    return the_ship, the_mission, () if events is None else load_events(events, the_ship)


def ship_or_built_in(path: Path | None) -> Ship:
    return example_ship() if path is None else load_ship(path)


def read_mission(
    path: Path, ship: Ship, start: str | None, end: str | None, *, skip_bad_rows: bool = False
) -> Mission:
    return _warned_of(load_mission(path, ship, start=start, end=end, skip_bad_rows=skip_bad_rows))


def built_in_mission(
    path: Path | None,
    ship: Ship,
    start: str | None,
    end: str | None,
    case: str | None = None,
    seed: int | None = None,
) -> Mission:
    """`path` is the ship's file."""
    return _warned_of(_cut(_built_in_mission(path, ship, case, seed), Stretch.parse(start, end)))


def _warned_of(mission: Mission) -> Mission:
    for warning in mission.warnings:
        structlog.get_logger().warning(warning)
    return mission


def load_forecast(
    forecast: str, ship: Ship, start: str | None, end: str | None, *, skip_bad_rows: bool = False
) -> Literal["mission", "persistence"] | Mission:
    """What --forecast names. A file is cut to the same stretch as the mission."""
    if forecast in ("mission", "persistence"):
        return "mission" if forecast == "mission" else "persistence"
    if not forecast or not Path(forecast).exists():
        raise InputError(
            f"--forecast: there is no file {forecast!r}; give a mission file, mission or persistence"
        )
    expected = load_mission(forecast, ship, start=start, end=end, skip_bad_rows=skip_bad_rows)
    for warning in expected.warnings:
        structlog.get_logger().warning(f"--forecast: {warning}")
    return expected


def given_mission(
    path: Path | None, ship: Ship, start: str | None, end: str | None, *, skip_bad_rows: bool = False
) -> Mission | None:
    """For a command that can do without one."""
    if path is None and (start, end) != (None, None):
        raise InputError("--from and --to choose a stretch of a mission; give one with --mission")
    return (
        None if path is None else load_mission(path, ship, start=start, end=end, skip_bad_rows=skip_bad_rows)
    )


def _built_in_mission(path: Path | None, ship: Ship, case: str | None, seed: int | None) -> Mission:
    beside = path.with_name(MISSION_FILE) if path and path.with_name(MISSION_FILE).is_file() else None
    if not has_working_day(ship) and {load.id for load in ship.loads} != {
        load.id for load in example_ship().loads
    }:
        raise InputError(
            f"{path}: the built-in mission is for the built-in loads; give yours with --mission"
            + (f" {shell_word(beside)}" if beside else "")
        )
    if seed is not None or case == "patrol":
        return generate_mission(ship, seed or 0, case)
    mission = example_mission(ship, case or "pulses")
    if beside and not case:
        unused = f"this is the built-in, invented demand; for the file, add --mission {shell_word(beside)}"
        return replace(mission, warnings=(unused,))
    return mission


def _into(mission: Mission, moment: Moment, otherwise_s: float) -> float:
    if not isinstance(moment, Stamp):
        return otherwise_s if moment is None else moment
    if (zero := mission.starts_at) is None:
        raise InputError("a built-in mission has no dates, so give --from and --to as spans, such as 90s")
    # A time of day alone is on the first day.
    days = (next(iter(moment.days.values())) or zero.toordinal()) - zero.toordinal()
    zero_s = 3600 * zero.hour + 60 * zero.minute + zero.second
    return days * DAY_S + moment.clock_s - (moment.east_s or 0) - zero_s


def _cut(mission: Mission, stretch: Stretch) -> Mission:
    if stretch.is_whole:
        return mission
    length_s = float(mission.time_s[-1])
    start_s, end_s = (
        max(_into(mission, stretch.start, 0.0), 0.0),
        min(_into(mission, stretch.end, length_s), length_s),
    )
    if start_s > length_s or end_s < start_s:
        begins = f" from {mission.starts_at} UTC" if mission.starts_at else ""
        which = "--from is past the end" if start_s > length_s else "--to is before --from, or the start,"
        what = "recording" if mission.starts_at else "built-in mission"
        raise InputError(f"{which} of the {what}, which lasts {length_s:g} s{begins}")
    return replace(mission.part(start_s, end_s), origin=f"{mission.origin} from {start_s:g} s to {end_s:g} s")
