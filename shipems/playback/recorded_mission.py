"""A recording as a mission: the demand and modes that the controller heard, and what each set gave."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from shipems.playback.recorded_run import recorded_runs
from shipems_protocol.errors import InputError
from shipems_protocol.files.ship_file import parse_ship
from shipems_protocol.names import printable, quote_all
from shipems_protocol.recording.recording_reader import open_recordings
from shipems_protocol.ship.mission import MAX_MISSION_S, Mission
from shipems_protocol.ship.run import Run
from shipems_protocol.ship.ship import Ship

# A longer wait for the next step is a gap in the recording.
GAP_PERIODS = 10


def recorded_ship(path: Path) -> Ship:
    """The last ship file that the controller ran with."""
    part = open_recordings(path)[-1].parts[-1]
    return parse_ship(part.ship_toml, f"{part.path}: its ship")


def recorded_mission(path: Path, ship: Ship) -> Mission:
    """Loads and sets are matched by id, so the ship may be a variant of the recorded one. Dates are UTC."""
    runs, warnings = recorded_runs(open_recordings(path), lambda messages: None)
    if not runs:
        raise InputError(f"{path}: holds no step that the controller answered; was a bridge running?")
    if len(runs) > 1:
        warnings.append("The ship's devices changed, so only the time since then is used.")
    run = runs[-1]
    recorded = {load.id: place for place, load in enumerate(run.ship.loads)}
    if missing := [load.id for load in ship.loads if load.id not in recorded]:
        raise InputError(f"{path}: has no load {quote_all(missing)}; it has {quote_all(list(recorded))}")
    if unused := sorted(recorded.keys() - {load.id for load in ship.loads}):
        warnings.append(f"The ship has no load {quote_all(unused)}, so that demand is left out.")
    if (time_s := run.time_s - run.time_s[0])[-1] > MAX_MISSION_S:
        raise InputError(
            f"{path}: spans more than a year; put the files that you want in a folder of their own"
        )
    steps_s = np.diff(time_s)
    if gaps_s := steps_s[steps_s > GAP_PERIODS * run.ship.control.period_s].sum():
        warnings.append(f"Nothing was recorded for {gaps_s:,.0f} s, over which the last demand is held.")
    # A run's row holds the power that was read at its end, and the demand that was read at its start.
    given_mw = np.vstack([run.generator_mw[:1], run.generator_mw[:-1]])
    sets = {unit.id for unit in ship.generators}
    demand_mw = run.demand_mw[:, [recorded[load.id] for load in ship.loads]]
    return Mission(
        time_s,
        np.where([load.feeds_back for load in ship.loads], demand_mw, demand_mw.clip(0)),
        _modes(run, ship, path),
        tuple(f"{path}: {warning}" for warning in warnings),
        origin=f"the recording {'/'.join(map(printable, str(path).split('/')))}",
        starts_at=datetime.fromtimestamp(run.notes["wall_ns"][0] // 10**9, UTC).replace(tzinfo=None),
        logged_mw={
            unit.id: given_mw[:, place] for place, unit in enumerate(run.ship.generators) if unit.id in sets
        },
    )


def _modes(run: Run, ship: Ship, path: Path) -> tuple[str, ...] | None:
    if not (run.ship.control.modes and ship.control.modes):
        return None
    if unknown := sorted(set(run.modes) - set(ship.modes)):
        raise InputError(
            f"{path}: was in the mode {quote_all(unknown)}, which the ship lacks; add it to modes"
        )
    return run.modes
