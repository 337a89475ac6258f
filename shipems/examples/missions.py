"""Invented 600 s missions with two peaks of propulsion, each beyond what the generators can carry."""

import numpy as np

from shipems.examples.working_days import has_working_day, working_day
from shipems_protocol.arrays import Floats
from shipems_protocol.errors import InputError
from shipems_protocol.names import quote, suggest
from shipems_protocol.ship.mission import Mission
from shipems_protocol.ship.ship import Ship

# The mode sets the weights: "sprint" ranks propulsion high, and "anchor" ranks it last.
MODES = {"pulses": "battle", "baseline": "cruise", "scenario1": "sprint", "scenario2": "anchor"}
MISSIONS = tuple(MODES)
# Corners of the propulsion profile: time, how far a seed may move it, and the range of its share of rating.
CORNERS = (
    (34, 6, 0.28, 0.35),
    (52, 6, 0.93, 1.0),
    (143, 15, 0.93, 1.0),
    (174, 10, 0.50, 0.63),
    (288, 12, 0.50, 0.63),
    (311, 9, 0.93, 1.0),
    (400, 12, 0.93, 1.0),
    (430, 8, 0.36, 0.44),
)


def example_mission(ship: Ship, name: str = "pulses", seed: int = 0) -> Mission:
    """A built-in mission. A load's id decides its part: "propulsion" or "pulse" in it, or else service.

    A ship with either hybrid's loads gets a working day instead.
    """
    if name not in MODES:
        raise InputError(f"there is no built-in mission {quote(name)}; {suggest(name, MISSIONS)}")
    if has_working_day(ship):
        return working_day(ship, seed)
    random = np.random.default_rng(abs(seed))
    time_s = np.arange(0, 600, 0.5, dtype=np.float64)
    middle_s, play_s, low, high = np.array(CORNERS).T
    corner_s = middle_s + random.uniform(-play_s, play_s)
    propulsion = np.interp(time_s, corner_s, random.uniform(low, high))
    shares = []
    for load in ship.loads:
        if "propulsion" in load.id.lower():
            shares.append(propulsion)
        elif "pulse" in load.id.lower():
            shares.append(
                _pulses(random, time_s, corner_s[[1, 3, 5, 6]].reshape(2, 2)) * (name != "baseline")
            )
        else:
            shares.append(_service(random, time_s))
    demand_mw = np.round(np.array(shares).T, 4) * [load.rated_mw for load in ship.loads]
    modes = (MODES[name],) * len(time_s) if MODES[name] in ship.modes else None
    return Mission(time_s, np.round(demand_mw, 10), modes, origin=f"built-in {name}", invented=True)


def _service(random: np.random.Generator, time_s: Floats) -> Floats:
    knot_s = np.linspace(0, 600, 13)
    return np.interp(time_s, knot_s, random.uniform(0.72, 0.88) + random.normal(0, 0.03, 13)).clip(0, 1)


def _pulses(random: np.random.Generator, time_s: Floats, peaks_s: Floats) -> Floats:
    firing = np.zeros_like(time_s)
    for start_s, end_s in peaks_s:
        fire_s = start_s + random.uniform(-10, 5)
        while fire_s < end_s:
            firing[(time_s >= fire_s) & (time_s < fire_s + random.uniform(4, 7))] = 1
            fire_s += random.uniform(11, 20)
    return firing
