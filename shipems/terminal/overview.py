"""What `shipems check` says of files that are in order."""

from collections.abc import Sequence

import numpy as np

from shipems_protocol.names import quote
from shipems_protocol.ship.mission import Event, Mission
from shipems_protocol.ship.ship import Ship


def count(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def usable_generation_mw(ship: Ship) -> float:
    return ship.control.generator_load_limit * sum(generator.max_mw for generator in ship.generators)


def describe_ship(ship: Ship) -> dict[str, str]:
    control = ship.control
    rated_mw = sum(generator.max_mw for generator in ship.generators)
    usable_mj = sum(unit.capacity_mj * (unit.soc_max - unit.soc_min) for unit in ship.storage)
    storage = (
        f"{len(ship.storage):,}, {sum(unit.max_mw for unit in ship.storage):g} MW, "
        f"{sum(unit.capacity_mj for unit in ship.storage):g} MJ ({usable_mj:g} MJ usable)"
    )
    stepped = sum(load.steps is not None for load in ship.loads)
    vital = sum(bool(load.vital) for load in ship.loads)
    return {
        "generators": f"{len(ship.generators):,}, {rated_mw:g} MW ({usable_generation_mw(ship):g} MW usable)",
        "storage": storage if ship.storage else "none",
        "loads": f"{len(ship.loads):,}, {sum(load.rated_mw for load in ship.loads):g} MW rated; "
        f"{stepped:,} stepped, {vital:,} vital",
        "network": f"{count(len(ship.buses), 'bus', 'buses')}, {count(len(ship.lines), 'line')}",
        "modes": ", ".join(control.modes) or "none",
        "control": f"every {control.period_s:g} s, planning {count(control.horizon_steps, 'step')}",
    }


def describe_mission(mission: Mission, ship: Ship) -> dict[str, str]:
    total_mw = mission.demand_mw.sum(axis=1)
    period_s = ship.control.period_s
    steps = mission.steps(period_s)
    held_s = np.diff(np.append(0.0, np.append(mission.time_s[1:], steps * period_s)))
    short_s = held_s[total_mw > usable_generation_mw(ship)].sum()
    return {
        "length": f"{steps * period_s:g} s: {count(steps, 'step')} from {count(len(total_mw), 'row')}",
        "demand": f"{total_mw.min():.4g} to {total_mw.max():.4g} MW, "
        f"peak at {mission.time_s[total_mw.argmax()]:g} s; {total_mw @ held_s:,.1f} MJ in all",
        "shortage": f"above usable generation for {short_s:g} s"
        if short_s
        else "never above usable generation",
        "modes": ", ".join(dict.fromkeys(mission.modes or ship.modes[:1])) or "none",
    }


def describe_events(events: Sequence[Event], most: int = 20) -> list[tuple[str, str]]:
    listed = [(f"{event.time_s:g} s", f"{event.event} {event.target}") for event in events[:most]]
    return listed + ([("...", f"and {len(events) - most:,} more")] if len(events) > most else [])


def idle_events(events: Sequence[Event], ship: Ship, mission: Mission | None, most: int = 10) -> list[str]:
    """A message for each event that changes nothing."""
    period_s = ship.control.period_s
    end_s = (mission.steps(period_s) - 1) * period_s if mission else np.inf
    tripped: set[str] = set()
    messages = []
    for event in events:
        what = f"the {event.event} of {quote(event.target)} at {event.time_s:g} s"
        if event.time_s > end_s + 1e-9:
            messages.append(f"{what} comes after the mission's last step, at {end_s:g} s")
        elif (event.event == "trip") == (event.target in tripped):
            messages.append(
                f"{what} does nothing: it is {'already' if event.event == 'trip' else 'not'} tripped"
            )
        (tripped.add if event.event == "trip" else tripped.discard)(event.target)
    return messages[:most]
