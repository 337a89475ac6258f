"""How demand has lately swung, as with the waves. With no forecast, it is expected to do so again."""

import math
from typing import ClassVar

import numpy as np

from shipems_controller.memory import Remembering, Remembers
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Floats

# Longer than two of the longest waves, since wave trains beat.
WINDOW_S, MOST_PERIODS = 30.0, 150


class Swing(Remembering):
    REMEMBERS: ClassVar[Remembers] = {
        "recent_mw": ("_recent_mw", "buses"),
        "last_mw": ("_last_mw", "loads"),
        "rise_mw": ("rise_mw", "loads"),
    }

    def __init__(self, arrays: ShipArrays) -> None:
        self._arrays, self._fading = arrays, math.exp(-arrays.period_s / WINDOW_S)
        periods = min(max(round(WINDOW_S / arrays.period_s), 1), MOST_PERIODS)
        # Periods by buses, oldest first: their demand. NaN before the first.
        self._recent_mw = np.full((periods, arrays.bus_count), np.nan)
        self._last_mw = np.full(len(arrays.loads.ids), np.nan)
        # The most by which each load's demand has lately risen from one step to the next.
        self.rise_mw = np.zeros(len(arrays.loads.ids))
        self._summed_for: Topology | None = None

    def note(self, topology: Topology, snapshot: Snapshot, steps: int = 1) -> None:
        recent_mw, demand_mw = self._recent_mw, snapshot.demand_mw
        recent_mw[:-steps] = recent_mw[steps:]
        recent_mw[-steps:] = np.bincount(topology.load_bus, demand_mw, self._arrays.bus_count)
        self.rise_mw = np.fmax(self.rise_mw * self._fading**steps, demand_mw - self._last_mw)
        self._last_mw, self._summed_for = demand_mw, None

    def growth_mw(self, topology: Topology) -> Floats:
        """By island, how far the top of the swing has risen from the window's first half to its second."""
        recent_mw = self._recent_mw @ (topology.bus_island[:, None] == np.arange(topology.island_count))
        half = len(recent_mw) // 2
        return np.asarray(np.fmax(recent_mw[half:].max(0) - recent_mw[: half or 1].max(0), 0.0))

    def coming_mw(self, topology: Topology, snapshot: Snapshot) -> Floats:
        """By island, what more may soon be asked: up to the recent peak, but no more than a recent climb."""
        if topology is not self._summed_for:
            recent_mw = self._recent_mw.dot(topology.in_island)
            least_mw, self._summed_for = np.fmin.accumulate(recent_mw), topology
            self._summed_mw = least_mw[-1], np.fmax.reduce(recent_mw), np.fmax.reduce(recent_mw - least_mw)
        least_mw, peak_mw, climb_mw = self._summed_mw
        now_mw = topology.total(topology.load_island, snapshot.demand_mw)
        rise_mw: Floats = np.minimum(peak_mw - now_mw, np.maximum(climb_mw, now_mw - least_mw))
        return np.fmax(rise_mw, 0)

    def restored(self) -> None:
        self._summed_for = None
