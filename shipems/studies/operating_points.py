"""The states in which losses are studied: each mode, with the faults that the events leave standing."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from shipems_protocol.arrays import Floats
from shipems_protocol.ship.mission import Event, Mission
from shipems_protocol.ship.ship import Ship

# The devices and buses that are out, and the share that is left of each derated source.
Faults = tuple[tuple[str, ...], tuple[tuple[str, float], ...]]


@dataclass(frozen=True)
class OperatingPoint:
    """`time_s` is None for rated demand."""

    demand_mw: Floats
    mode: str
    time_s: float | None
    out: tuple[str, ...] = ()
    derated: tuple[tuple[str, float], ...] = ()


def operating_points(
    ship: Ship, mission: Mission | None, events: Sequence[Event] = ()
) -> list[OperatingPoint]:
    """The mission's peak in each state that it passes through, or else rated demand in each that differs."""
    stretches = _stretches(ship, events)
    if mission is None:
        first_modes: dict[tuple[bool, ...], str] = {}
        for mode in ship.modes:
            likeness = [load.is_vital_in(mode) for load in ship.loads]
            first_modes.setdefault((*likeness, *(mode in line.open_in for line in ship.lines)), mode)
        rated_mw = np.array([load.rated_mw for load in ship.loads])
        states = dict.fromkeys(stretches.values())
        return [
            OperatingPoint(rated_mw, mode, None, *faults)
            for faults in states
            for mode in first_modes.values()
        ]
    total_mw, modes = (
        mission.demand_mw.sum(axis=1),
        np.array(mission.modes or ship.modes[:1] * len(mission.time_s)),
    )
    peaks: dict[tuple[Faults, str], OperatingPoint] = {}
    starts_s = [time_s for time_s in stretches if time_s <= mission.time_s[-1]]
    for start_s, end_s in zip(starts_s, [*starts_s[1:], np.inf], strict=True):
        first, faults = int(mission.rows_at(np.array([start_s]))[0]), stretches[start_s]
        rows = np.arange(first, max(int(np.searchsorted(mission.time_s, end_s)), first + 1))
        for mode in dict.fromkeys(modes[rows].tolist()):
            row = rows[np.where(modes[rows] == mode, total_mw[rows], -np.inf).argmax()]
            if (known := peaks.get((faults, mode))) is None or total_mw[row] > known.demand_mw.sum():
                time_s = max(float(mission.time_s[row]), start_s)
                peaks[faults, mode] = OperatingPoint(mission.demand_mw[row], mode, time_s, *faults)
    return list(peaks.values())


def _stretches(ship: Ship, events: Sequence[Event]) -> dict[float, Faults]:
    """By the time from which they stand. A set that waits in standby and would not start is out."""
    standby = {unit.id for unit in ship.generators if not unit.initial_online}
    out, derated = set[str](), dict[str, float]()
    stretches: dict[float, Faults] = {0.0: ((), ())}
    for event in sorted(events, key=lambda event: event.time_s):
        if event.event == "restore":
            out.discard(event.target)
            derated.pop(event.target, None)
        elif event.event == "trip" or (event.event == "fail_start" and event.target in standby):
            out.add(event.target)
        elif event.event == "derate" and event.value is not None:
            derated[event.target] = event.value
        stretches[max(event.time_s, 0.0)] = tuple(sorted(out)), tuple(sorted(derated.items()))
    return stretches
