"""Starts and stops the generators that have `start_s`."""

import numpy as np

from shipems_plant_sim.equipment.state import State
from shipems_protocol.arrays import Flags

# Times are rounded to a nanosecond.
CLOCK_TOLERANCE_S = 1e-6


class Starters:
    """A breaker opens in the step in which `run` is false, and closes at the end of a step."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._generators = state.equipment.generators
        self._run = state.generator_online.copy()
        # When each start under way ends.
        self._ready_at_s = np.full(len(self._run), np.inf)

    @property
    def next_ready_s(self) -> float:
        return float(self._ready_at_s.min(initial=np.inf))

    def obey(self, run: Flags, time_s: float) -> bool:
        """Act on the orders for the step from `time_s`. Returns whether a breaker opened."""
        if not self._generators.any_startable:
            return False
        state = self._state
        self._run = np.where(state.faults.generator_stuck, self._run, run)
        stopping = self._generators.startable & state.generator_online & ~self._run
        for place in stopping.nonzero()[0].tolist():
            state.switch(place, online=False)
        starting = self._run & state.standby & ~state.faults.fails_to_start
        ready_at_s = np.minimum(self._ready_at_s, time_s + self._generators.start_s)
        self._ready_at_s = np.where(starting, ready_at_s, np.inf)
        return bool(stopping.any())

    def close_ready(self, time_s: float) -> bool:
        """Put on the bus, at 0 MW, each set whose start has ended. Returns whether there was one."""
        if not self._generators.any_startable:
            return False
        ready = self._ready_at_s <= time_s + CLOCK_TOLERANCE_S
        if not ready.any():
            return False
        self._ready_at_s[ready] = np.inf
        for place in np.flatnonzero(ready & self._state.standby).tolist():
            self._state.switch(place, online=True)
        return True
