"""Which of its two feeds each load is on. Arrays cover every load."""

from typing import ClassVar

import numpy as np

from shipems_controller.intake.readings import NEVER, Readings
from shipems_controller.memory import Remembering, Remembers
from shipems_controller.safety.fast_shedding import governors_mw
from shipems_controller.scheduling.fleet import LAG_PERIODS
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_controller.ship.topology import Topology
from shipems_controller.switchboards.breakers import LoadBackoff, TransferSwitches, count_down
from shipems_controller.switchboards.shortfall import Shortfall
from shipems_protocol.arrays import Flags

# A load goes back once its own bus has had room for this many times the demand, for this long and for
# that many times its break besides.
RETURN_MARGIN, RETURN_S, RETURN_BREAKS = 1.1, 30.0, 10.0
# A move must spare the worth of this share of the load that is moved.
LEAST_SPARED = 0.01
# So many are weighed in a step, the largest first, whatever the ship's size.
MOST_WEIGHED = 16


class Feeds(Remembering):
    """A load leaves a dead bus at once. Any other move is weighed after a step, and made in the next.

    Nobody knows how long a shortage will last, so a load moves once the shedding that it would have spared
    has cost as much as its break. That is never more than twice the cost of the better choice.
    """

    REMEMBERS: ClassVar[Remembers] = {
        "switches": ("switches", "part"),
        "rest": ("_rest", "part"),
        "break_s": ("break_s", "loads"),
        "spared": ("_spared", "loads"),
        "room_s": ("_room_s", "loads"),
        "due": ("_due", "loads"),
    }

    def __init__(self, arrays: ShipArrays, readings: Readings) -> None:
        self._arrays, self._readings, count = arrays, readings, len(arrays.loads.ids)
        self._two_fed = arrays.loads.two_fed
        self._transfer_s = np.array([load.transfer_s for load in arrays.ship.loads])
        self._patience_s = self._transfer_s + (LAG_PERIODS + 1) * arrays.period_s
        self.switches, self._rest = TransferSwitches(LoadBackoff(count)), LoadBackoff(count)
        # What is left of its break; the worth that a move would have spared; how long home has had room.
        self.break_s, self._spared, self._room_s = np.zeros((3, count))
        self._due = np.zeros(count, bool)

    def observe(self, reported: Flags, passed_s: float) -> None:
        position = np.zeros_like(self._due)
        position[self._two_fed] = reported
        heard = self.switches.heard
        if not heard.all():
            heard = np.array(self._readings.time_s[self._readings.first_load :]) != NEVER
        if (by_itself := self.switches.observe(position, heard, passed_s)).any():
            self._rest.begin(by_itself)
        self.pass_time(passed_s)

    def pass_time(self, passed_s: float) -> None:
        self._rest.pass_time(passed_s)
        self.break_s = count_down(self.break_s, passed_s)

    def choose(self, dark: Flags) -> tuple[Flags, Flags]:
        """By load with a second feed: where it is told to be, and where it is planned for. `dark` is by bus.

        A switch that has failed is still told to leave a dead bus, but is not counted on to.
        """
        switches, at = self.switches, self._two_fed
        now = (switches.position ^ switches.pending)[at]
        here, there = self._arrays.loads.feeds(now)
        moving = (dark[here] | self._due[at]) & ~dark[there] & switches.heard[at]
        return now ^ moving, now ^ (moving & (switches.retry.wait_s[at] == 0))

    def between_feeds(self, alternate: Flags) -> Flags:
        """The loads that have no power for most of this period, if these are the feeds."""
        switches, at, break_s = self.switches, self._two_fed, self.break_s.copy()
        leaving = at[alternate != (switches.position ^ switches.pending)[at]]
        break_s[leaving] = self._transfer_s[leaving]
        return break_s >= self._arrays.period_s / 2

    def commit(self, alternate: Flags) -> None:
        told = np.zeros_like(self._due)
        told[self._two_fed] = alternate
        self._due[:] = False
        if (moved := self.switches.commit(told, self._patience_s)).any():
            self.break_s[moved], self._spared[moved], self._room_s[moved] = self._transfer_s[moved], 0, 0
            self._rest.begin(moved)

    @property
    def any_away(self) -> bool:
        return bool(self.switches.position.any())

    def rest_easy(self) -> None:
        """Nothing is short, and every load is on its own bus."""
        self._spared[:] = 0
        self.switches.failed[:] = self.switches.failed & (self.switches.told | self.switches.pending)

    def weigh(
        self,
        shortfall: Shortfall,
        topology: Topology,
        snapshot: Snapshot,
        closed: Flags,
        wishes: dict[int, bool],
        passed_s: float,
        *,
        short: bool,
        may_return: bool,
    ) -> None:
        """Choose at most one move for the next step, with the lines `closed`. `wishes` are a policy's."""
        at, switches, bus = self._two_fed, self.switches, topology.load_bus
        there = bus.copy()
        there[at] = self._arrays.loads.feeds(topology.alternate)[1]
        lit = ~topology.dark[topology.bus_island]
        able = (there != bus) & lit[there] & ~switches.pending & (switches.retry.wait_s == 0)

        def gains(loads: Flags, margin: float) -> dict[int, float]:
            """The worth that each move would spare in a second."""
            places = np.flatnonzero(loads)
            found: dict[int, float] = {}
            cost = shortfall.worth @ shortfall.shed_mw(closed, bus, margin) if len(places) else 0.0
            for load in places[np.argsort(-shortfall.demand_mw[places])[:MOST_WEIGHED]].tolist():
                moved = bus.copy()
                moved[load] = there[load]
                found[load] = float(cost - shortfall.worth @ shortfall.shed_mw(closed, moved, margin))
            return found

        rested, due = self._rest.wait_s == 0, list[int]()
        spared, room_s = np.zeros((2, len(bus)))
        zones = shortfall.short_zones(closed, bus)[0]
        relieving = able & short & (zones[:, bus] > zones[:, there]).any(0)
        for load, gain in sorted(gains(relieving, 1.0).items(), key=lambda pair: -pair[1]):
            if gain > LEAST_SPARED * shortfall.demand_mw[load] * shortfall.worth.min() + 1e-12:
                spared[load] = self._spared[load] + gain * passed_s
                cost = self._transfer_s[load] * shortfall.demand_mw[load] * shortfall.worth[load]
                due += [load] * bool(spared[load] >= cost)
        for load, gain in gains(able & switches.position & may_return, RETURN_MARGIN).items():
            if gain >= -1e-12:
                room_s[load] = self._room_s[load] + passed_s
                wait_s = RETURN_S + RETURN_BREAKS * self._transfer_s[load] * (shortfall.demand_mw[load] > 0)
                due += [load] * bool(room_s[load] >= wait_s)
        self._spared, self._room_s = spared, room_s
        due = [load for load in due if load not in wishes]
        due += [load for load, wish in wishes.items() if able[load] and wish != switches.position[load]]
        for load in due:
            if rested[load] and self._can_take(topology, snapshot, load, int(there[load])):
                self._due[load] = True
                return

    def _can_take(self, topology: Topology, snapshot: Snapshot, load: int, bus: int) -> bool:
        """A vital load is not moved to an island that could not pick it up at once."""
        arrays, island = self._arrays, topology.bus_island[bus]
        vital = arrays.loads.vital[snapshot.mode]
        if not vital[load] or island == topology.load_island[load]:
            return True
        supply_mw = snapshot.high_mw @ (topology.source_island == island)
        supply_mw += governors_mw(arrays, topology, snapshot) @ (topology.generator_island == island)
        taken_mw = snapshot.demand_mw @ (vital & (topology.load_island == island))
        return bool(taken_mw + snapshot.demand_mw[load] <= supply_mw)

    def quiet_s(self) -> float:
        busy = self._due.any() or self._spared.any() or self._room_s.any() or self.break_s.any()
        return 0.0 if busy else min(self.switches.quiet_s(), self._rest.quiet_s())
