"""Invented patrols: quiet spells and engagements, each of random length and strength."""

import numpy as np

from shipems_protocol.arrays import Floats
from shipems_protocol.ship.mission import Mission
from shipems_protocol.ship.ship import Ship

# Ranges that each spell is drawn from: its length, and propulsion's share of its rating.
QUIET_S, QUIET_SHARE = (70.0, 260.0), (0.35, 0.6)
ENGAGED_S, ENGAGED_SHARE = (30.0, 170.0), (0.85, 1.0)
SPEEDING_UP_S, SLOWING_DOWN_S = 12.0, 24.0


def example_patrol(ship: Ship, mode: str = "battle", seed: int = 0, length_s: float = 1800.0) -> Mission:
    """A load's id decides its part: "propulsion" or "pulse" in it, or else service."""
    random = np.random.default_rng(abs(seed))
    time_s = np.arange(0, length_s, 1.0, dtype=np.float64)
    corner_s, corner_share, engaged = [0.0], [random.uniform(*QUIET_SHARE)], np.zeros(len(time_s), bool)
    while corner_s[-1] < length_s:
        spells_s = [random.uniform(*QUIET_S), SPEEDING_UP_S, random.uniform(*ENGAGED_S), SLOWING_DOWN_S]
        corner_s += (corner_s[-1] + np.cumsum(spells_s)).tolist()
        corner_share += [
            corner_share[-1],
            *[random.uniform(*ENGAGED_SHARE)] * 2,
            random.uniform(*QUIET_SHARE),
        ]
        engaged |= (time_s >= corner_s[-3]) & (time_s < corner_s[-2])
    shares = []
    for load in ship.loads:
        if "propulsion" in load.id.lower():
            shares.append(np.interp(time_s, corner_s, corner_share))
        elif "pulse" in load.id.lower():
            shares.append(_firing(random, time_s) * engaged)
        else:
            swell = np.sin(2 * np.pi * (time_s / random.uniform(200, 600) + random.uniform()))
            shares.append(random.uniform(0.7, 0.9) + 0.05 * swell)
    demand_mw = np.round(np.array(shares).T, 4) * [load.rated_mw for load in ship.loads]
    modes = (mode,) * len(time_s) if mode in ship.modes else None
    return Mission(time_s, np.round(demand_mw, 10), modes, origin=f"built-in patrol {seed}", invented=True)


def _firing(random: np.random.Generator, time_s: Floats) -> Floats:
    cycle_s = random.uniform(11, 22)
    return np.asarray((time_s / cycle_s + random.uniform()) % 1 < random.uniform(0.28, 0.38), float)
