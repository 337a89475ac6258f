"""The load that no meter shows: losses, unmetered loads, and the sum of small errors in the meters."""

import math
from typing import ClassVar

import numpy as np

from shipems_controller.memory import Remembering, Remembers
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Flags, Floats

# A change that stands out from the noise is followed quickly, and any other slowly.
QUICK_S, SLOW_S = 1.0, 4.0
# Governors at their stops can show only part of a change.
CONFIRMS = 0.1
# As a share of the ship's rating.
NEGLIGIBLE = 1e-4


class UnexplainedLoad(Remembering):
    """It is believed only as far as the governors confirm it, by standing off their setpoints."""

    REMEMBERS: ClassVar[Remembers] = {"mw": ("mw", "buses"), "settled_mw": ("settled_mw", "buses")}

    def __init__(self, arrays: ShipArrays) -> None:
        self._quick, self._slow = (-math.expm1(-arrays.period_s / span_s) for span_s in (QUICK_S, SLOW_S))
        self._negligible_mw = NEGLIGIBLE * arrays.total_mw
        # No meter says where it is, so it is put where the loads are.
        self._size_mw: Floats = np.asarray(
            np.bincount(arrays.loads.bus, arrays.loads.rated_mw, arrays.bus_count) + arrays.tolerance_mw
        )
        self.mw = np.zeros(arrays.bus_count)
        # As it was when every source last stood at its setpoint.
        self.settled_mw = self.mw

    def update(
        self,
        topology: Topology,
        balance_residual_mw: Floats,
        governing_mw: Floats,
        noise_mw: float,
        waiting: Flags,
    ) -> None:
        """By island: measured supply less measured load, and the sources' power less their setpoints.

        An island is `waiting` while its error may yet prove to be one source's.
        """
        known_mw = topology.total(topology.bus_island, self.mw)
        changes_mw = [
            self._change_mw(noise_mw, *island)
            for island in zip(
                *(each.tolist() for each in (known_mw, balance_residual_mw, governing_mw, waiting)),
                strict=True,
            )
        ]
        if any(changes_mw):
            self._add(topology, np.array(changes_mw))
        if self.mw.any():
            # Amounts learned on each side of a split may cancel, and would stay as a flow that is not there.
            gone = known_mw + changes_mw == 0
            self.mw = np.where(gone[topology.bus_island], 0.0, self.mw)

    def take_whole(self, topology: Topology, balance_residual_mw: Floats, governing_mw: Floats) -> None:
        """It is known which load's meter the error comes from, so it need not be smoothed."""
        change_mw = balance_residual_mw - topology.total(topology.bus_island, self.mw)
        self._add(topology, change_mw * (governing_mw * change_mw > CONFIRMS * change_mw**2))

    def _add(self, topology: Topology, change_mw: Floats) -> None:
        island = topology.bus_island
        self.mw = self.mw + change_mw[island] * topology.shares(island, self._size_mw)

    def take_back(self, buses: Flags) -> None:
        """What came since the sources were settled was a meter's error."""
        self.mw = np.where(buses, np.maximum(self.settled_mw, 0), self.mw)

    def _change_mw(
        self, noise_mw: float, known_mw: float, balance_residual_mw: float, governing_mw: float, waiting: bool
    ) -> float:
        change_mw = balance_residual_mw - known_mw
        if abs(balance_residual_mw) < self._negligible_mw and abs(known_mw) < 10 * self._negligible_mw:
            return -known_mw
        if waiting:
            return 0.0
        confirmed_mw = sorted((0.0, change_mw, governing_mw))[1]
        if abs(change_mw) > noise_mw / 3 and confirmed_mw / change_mw > CONFIRMS:
            return self._quick * change_mw
        # What the meters no longer show fades, confirmed or not.
        fading_mw = sorted((0.0, change_mw, -known_mw))[1]
        return self._slow * max(confirmed_mw, fading_mw, key=abs)
