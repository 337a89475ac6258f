"""What the controller asks of scheduling in each step: `constrain`, `orders`, and then `commit`."""

from collections.abc import Callable, Iterable
from typing import ClassVar

import numpy as np

from shipems_controller.estimation.estimator import Estimator
from shipems_controller.intake.readings import Readings
from shipems_controller.memory import Remembering, Remembers
from shipems_controller.policies.catalogue import Entry
from shipems_controller.scheduling import unloading
from shipems_controller.scheduling.contingency import ContingencyCheck
from shipems_controller.scheduling.engines import Engines
from shipems_controller.scheduling.fleet import Fleet
from shipems_controller.scheduling.heavy import HeavyConsumers
from shipems_controller.scheduling.leaving import Leaving
from shipems_controller.scheduling.life import LEAVING, Duty, Switches, Why
from shipems_controller.scheduling.outlook import ALL, VITAL, Outlook
from shipems_controller.scheduling.schedule.unit_commitment import UnitCommitment
from shipems_controller.scheduling.shore import ShoreLimits
from shipems_controller.scheduling.switching import Switching
from shipems_controller.scheduling.table import Table, Wishes, take_turns
from shipems_controller.ship.forecast import Forecast
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Plan, Snapshot
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Flags, Floats
from shipems_protocol.bus.messages import Command
from shipems_protocol.ship.ship import Ship

# How often like sets are checked for their turn.
TURN_PAUSE_S = 3600.0


def _saves_fuel(ship: Ship) -> bool:
    return any(unit.fuel or not unit.burns_fuel for unit in ship.generators)


def scheduler_for(
    arrays: ShipArrays, readings: Readings, estimator: Estimator, entry: Entry
) -> "Scheduler | None":
    """None for a ship with nothing to schedule, and for a plan that is played back."""
    ship = arrays.ship
    starts = any(unit.start_s is not None for unit in ship.generators)
    needed = starts or _saves_fuel(ship) or any(load.heavy for load in ship.loads) or any(arrays.survives_bus)
    return (
        Scheduler(arrays, readings, estimator, optimises=entry.saves_fuel) if needed and entry.live else None
    )


