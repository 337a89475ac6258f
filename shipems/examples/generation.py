"""Every built-in kind of mission, by name and seed."""

from dataclasses import replace

from shipems.examples.missions import MISSIONS, example_mission
from shipems.examples.patrols import example_patrol
from shipems.examples.working_days import DAY_S, has_working_day, working_day
from shipems_protocol.errors import InputError
from shipems_protocol.names import quote, suggest
from shipems_protocol.ship.mission import MAX_MISSION_S, Mission
from shipems_protocol.ship.ship import Ship

KINDS = (*MISSIONS, "patrol", "working-day")
SHORTEST_S = 10.0


def generate_mission(
    ship: Ship, seed: int, kind: str | None = None, *, length_s: float | None = None
) -> Mission:
    """An invented mission, the same for the same seed.

    The default is "working-day" for a ship with either hybrid's loads, and "pulses" for any other.
    """
    kind = kind or ("working-day" if has_working_day(ship) else "pulses")
    if kind not in KINDS:
        raise InputError(f"there is no built-in mission {quote(kind)}; {suggest(kind, KINDS)}")
    if (kind == "working-day") != has_working_day(ship):
        raise InputError(
            f"the mission {quote(kind)} is for other loads than this ship's; vary one of your own"
        )
    if length_s is not None and not SHORTEST_S <= length_s <= MAX_MISSION_S:
        raise InputError(f"length_s is {length_s!r}; give from {SHORTEST_S:g} s to a week")
    if kind == "working-day":
        mission = working_day(ship, seed, length_s or DAY_S)
    elif kind == "patrol":
        mission = example_patrol(ship, seed=seed, length_s=length_s or 1800.0)
    elif length_s is None:
        mission = example_mission(ship, kind, seed)
    elif length_s <= 600:
        mission = example_mission(ship, kind, seed).part(0.0, length_s)
    else:
        raise InputError(f'{quote(kind)} lasts 600 s; for a longer mission, choose "patrol"')
    return replace(mission, origin=f"built-in {kind}, seed {seed}")
