"""Where each operated line should be, and its way there. Arrays cover every line."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from shipems_controller.intake.readings import NEVER, Readings
from shipems_controller.memory import Remembering, Remembers
from shipems_controller.scheduling.fleet import LAG_PERIODS, START_PATIENCE
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.topology import Topology
from shipems_controller.switchboards.breakers import Backoff, Breakers
from shipems_controller.switchboards.failed_boards import FailedBoards
from shipems_protocol.arrays import Flags

# Beyond the lag of its reports, a breaker has this long to open.
OPEN_S = 2.0


class Ties(Remembering):
    """A line is closed unless the mode or the policy wants it open. An operator's order outranks both."""

    REMEMBERS: ClassVar[Remembers] = {
        "breakers": ("breakers", "part"),
        "boards": ("boards", "part"),
        "declined": ("declined", "lines"),
        "waited_s": ("waited_s", "lines"),
        "unloading_s": ("unloading_s", "lines"),
        "sheds": ("sheds", "lines"),
        "blocked": ("blocked", "lines"),
        "short": ("short", "buses"),
        "duties": ("_duties_seen", "whole"),
    }

    def __init__(self, arrays: ShipArrays, readings: Readings) -> None:
        ship, count = arrays.ship, len(arrays.lines.ids)
        self._arrays, self._readings = arrays, readings
        self.operated = np.array([line.close_s is not None for line in ship.lines], bool)
        self.open_in = np.array([[mode in line.open_in for line in ship.lines] for mode in ship.modes], bool)
        self._lag_s = LAG_PERIODS * arrays.period_s
        self._close_s = np.array([START_PATIENCE * (line.close_s or 0.0) for line in ship.lines])
        self.breakers, self.boards = Breakers(Backoff(count)), FailedBoards(arrays, readings)
        # Those that the policy wants open, that may be unloaded by shedding, and that a side needs.
        self.declined, self.sheds, self.blocked = np.zeros((3, count), bool)
        # How long each has been wanted open while closed, and how long it has been unloading.
        self.waited_s, self.unloading_s = np.zeros((2, count))
        # The buses of the islands in which the last command shed load.
        self.short = np.zeros(arrays.bus_count, bool)
        self.doubted = np.zeros(count, bool)
        self._duties_seen: dict[str, str] = {}
        # As of this step. `to_open` are closed, and are to be made ready.
        self.wanted, self.ordered, self.available, self.to_open, self.closing = np.zeros((5, count), bool)

    def observe(
        self,
        topology: Topology,
        mode: int,
        order_of: Callable[[str], str],
        silent: Flags | None,
        passed_s: float,
    ) -> None:
        readings, breakers, closed = self._readings, self.breakers, topology.line_online
        places = slice(self._arrays.storage_part.stop, readings.first_load)
        heard = np.array(readings.time_s[places]) != NEVER
        self.available = np.array(readings.line_available, bool)
        tripped = breakers.observe(closed, heard, passed_s) & ~closed
        if np.count_nonzero(tripped):
            breakers.retry.begin(tripped & self.operated)
        self.boards.observe(topology, tripped, passed_s)
        if np.count_nonzero(self.declined):
            # A policy may not keep an island dark.
            self.declined &= ~self.at_either_end(topology.dark[topology.bus_island])
        self._want(mode, order_of)
        breakers.failed &= self.wanted != closed
        free = self.operated & heard if silent is None else self.operated & ~silent[places]
        rested, leaving = breakers.retry.wait_s == 0, self.operated & closed & ~self.wanted
        self.to_open = leaving & free & ~breakers.pending & (rested | ~breakers.failed)
        self.waited_s = (self.waited_s + passed_s) * leaving
        self.unloading_s = self.unloading_s * self.to_open
        self.closing = free & self.wanted & ~closed
        # One that is believed open against its own report stays told to be closed, or a wrong belief would
        # open it under load.
        self.doubted = self.wanted & breakers.told & ~closed & np.array(readings.online[places], bool)
        if np.count_nonzero(self.closing):
            self.closing &= ~self.at_either_end(self.boards.failed)
            # After one trip, an island that is dark or short does not wait.
            urgent = self.at_either_end(topology.dark[topology.bus_island] | self.short)
            self.closing &= (
                rested | breakers.pending | (urgent & (breakers.retry.times < 2) & ~breakers.failed)
            )

    @property
    def staying_closed(self) -> Flags:
        """The lines to plan with. One that has just been told to open is taken to have."""
        breakers = self.breakers
        return np.asarray(breakers.position & ~breakers.pending)

    def commit(self, closed: Flags) -> None:
        self.breakers.commit(closed, np.where(closed, self._close_s, OPEN_S) + self._lag_s)

    def quiet_s(self) -> float:
        return 0.0 if self.waited_s.any() else min(self.breakers.quiet_s(), self.boards.quiet_s())

    def at_either_end(self, buses: Flags) -> Flags:
        return np.asarray(buses[self._arrays.lines.from_bus] | buses[self._arrays.lines.to_bus])

    def _want(self, mode: int, order_of: Callable[[str], str]) -> None:
        lines = self._arrays.lines
        self.wanted, self.ordered = ~(self.open_in[mode] | self.declined), np.zeros(len(lines.ids), bool)
        duties = {
            at: duty
            for at in self.operated.nonzero()[0].tolist()
            if (duty := order_of(lines.ids[at])) != "auto"
        }
        for at, duty in duties.items():
            self.wanted[at], self.ordered[at] = duty == "close", True
            if self._duties_seen.get(lines.ids[at]) != duty:
                # A new order is tried at once, and whoever closes a line vouches for its boards.
                self.breakers.retry.wait_s[at] = 0
                self.boards.failed[[lines.from_bus[at], lines.to_bus[at]]] &= duty != "close"
        self._duties_seen = {lines.ids[at]: duty for at, duty in duties.items()}
