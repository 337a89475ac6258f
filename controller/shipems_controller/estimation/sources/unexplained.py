"""The load that no meter shows: losses, unmetered loads, and the sum of small errors in the meters."""

import math
from typing import ClassVar, NamedTuple

import numpy as np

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
# The lines' meters place it, unless they leave the buses this many times as much to explain.
MOST_PLACED = 1.5


class Doubt(NamedTuple):
    """What the fit has made of an island in which some source stands off its aim."""

    # The kinds of fault that explain it best.
    kinds: set[str]
    # Whether the balance fails to bear out such a source's reading.
    unborne: bool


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
        self._lines = arrays.lines
        self._negligible_mw, self._period_s = NEGLIGIBLE * arrays.total_mw, arrays.period_s
        # Unless the lines' meters say where it is, it is put where the loads are.
        self._size_mw: Floats = np.asarray(
            np.bincount(arrays.loads.bus, arrays.loads.rated_mw, arrays.bus_count) + arrays.tolerance_mw
        )
        # Now; as it was when the fit last needed no fault, and the time since; and over the long run.
        self.mw, self.settled_mw, self._unsettled_s, self._lasting_mw = np.zeros((4, arrays.bus_count))

    def follow(
        self,
        topology: Topology,
        now: Measurements,
        balance_mw: Floats,
        governing_mw: Floats,
        noise_mw: float,
        doubts: dict[int, Doubt],
        limited: set[int],
        *,
        misread: bool,
    ) -> None:
        """From supply less load at each bus, and each island's power less its setpoints.

        An island is `limited` if a source in it has shown a ceiling. If a load is `misread`, the error is
        known to be its meter's, and need not be smoothed.
        """
        island, unsettled_s = topology.bus_island, max(self._unsettled_s.tolist())
        placing = bool(self._lines.ids) and max(map(abs, self.mw.tolist())) > noise_mw / 3
        shown_mw = topology.total(island, balance_mw)
        if misread:
            known_mw = topology.total(island, self.mw)
            change_mw = shown_mw - known_mw
            fading_mw = self._slow * change_mw.clip(np.minimum(-known_mw, 0), np.maximum(-known_mw, 0))
            confirmed = governing_mw * change_mw > CONFIRMS * change_mw**2
            self._add(topology, np.where(confirmed, change_mw, fading_mw))
        else:
            if now.heard is not None and now.drift_mw is not None and unsettled_s < REPEATED_S:
                # A change may be no more than a moving load whose reading has yet to come.
                noise_mw = math.inf if now.drift_mw[len(now.online) :].any() else noise_mw
            least_mw = [-METERING * mw for mw in topology.total(topology.load_island, now.drawn_mw).tolist()]
            for at in (*limited, *doubts):
                # A shortfall must never be written off as negative load.
                least_mw[at] = -math.inf if at in doubts and "load" in doubts[at].kinds else 0.0
            waiting = {at for at in doubts if doubts[at].kinds - {"load"} and unsettled_s < WAIT_S}
            least_mw = least_mw if now.silent is None else [-math.inf] * len(least_mw)
            self.update(topology, shown_mw, governing_mw, noise_mw, least_mw, waiting)
        if placing:
            self._place(topology, balance_mw, now.line_mw)
        self._settle(topology, [at for at, doubt in doubts.items() if doubt.kinds or doubt.unborne])

    def update(
        self,
        topology: Topology,
        balance_mw: Floats,
        governing_mw: Floats,
        noise_mw: float,
        least_mw: list[float],
        waiting: set[int],
    ) -> None:
        """By island. One is `waiting` while its error may yet prove to be a source's."""
        known_mw = topology.total(topology.bus_island, self.mw).tolist()
        islands = zip(known_mw, balance_mw.tolist(), governing_mw.tolist(), least_mw, strict=True)
        changes_mw = [
            0.0 if at in waiting else self._change_mw(noise_mw, *each) for at, each in enumerate(islands)
        ]
        if any(changes_mw):
            self._add(topology, np.array(changes_mw))
        # Amounts learned on each side of a split may cancel, and would stay as a flow that is not there.
        gone = [mw + change_mw == 0 for mw, change_mw in zip(known_mw, changes_mw, strict=True)]
        if any(gone) and np.count_nonzero(self.mw):
            self.mw = np.where(np.array(gone)[topology.bus_island], 0.0, self.mw)

    @property
    def lasting_mw(self) -> Floats:
        return np.asarray(np.maximum(np.minimum(self.settled_mw, self._lasting_mw), 0))

    def take_back(self, buses: Flags) -> None:
        """What came lately was a meter's error."""
        self.mw = self.settled_mw = np.where(buses, self.lasting_mw, self.mw)

    def end_silence(self) -> None:
        """Supply that no meter showed was a silent load that had fallen."""
        self.mw, self.settled_mw = np.maximum(self.mw, 0), np.maximum(self.settled_mw, 0)

    def _place(self, topology: Topology, balance_mw: Floats, line_mw: Floats) -> None:
        """Moves it toward the buses whose meters do not add up. No line's meter can change its total."""
        island, lines, count = topology.bus_island, self._lines, len(self.mw)
        left_mw = (
            balance_mw
            - np.bincount(lines.from_bus, line_mw, count)
            + np.bincount(lines.to_bus, line_mw, count)
        )
        known_mw = topology.total(island, self.mw)[island]
        credible = topology.total(island, np.abs(left_mw))[island] < MOST_PLACED * np.abs(known_mw)
        shown_mw = np.maximum(left_mw * np.sign(known_mw), 0) * credible
        shares = topology.shares(island, shown_mw + NEGLIGIBLE * self._size_mw)
        self.mw = self.mw + self._quick * (known_mw * shares - self.mw)

    def _add(self, topology: Topology, change_mw: Floats) -> None:
        island = topology.bus_island
        self.mw = self.mw + (change_mw / topology.total(island, self._size_mw))[island] * self._size_mw

    def _settle(self, topology: Topology, in_doubt: list[int]) -> None:
        """Wherever the fit needs no fault, or has long needed one that it cannot name, the present stands."""
        self._lasting_mw = self._lasting_mw + self._period_s / LASTING_S * (self.mw - self._lasting_mw)
        if not in_doubt:
            self.settled_mw, self._unsettled_s[:] = self.mw, 0
            return
        here = [island in in_doubt for island in topology.bus_island.tolist()]
        self._unsettled_s = (self._unsettled_s + self._period_s) * here
        self.settled_mw = np.where(here & (self._unsettled_s < 2 * WAIT_S), self.settled_mw, self.mw)

    def _change_mw(
        self, noise_mw: float, known_mw: float, balance_mw: float, governing_mw: float, least_mw: float
    ) -> float:
        if abs(balance_mw) < self._negligible_mw and abs(known_mw) < 10 * self._negligible_mw:
            return -known_mw
        change_mw = max(balance_mw - known_mw, min(least_mw - known_mw, 0))
        confirmed_mw = sorted((0.0, change_mw, governing_mw))[1]
        if abs(change_mw) > noise_mw / 3 and confirmed_mw / change_mw > CONFIRMS:
            return self._quick * change_mw
        # What the meters no longer show fades, confirmed or not.
        fading_mw = sorted((0.0, change_mw, -known_mw))[1]
        return self._slow * max(confirmed_mw, fading_mw, key=abs)