class Scheduler(Remembering):
    """With `optimises`, a ship that has fuel curves or shore power follows a schedule; else the table."""

    REMEMBERS: ClassVar[Remembers] = {
        "engines": ("engines", "part"),
        "outlook": ("_outlook", "part"),
        "table": ("_table", "part"),
        "planner": ("commitment", "part"),
        "heavy": ("heavy", "part"),
        "shore": ("shore", "part"),
        "turn_s": ("_turn_s", "whole"),
        "exposed_s": ("exposed_s", "whole"),
    }

    def __init__(
        self, arrays: ShipArrays, readings: Readings, estimator: Estimator, *, optimises: bool
    ) -> None:
        self._arrays, self._readings, self._estimator = arrays, readings, estimator
        self.fleet = fleet = Fleet(arrays)
        self.engines, self._outlook = (
            Engines(arrays, fleet),
            Outlook(arrays, float(fleet.start_s.max(initial=0))),
        )
        self._table = Table(arrays, fleet, self.engines)
        self._leaving = Leaving(arrays, fleet, self.engines, readings, self.switching)
        optimises &= _saves_fuel(arrays.ship)
        self.commitment = UnitCommitment(arrays, fleet, self.engines, self._outlook) if optimises else None
        self.heavy = HeavyConsumers(arrays) if any(load.heavy for load in arrays.ship.loads) else None
        self.shore = ShoreLimits(arrays, fleet) if fleet.shore.any() else None
        # By a generator's place, the duty that an operator has given it.
        self.duties: dict[int, Duty] = {}
        # Sets that are ordered out and may go now, even with lesser loads; and storage that is ordered out.
        self.spared: set[int] = set()
        self.stores_out: Flags | None = None
        self._starts_sets = bool(fleet.managed.any())
        self._turn_s = 0.0
        # How long vital loads have lacked their reserve, with no set left to start for it.
        self.exposed_s = 0.0
        # As of the last step.
        self.topology: Topology | None = None
        # What the last orders were for, until `commit`.
        self.meant = Switches({}, {}, {})

    def constrain(
        self, topology: Topology, snapshot: Snapshot, forecast: Forecast | None, to_open: tuple[int, ...] = ()
    ) -> Snapshot:
        """What a policy may do: heavy consumers held back, and sets that are to stop unloaded.

        Sets are also run for the ship as it will be without the lines `to_open`.
        """
        arrays, engines = self._arrays, self.engines
        duties = [
            self.duties.get(at, Duty.AUTO) if connected else Duty.OUT
            for at, connected in enumerate(self.fleet.connected[snapshot.mode].tolist())
        ]
        self.topology = topology
        self._passed_s = engines.observe(snapshot.time_s, topology, self._readings, duties, snapshot.runaway)
        standby_mw = self._estimator.sources.standby_mw()
        if self.shore:
            self.shore.observe(engines.clock_s, snapshot, self._readings.mw)
            for at in np.isfinite(self.shore.limit_mw).nonzero()[0].tolist():
                snapshot = unloading.capped(snapshot, at, self.shore.limit_mw[at])
        counted = snapshot
        if self.stores_out is not None:
            counted = snapshot._replace(stored_mj=snapshot.stored_mj * ~self.stores_out)
        self._contingency = contingency = ContingencyCheck(
            arrays, self.fleet, topology, counted, standby_mw, to_open
        )
        asked_mw = snapshot.demand_mw
        if self.heavy:
            running = engines.lineup() & topology.generator_online
            disobedient = self._estimator.demand.disobedient
            snapshot = self.heavy.shape(snapshot, contingency, running, self.usable(), disobedient)
            asked_mw = self.heavy.asked_mw
        forecast = snapshot.corrected(forecast) if self.commitment else None
        self._outlook.update(topology, snapshot, asked_mw, forecast, self._passed_s)
        if self.commitment:
            self.commitment.update(topology, snapshot, contingency, forecast)
        return self._leaving.shape(topology, snapshot, self.spared)

    def is_short(self, topology: Topology) -> bool:
        """Whether the sets that may run cannot carry the load, now or in the forecast."""
        commitment = self.commitment
        if (
            commitment is None
            or commitment.request is None
            or (commitment.schedule and commitment.schedule.short)
        ):
            return True
        usable = self.engines.lineup() | commitment.request.free
        usable_mw = topology.total(topology.generator_island, self._contingency.cap_mw * usable)
        return any((topology.total(topology.bus_island, self._outlook.now_mw[ALL]) > usable_mw).tolist())

    def orders(self, topology: Topology, snapshot: Snapshot, plan: Plan, *, blind: bool) -> dict[str, bool]:
        """A command's `run`: the wishes of the plan, the schedule or the table, as far as they are safe."""
        self.meant = Switches({}, {}, {})
        if not blind and (self._starts_sets or any(self._arrays.survives_bus)):
            switching = self.switching(topology, snapshot)
            switching.switches.stops.update(self._leaving.opens)
            wishes = self._wishes(topology, snapshot, plan, switching.lineup)
            shed = self._buses(topology, (plan.served < snapshot.ceiling) & (snapshot.demand_mw > 0.0))
            switching.start_wished(wishes)
            switching.secure(shed, self._buses(topology, self.heavy.waiting) if self.heavy else None)
            switching.stop_wished(wishes, shed, self._outlook.stop_room)
            self.exposed_s = self.exposed_s + self._passed_s if switching.exposed else 0.0
            self.meant = switching.switches
        return self.engines.orders(self.meant)

    def wanting(self, topology: Topology, snapshot: Snapshot) -> dict[int, Why]:
        """By island, why security alone would start a set, whatever else wishes for one."""
        switching = self.switching(topology, snapshot)
        switching.secure(None, None)
        return {int(topology.generator_island[at]): why for at, why in switching.switches.starts.items()}

    def commit(self, applied: Command) -> None:
        """Note the command that the plant got, whichever controller gave it."""
        engines, meant, self.meant = self.engines, self.meant, Switches({}, {}, {})
        engines.commit(applied.run, meant)
        if self.shore:
            self.shore.commit(applied.generators)
        if applied.run and (meant.starts or meant.unloads):
            started = (at for at, why in meant.starts.items() if why == Why.HIGH_LOAD)
            self._table.commit(self._islands_of(started), self._islands_of(meant.unloads))
        if self._starts_sets and engines.clock_s >= self._turn_s:
            self._turn_s = engines.clock_s + TURN_PAUSE_S

    def work(self, interrupted: Callable[[], bool]) -> None:
        """Work on the next schedule while idle. Otherwise the step in which it is due does that work."""
        if self.commitment:
            self.commitment.work(interrupted)

    def quiet_s(self) -> float:
        """How long until time alone may change an order."""
        if not LEAVING.isdisjoint(self.engines.phase):
            return 0.0
        wishes_s = self.commitment.quiet_s() if self.commitment else self._table.quiet_s()
        turn_s = self._turn_s - self.engines.clock_s if self._starts_sets else np.inf
        return min(self.engines.quiet_s(), self._outlook.quiet_s(), wishes_s, turn_s)

    def marks_mj(self) -> list[Floats]:
        """The levels of each storage unit between which fuel may use it."""
        request = self.commitment.request if self.commitment else None
        return [request.floor_mj, request.top_mj] if request else []

    def skip(self, topology: Topology, last: Snapshot, forecast: Forecast | None, steps: int) -> None:
        """The last orders have stood for these steps, within `quiet_s`."""
        passed_s = self.engines.skip(last.time_s)
        asked_mw = self.heavy.asked_mw if self.heavy else last.demand_mw
        self._outlook.update(topology, last, asked_mw, forecast if self.commitment else None, passed_s)
        self._table.pass_time(passed_s)
        if self.commitment:
            self.commitment.pass_steps(steps)
        self.exposed_s += passed_s * (self.exposed_s > 0)

    def _wishes(self, topology: Topology, snapshot: Snapshot, plan: Plan, lineup: Flags) -> Wishes:
        """Each overrules those before it: the schedule or the table, turns, the policy, and the operator."""
        arrays, engines = self._arrays, self.engines
        if self.commitment:
            wishes = self.commitment.wishes()
        else:
            load_mw = self._outlook.now_mw[ALL]
            wishes = self._table.wishes(topology, lineup, self._contingency.cap_mw, load_mw, self._passed_s)
        if self.shore and np.count_nonzero(engines.dipping()):
            wishes = {}
        if engines.clock_s >= self._turn_s:
            wishes |= take_turns(engines, self.fleet.likeness, lineup)
        for at, name in enumerate(arrays.generators.ids if plan.run else ()):
            if plan.run and name in plan.run:
                wishes[at] = plan.run[name], Why.POLICY
        wishes |= {at: (True, Why.DUTY) for at, duty in self.duties.items() if duty == Duty.RUN}
        return {
            at: (run, why)
            for at, (run, why) in wishes.items()
            if run
            or not unloading.shares_by_itself(topology, snapshot, at)
            or unloading.others_can_take(arrays, topology, snapshot, at)
        }

    def switching(self, topology: Topology, snapshot: Snapshot) -> Switching:
        """A schedule answers for the load's recent peak. A table or a policy has its own margin."""
        outlook = self._outlook
        needs_mw = outlook.high_mw
        if not self.commitment:
            needs_mw = np.array([outlook.now_mw[ALL], needs_mw[VITAL]])
        return Switching(
            self._arrays,
            self.fleet,
            self.engines,
            topology,
            self._contingency,
            needs_mw,
            outlook.two_fed_mw,
            snapshot.mode,
        )

    def usable(self) -> Flags:
        """The generators that run, or could be started."""
        engines = self.engines
        return np.array([on or engines.can_start(at) for at, on in enumerate(engines.lineup())], bool)

    def _islands_of(self, generators: Iterable[int]) -> Flags:
        """The buses that are joined to any of these."""
        assert self.topology is not None
        return np.isin(self.topology.bus_island, self.topology.generator_island[list(generators)])

    def _buses(self, topology: Topology, loads: Flags) -> Flags | None:
        if not np.count_nonzero(loads):
            return None
        return np.bincount(topology.load_bus, loads, self._arrays.bus_count) > 0
