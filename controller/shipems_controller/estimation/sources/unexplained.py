"""The load that no meter shows: losses, unmetered loads, and the sum of small errors in the meters."""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from shipems_controller.estimation.fit.diagnosis import Account
from shipems_controller.estimation.meters.history import REPEATED_S
from shipems_controller.estimation.meters.measurements import Measurements
from shipems_controller.memory import Remembering, Remembers
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Flags, Floats

# A change that stands out from the noise is followed quickly, and any other slowly.
QUICK_S, SLOW_S = 1.0, 4.0
# What has stood for about this long is not laid to a meter that is found to be wrong.
LASTING_S = 90.0
# It waits no longer than this for a source to be named.
WAIT_S = 5.0
# Governors at their stops can show only part of a change.
CONFIRMS = 0.1
# As a share of the ship's rating.
NEGLIGIBLE = 1e-4
# Meters may err by this share of the load. More supply than that is believed only if the fit finds it.
METERING = 0.03


class Finding(NamedTuple):
    """What the fit has made of one island."""

    # Its error may yet prove to be a source's.
    waiting: bool = False
    # The least that its unexplained load may be brought to.
    least_mw: float = -math.inf
    # Its error may be no more than a reading that has yet to come.
    early: bool = False


class UnexplainedLoad(Remembering):
    """It is believed only as far as the governors confirm it, by standing off their setpoints."""

    REMEMBERS: ClassVar[Remembers] = {
        "mw": ("mw", "buses"),
        "settled_mw": ("settled_mw", "buses"),
        "lasting_mw": ("_lasting_mw", "buses"),
        "unsettled_s": ("_unsettled_s", "buses"),
    }

    def __init__(self, arrays: ShipArrays) -> None:
        self._quick, self._slow = (-math.expm1(-arrays.period_s / span_s) for span_s in (QUICK_S, SLOW_S))
        self._negligible_mw = NEGLIGIBLE * arrays.total_mw
        # No meter says where it is, so it is put where the loads are.
        self._size_mw: Floats = np.asarray(
            np.bincount(arrays.loads.bus, arrays.loads.rated_mw, arrays.bus_count) + arrays.tolerance_mw
        )
        self.mw = np.zeros(arrays.bus_count)
        self._lasting_mw = self.mw
        # As it was when every source last stood at its setpoint.
        self.settled_mw, self._unsettled_s, self._period_s = (
            self.mw,
            np.zeros(arrays.bus_count),
            arrays.period_s,
        )

    def finding(self, account: Account | None, drawn_mw: float, now: Measurements) -> Finding:
        kinds = {fault.kind for fault in account.faults} if account else set()
        least_mw = -math.inf if "load" in kinds or now.silent is not None else -METERING * drawn_mw
        young = bool(self._unsettled_s.max() < REPEATED_S)
        return Finding(
            bool(kinds - {"load"}) and self._unsettled_s.max() < WAIT_S,
            least_mw,
            young and now.heard is not None,
        )

    def settle(self, topology: Topology, in_doubt: list[int]) -> None:
        """Wherever the fit needs no fault, or has long needed one that it cannot name, the present stands."""
        self._lasting_mw = self._lasting_mw + self._period_s / LASTING_S * (self.mw - self._lasting_mw)
        if not in_doubt:
            self.settled_mw, self._unsettled_s[:] = self.mw, 0
            return
        self._unsettled_s = (self._unsettled_s + self._period_s) * np.isin(topology.bus_island, in_doubt)
        recent = (self._unsettled_s > 0) & (self._unsettled_s < 2 * WAIT_S)
        self.settled_mw = np.where(recent, self.settled_mw, self.mw)

    def update(
        self,
        topology: Topology,
        balance_residual_mw: Floats,
        governing_mw: Floats,
        noise_mw: float,
        findings: list[Finding],
    ) -> None:
        """By island: measured supply less measured load, and the sources' power less their setpoints."""
        known_mw = topology.total(topology.bus_island, self.mw)
        changes_mw = [
            self._change_mw(noise_mw, *island)
            for island in zip(
                *(each.tolist() for each in (known_mw, balance_residual_mw, governing_mw)),
                findings,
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
        """What came lately was a meter's error."""
        self.mw = self.settled_mw = np.where(
            buses, np.maximum(np.minimum(self.settled_mw, self._lasting_mw), 0), self.mw
        )

    def _change_mw(
        self,
        noise_mw: float,
        known_mw: float,
        balance_residual_mw: float,
        governing_mw: float,
        finding: Finding,
    ) -> float:
        change_mw = balance_residual_mw - known_mw
        if abs(balance_residual_mw) < self._negligible_mw and abs(known_mw) < 10 * self._negligible_mw:
            return -known_mw
        if finding.waiting:
            return 0.0
        # A shortfall must never be written off as negative load.
        change_mw = max(change_mw, min(finding.least_mw - known_mw, 0))
        confirmed_mw = sorted((0.0, change_mw, governing_mw))[1]
        if abs(change_mw) > noise_mw / 3 and confirmed_mw / change_mw > CONFIRMS and not finding.early:
            return self._quick * change_mw
        # What the meters no longer show fades, confirmed or not.
        fading_mw = sorted((0.0, change_mw, -known_mw))[1]
        return self._slow * max(confirmed_mw, fading_mw, key=abs)
