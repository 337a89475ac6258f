"""The load-dependent start-and-stop table of commercial power managers."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from shipems_controller.memory import Remembering, Remembers
from shipems_controller.scheduling.engines import Engines
from shipems_controller.scheduling.fleet import Fleet
from shipems_controller.scheduling.life import Why
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Flags, Floats

# A set that has run this much longer than a like one in standby hands over to it.
TURN_S = 50 * 3600.0
# By a generator's place: whether it should run, and why. A set left out stays as it is.
Wishes = dict[int, tuple[bool, Why]]


class Table(Remembering):
    """Sets start in the ship file's order and stop in the reverse, but like ones go by running hours."""

    REMEMBERS: ClassVar[Remembers] = {"above_s": ("_above_s", "buses"), "below_s": ("_below_s", "buses")}

    def __init__(self, arrays: ShipArrays, fleet: Fleet, engines: Engines) -> None:
        self._control, self._engines = arrays.control, engines
        self._rank = [fleet.likeness.index(likeness) for likeness in fleet.likeness]
        # How long each island's load has been beyond a threshold, kept at its buses; -1 if it is not.
        self._above_s, self._below_s = np.full((2, arrays.bus_count), -1.0)

    def wishes(
        self, topology: Topology, lineup: Flags, cap_mw: Floats, bus_mw: Floats, passed_s: float
    ) -> Wishes:
        control, engines, wishes = self._control, self._engines, Wishes()
        rating_mw = cap_mw / control.generator_load_limit
        load_mw = topology.total(topology.bus_island, bus_mw)
        running_mw = topology.total(topology.generator_island, rating_mw * lineup)
        others_mw = running_mw[topology.generator_island] - rating_mw
        spare = lineup & (load_mw[topology.generator_island] < control.stop_below * others_mw)
        above = (load_mw > control.start_above * running_mw)[topology.bus_island]
        below = (topology.total(topology.generator_island, spare * 1.0) > 0)[topology.bus_island]
        for held_s, holds in ((self._above_s, above), (self._below_s, below)):
            held_s[:] = np.where(holds, (held_s + passed_s) * (held_s >= 0), -1)

        def turn(at: int) -> tuple[bool, int, float]:
            return engines.doubted(at), self._rank[at], engines.running_s[at]

        for island in set(topology.bus_island[self._above_s >= control.start_after_s - 1e-9].tolist()):
            here = np.flatnonzero(topology.generator_island == island).tolist()
            if standby := list(filter(engines.can_start, here)):
                wishes[min(standby, key=turn)] = True, Why.HIGH_LOAD
        for island in set(topology.bus_island[self._below_s >= control.stop_after_s - 1e-9].tolist()):
            here = np.flatnonzero(spare & (topology.generator_island == island)).tolist()
            # They are offered in turn, since the first may be one that security cannot spare.
            for at in sorted(here, key=turn, reverse=True):
                wishes[at] = False, Why.LOW_LOAD
        return wishes

    def quiet_s(self) -> float:
        """How long until a delay that is running has passed."""
        delays = (self._above_s, self._control.start_after_s), (self._below_s, self._control.stop_after_s)
        return min(
            (delay_s - s for held_s, delay_s in delays for s in held_s.tolist() if 0 <= s < delay_s - 1e-9),
            default=np.inf,
        )

    def pass_time(self, passed_s: float) -> None:
        for held_s in (self._above_s, self._below_s):
            held_s += passed_s * (held_s >= 0)

    def commit(self, started: Flags, stopped: Flags) -> None:
        """At the buses of an island in which a set was switched, the next waits its own delay."""
        self._above_s[started], self._below_s[stopped] = -1, -1


def take_turns(engines: Engines, likeness: Sequence[object], lineup: Flags) -> Wishes:
    """Start a like set beside one that is far ahead in hours. That one is then the first to stop."""
    for at in np.argsort(engines.running_s).tolist():
        if engines.rested(at) and engines.can_start(at) and not engines.doubted(at):
            like = (other for other in np.flatnonzero(lineup).tolist() if likeness[other] == likeness[at])
            if any(
                engines.running_s[other] > engines.running_s[at] + TURN_S and not engines.must_run_s(other)
                for other in like
            ):
                return {at: (True, Why.TURN)}
    return {}
