"""Turns any policy's wishes into safe starts and stops, and starts what security needs in the same step."""

import numpy as np

from shipems_controller.scheduling.contingency import STOP_MARGIN, ContingencyCheck
from shipems_controller.scheduling.engines import Engines
from shipems_controller.scheduling.fleet import Fleet
from shipems_controller.scheduling.life import LEAVING, Phase, Switches, Why
from shipems_controller.scheduling.table import Wishes
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Flags, Floats

# Flows around a loop are checked at this many times the present load before a set is stopped.
LOOP_MARGIN = 1.1
# A start for a loop's sake must leave less than this share of what is unserved.
WORTH_A_START = 0.9


class Switching:
    """One step's starts and stops. `needs_mw` is all demand and vital demand, each by bus.

    `two_fed_mw` is the vital demand of each load that has a second feed.
    It changes nothing but its own `switches`.
    """

    def __init__(
        self,
        arrays: ShipArrays,
        fleet: Fleet,
        engines: Engines,
        topology: Topology,
        contingency: ContingencyCheck,
        needs_mw: Floats,
        two_fed_mw: Floats,
        mode: int,
    ) -> None:
        self._arrays, self._fleet, self._engines, self._topology = arrays, fleet, engines, topology
        self._contingency, self._least = contingency, fleet.min_running[mode]
        self._holding = topology.generator_online & fleet.connected[mode]
        self._outages = outages = contingency.outages
        self._load_mw, self._vital_mw = (
            outages.buses.dot(needs_mw[0]),
            outages.demand_mw(needs_mw[1], two_fed_mw),
        )
        self.lineup = engines.lineup()
        self.switches = Switches({}, {}, {})
        # Whether vital loads lack their reserve, with no set left to start for it.
        self.exposed = False

    def start_wished(self, wishes: Wishes) -> None:
        for at, (run, why) in wishes.items():
            if (
                run
                and not self.lineup[at]
                and at not in self.switches.stops
                and self._engines.can_start(at, why)
            ):
                self._start(at, why)

    def secure(self, shed: Flags | None, asking: Flags | None) -> None:
        """`shed` and `asking` are the buses where load is shed, and where a heavy consumer waits."""
        rows, tolerance_mw = self._outages, self._arrays.tolerance_mw
        load_mw = self._load_mw
        if shed is not None:
            # Whatever storage could give, it is not meeting the load there.
            load_mw = load_mw + self._contingency.storage_mw * (rows.buses @ shed > 0)
        if not self.switches.starts:
            for lost in self._engines.lost:
                island = self._topology.generator_island == self._topology.generator_island[lost]
                self._start_best(island, self._contingency.cap_mw[lost], Why.REPLACEMENT)
        self._keep_min_running()
        if shed is not None and self._contingency.zones.has_loops:
            self._relieve_loops()
        lack = self._contingency.lack(self.lineup, load_mw, self._vital_mw)
        if max(lack.load_mw.tolist() + lack.vital_mw.tolist()) <= tolerance_mw:
            return
        # The smallest zones come first, since a set that is started for one also serves those around it.
        for row in rows.inner_first.tolist():
            while (lack_mw := max(lack.load_mw[row], lack.vital_mw[row])) > tolerance_mw:
                why = Why.VITAL if lack.load_mw[row] <= tolerance_mw else Why.LOAD
                if asking is not None and rows.buses[row] @ asking:
                    why = Why.HEAVY
                if not self._start_best(rows.generators[row] > 0, lack_mw, why):
                    break
                lack = self._contingency.lack(self.lineup, load_mw, self._vital_mw)
        lit = rows.buses @ ~self._topology.dark[self._topology.bus_island] > 0
        self.exposed = bool(((lack.vital_mw > tolerance_mw) & rows.present & lit).any())

    def stop_wished(self, wishes: Wishes, shed: Flags | None, room: float) -> None:
        """Begin to unload what can be spared, one set at a time in each island. Fuel must leave `room`."""
        engines, island, switches = self._engines, self._topology.generator_island, self.switches
        for at in engines.outrun:
            if self.can_spare(at, 1.0):
                switches.stops[at], self.lineup[at] = Why.CALLED_OFF, False
        for at, (run, why) in wishes.items():
            if run or engines.phase[at] != Phase.RUNNING or engines.must_run_s(at):
                continue
            leaving = any(
                other in switches.unloads or (engines.phase[other] in LEAVING and self._fleet.managed[other])
                for other in np.flatnonzero(island == island[at]).tolist()
            )
            short = shed is not None and island[at] in self._topology.bus_island[shed]
            if not (leaving or short) and self.can_spare(at, STOP_MARGIN + room * (why == Why.FUEL)):
                switches.unloads[at], self.lineup[at] = why, False

    def can_spare(self, at: int, margin: float) -> bool:
        """Whether the sets that are already on the bus will do without this one."""
        contingency = self._contingency
        return not self.needed_for(at, margin) and (
            not contingency.zones.has_loops
            or contingency.stranded_mw(self._others(at), margin * LOOP_MARGIN) <= self._arrays.tolerance_mw
        )

    def needed_for(self, at: int, margin: float) -> Why:
        """The first thing that they would lack, leaving loops aside."""
        others, inside = self._others(at), self._outages.generators[:, at] > 0
        lack = self._contingency.lack(others, margin * self._load_mw, margin * self._vital_mw)
        for lack_mw, why in ((lack.load_mw, Why.LOAD), (lack.vital_mw, Why.VITAL)):
            if lack_mw[inside].max() > self._arrays.tolerance_mw:
                return why
        few = np.count_nonzero(others) < self._least or self._bare(others)[inside].any()
        return Why.MIN_RUNNING if few else Why.NONE

    def _others(self, at: int) -> Flags:
        others = self.lineup & self._topology.generator_online
        others[at] = False
        return others

    def can_carry_load(self) -> bool:
        lack = self._contingency.lack(self.lineup, self._load_mw, self._vital_mw)
        return bool(lack.load_mw[self._outages.present].max() <= self._arrays.tolerance_mw)

    def _keep_min_running(self) -> None:
        """Shore power that has only dipped still counts, while storage carries the load."""
        topology, dipping = self._topology, self._engines.dipping()
        if topology.island_count > 1 or self._contingency.to_open or not any(self.lineup.tolist()):
            for bare in self._bare(self.lineup).nonzero()[0].tolist():
                here = self._outages.generators[bare] > 0
                weak = self._contingency.storage_mw[bare] < self._vital_mw[bare] + self._arrays.tolerance_mw
                if bare >= topology.island_count:
                    if not self.lineup[here].any():
                        self._start_best(here, np.inf, Why.MIN_RUNNING)
                elif weak and not topology.generator_online[here].any():
                    self._start_best(here, np.inf, Why.DEAD_BUS)
                elif not dipping[here].any():
                    started = self._start_best(here, np.inf, Why.MIN_RUNNING)
                    # Only a cable that is about to be pulled holds the bus.
                    if weak and not (started or self._holding[here].any()):
                        self._start_best(here, np.inf, Why.DEAD_BUS)
        for _ in range(self._least - np.count_nonzero(self.lineup | dipping)):
            self._start_best(~self.lineup, np.inf, Why.MIN_RUNNING)

    def _relieve_loops(self) -> None:
        """Start the set that does most for load which the flows around a loop leave unserved."""
        contingency, lineup = self._contingency, self.lineup
        standby = [at for at in np.flatnonzero(~lineup).tolist() if self._engines.can_start(at)]
        if standby and (now_mw := contingency.stranded_mw(lineup, 1.0)) > self._arrays.tolerance_mw:
            places = np.arange(len(lineup))
            on_bus = {int(self._arrays.generators.bus[at]): at for at in standby}
            left_mw = {
                bus: contingency.stranded_mw(lineup | (places == at), 1.0) for bus, at in on_bus.items()
            }
            if left_mw[bus := min(left_mw, key=left_mw.__getitem__)] < WORTH_A_START * now_mw:
                self._start_best(self._arrays.generators.bus == bus, now_mw, Why.LOAD)

    def _bare(self, lineup: Flags) -> Flags:
        """The rows of islands, now or to come, with loads and no set, unless they may run on storage."""
        bare = self._outages.islands & (self._outages.generators.dot(lineup) == 0.0)
        if not self._least:
            bare &= self._contingency.storage_mw <= self._arrays.tolerance_mw
        return np.asarray(bare)

    def _start_best(self, among: Flags, lack_mw: float, why: Why) -> bool:
        """One that is still on the bus, or else the sound one that is enough, soonest and cheapest."""
        engines, fleet, cap_mw = self._engines, self._fleet, self._contingency.cap_mw

        def preference(at: int) -> tuple[float, ...]:
            return (
                engines.phase[at] == Phase.STANDBY,
                engines.doubted(at),
                engines.duty[at],
                self._lack_beyond_zones_mw(at),
                -min(cap_mw[at], lack_mw),
                fleet.start_s[at],
                fleet.start_kg[at],
                engines.running_s[at],
            )

        stopped = np.flatnonzero(among & ~self.lineup).tolist()
        standby = [at for at in stopped if engines.can_start(at, why) and at not in self.switches.stops]
        if standby:
            self._start(min(standby, key=preference), why)
        return bool(standby)

    def _lack_beyond_zones_mw(self, at: int) -> float:
        """With this set too, what a board's loss or a line that is to open would still leave lacking."""
        beyond, lineup = self._outages.case > 0, self.lineup.copy()
        if not beyond.any():
            return 0.0
        lineup[at] = True
        lack = self._contingency.lack(lineup, self._load_mw, self._vital_mw)
        return round(float(np.max(lack, 0)[beyond].clip(0).sum()), 6)

    def _start(self, at: int, why: Why) -> None:
        self.switches.starts[at], self.lineup[at] = why, True
