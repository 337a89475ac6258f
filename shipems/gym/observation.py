"""A `State` as a few numbers from -1 to 1. Trained agents depend on each, so none may change its meaning."""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from shipems_controller.policies.user.interface import State
from shipems_protocol.ship.ship import Ship

Vector = NDArray[np.float32]

# The forecast is averaged between these times from now.
AHEAD_S = (0.0, 30.0, 120.0, 600.0)
# Before the one for each set that is started and stopped.
COMMON = 12


class Observer:
    def __init__(self, ship: Ship) -> None:
        self._ship = ship
        self._sets = [unit.id for unit in ship.generators if unit.start_s is not None]
        self._scale_mw = max(
            sum(load.rated_mw for load in ship.loads), sum(unit.max_mw for unit in ship.generators)
        )
        self._storage_mw = sum(max(unit.max_mw, unit.charge_limit_mw) for unit in ship.storage) or 1.0
        self.size = COMMON + len(self._sets)

    def __call__(self, state: State) -> Vector:
        ship, loads = self._ship, state.loads.values()
        asked_mw = sum(load.demand_mw for load in loads)
        powers_mw = (
            asked_mw + state.fixed_mw,
            sum(load.demand_mw for load in loads if load.vital),
            sum(load.demand_mw * (1 - load.allowed) for load in loads),
            sum(unit.mw for unit in state.generators.values()),
            sum(unit.max_mw for unit in ship.generators if state.generators[unit.id].online),
            *(_expected_mw(state, *span_s) + state.fixed_mw for span_s in pairwise(AHEAD_S)),
        )
        values = (
            *(mw / self._scale_mw for mw in powers_mw),
            sum(unit.mw for unit in state.storage.values()) / self._storage_mw,
            self._fill(state, "battery"),
            self._fill(state, "supercapacitor"),
            ship.modes.index(state.mode) / max(len(ship.modes) - 1, 1),
            *(state.generators[name].online for name in self._sets),
        )
        return np.array(values, np.float32).clip(-1, 1)

    def _fill(self, state: State, kind: str) -> float:
        """Of the energy between `soc_min` and `soc_max`. A unit that has tripped holds none."""
        held_mj = span_mj = 0.0
        for unit in self._ship.storage:
            if unit.kind == kind:
                now = state.storage[unit.id]
                held_mj += now.online * max(now.soc - unit.soc_min, 0.0) * unit.capacity_mj
                span_mj += (unit.soc_max - unit.soc_min) * unit.capacity_mj
        return held_mj / span_mj if span_mj else 0.0


def _expected_mw(state: State, from_s: float, to_s: float) -> float:
    """A load with no forecast stays as it is, and one whose forecast has ended, as that left it."""
    if (forecast := state.forecast) is None:
        return sum(load.demand_mw for load in state.loads.values())
    first = max(int((state.time_s + from_s - forecast.time_s) / forecast.period_s), 0)
    last = max(math.ceil((state.time_s + to_s - forecast.time_s) / forecast.period_s), first + 1)
    total_mw = 0.0
    for name, load in state.loads.items():
        if (series := forecast.loads.get(name)) is None or not len(series):
            total_mw += load.demand_mw
        else:
            part = series[min(first, len(series) - 1) : last]
            total_mw += float(part.sum()) / len(part)
    return total_mw
