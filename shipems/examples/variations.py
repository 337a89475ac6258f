"""Other missions like a given one, and faults to go with them."""

from dataclasses import replace

import numpy as np

from shipems_protocol.arrays import Floats
from shipems_protocol.errors import InputError
from shipems_protocol.ship.mission import Event, Mission
from shipems_protocol.ship.ship import Ship

# The mission is cut into this many stretches, each with a pace and a level of its own.
STRETCHES = 8
# As shares of the mission: when a fault may begin, and how long it lasts.
FAULT_BEGINS, FAULT_LASTS = (0.05, 0.85), (0.1, 0.4)
# Keep one seed's variation and its faults from being drawn alike.
VARYING, FAULTS = 1, 2


def vary_mission(
    ship: Ship, mission: Mission, seed: int, *, level: float = 0.1, timing: float = 0.2
) -> Mission:
    """The same work in the same order and total time, a little heavier or lighter, and sooner or later.

    Demand is scaled by up to `level` either way, and each stretch lasts up to `timing` longer or shorter.
    """
    for name, share in (("level", level), ("timing", timing)):
        if not 0 <= share < 1:
            raise InputError(f"{name} is {share!r}; give a share from 0 to below 1, such as 0.1")
    if mission.demand_mw.shape[1] != len(ship.loads):
        raise InputError("the mission was read for another ship; load it with this one")
    random, end_s = np.random.default_rng([VARYING, abs(seed)]), float(mission.time_s[-1])
    knot_s = np.linspace(0.0, end_s, STRETCHES + 1)
    moved = np.append(0.0, random.uniform(1 - timing, 1 + timing, STRETCHES).cumsum())
    time_s = np.interp(mission.time_s, knot_s, moved / moved[-1] * end_s) if timing else mission.time_s

    def drift() -> Floats:
        return np.interp(mission.time_s, knot_s, random.uniform(-1, 1, STRETCHES + 1))

    # Weather and cargo move all loads together for a whole mission; only the last part is each load's own.
    shared = 0.5 * random.uniform(-1, 1) + 0.25 * drift()
    scale = 1 + level * np.array([shared + 0.25 * drift() for _ in ship.loads]).T
    most_mw = np.maximum([load.rated_mw for load in ship.loads], np.abs(mission.demand_mw))
    return replace(
        mission,
        # No set ever ran for this demand.
        logged_mw={},
        logged_kg_h={},
        time_s=time_s,
        demand_mw=(mission.demand_mw * scale).clip(-most_mw, most_mw),
        warnings=(),
        origin=f"{mission.origin or 'a mission'}, varied by seed {seed}",
        invented=True,
    )


def _can_trip(ship: Ship) -> list[str]:
    # A restore would put on the bus a generator that the ship file keeps off it.
    generators = [unit for unit in ship.generators if unit.initial_online or unit.start_s is not None]
    return [device.id for group in (generators, ship.storage, ship.lines) for device in group]


def check_fault_count(ship: Ship, count: int) -> None:
    if not 0 <= count <= (most := len(_can_trip(ship))):
        raise InputError(f"{count} faults were asked for; give from 0 to the {most} devices that can trip")


def random_faults(ship: Ship, mission: Mission, seed: int, count: int = 1) -> tuple[Event, ...]:
    """`count` different generators, storage units or lines each trip at a random time, and come back."""
    check_fault_count(ship, count)
    ids = _can_trip(ship)
    random, end_s = np.random.default_rng([FAULTS, abs(seed)]), float(mission.time_s[-1])
    events = []
    for place in random.permutation(len(ids))[:count]:
        trip_s = round(end_s * random.uniform(*FAULT_BEGINS), 3)
        restore_s = round(trip_s + end_s * random.uniform(*FAULT_LASTS), 3)
        events += [Event(trip_s, "trip", ids[place]), Event(restore_s, "restore", ids[place])]
    return tuple(sorted((event for event in events if event.time_s <= end_s), key=lambda event: event.time_s))
