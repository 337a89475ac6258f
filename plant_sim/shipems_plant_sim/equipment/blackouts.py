"""When buses went dark, and for how long."""

from typing import Any

import numpy as np

from shipems_plant_sim.equipment.state import State

# Only so many are listed in the summary, so that an endless run stays the same size.
LISTED = 100


class Blackouts:
    """A bus is dark while no source is online in its island. One with no load on it is of no account."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._has_load = np.zeros(state.network.buses, dtype=bool)
        self._has_load[state.equipment.loads.own_bus] = True
        self._dark = np.zeros_like(self._has_load)
        self._listed: list[dict[str, Any]] = []
        self._watched_s = self._dark_s = 0.0

    def watch(self, time_s: float) -> None:
        """The breakers stand as they now do from this time on."""
        dark = self._has_load & ~self._state.live
        self._dark_s, self._watched_s = self._dark_until_s(time_s), time_s
        if (lost := dark & ~self._dark).any() and len(self._listed) < LISTED:
            buses = [self._state.ship.buses[bus] for bus in np.flatnonzero(lost)]
            self._listed.append({"time_s": round(time_s, 6), "buses": buses})
        self._dark = dark

    def notes(self, time_s: float) -> dict[str, Any]:
        return {"blackouts": list(self._listed), "dark_s": round(self._dark_until_s(time_s), 6)}

    def _dark_until_s(self, time_s: float) -> float:
        return self._dark_s + (time_s - self._watched_s if self._dark.any() else 0.0)
