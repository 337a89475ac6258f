"""What the controller asks of scheduling in each step: `constrain`, `orders`, and then `commit`."""

from collections.abc import Callable, Mapping
from typing import ClassVar

import numpy as np

from shipems_controller.estimation.estimator import Estimator
from shipems_controller.intake.readings import Readings
from shipems_controller.memory import Remembering, Remembers
from shipems_controller.policies.catalogue import Entry
from shipems_controller.scheduling import unloading
from shipems_controller.scheduling.contingency import ContingencyCheck
from shipems_controller.scheduling.engines import Engines, Phase, Why
from shipems_controller.scheduling.fleet import Fleet
from shipems_controller.scheduling.heavy import HeavyConsumers
from shipems_controller.scheduling.outlook import ALL, VITAL, Outlook
from shipems_controller.scheduling.switching import Switching
from shipems_controller.scheduling.table import Table, Wishes
from shipems_controller.scheduling.unit_commitment import UnitCommitment
from shipems_controller.ship.forecast import Forecast
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Plan, Snapshot
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Flags, Floats
from shipems_protocol.ship.ship import Ship

# A set that has run this much longer than a like one in standby hands over to it. It is checked hourly.
TURN_S, TURN_PAUSE_S = 50 * 3600.0, 3600.0


def _saves_fuel(ship: Ship) -> bool:
    return any(unit.fuel or unit.kind == "shore" for unit in ship.generators)


def scheduler_for(
    arrays: ShipArrays, readings: Readings, estimator: Estimator, entry: Entry
) -> "Scheduler | None":
    """None for a ship with nothing to schedule, and for a plan that is played back."""
    ship = arrays.ship
    starts = any(unit.start_s is not None for unit in ship.generators)
    needed = starts or _saves_fuel(ship) or any(load.heavy for load in ship.loads)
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
        optimises &= _saves_fuel(arrays.ship)
        self.commitment = UnitCommitment(arrays, fleet, self.engines, self._outlook) if optimises else None
        self.heavy = HeavyConsumers(arrays) if any(load.heavy for load in arrays.ship.loads) else None
        self._switches = bool(fleet.managed.any())
        self._turn_s = 0.0
        # How long vital loads have lacked their reserve, with no set left to start for it.
        self.exposed_s = 0.0
        # The buses of the islands in which the last decision began to stop a set.
        self._stopping = np.zeros(arrays.bus_count, bool)

    def constrain(self, topology: Topology, snapshot: Snapshot, forecast: Forecast | None) -> Snapshot:
        """What a policy may do: heavy consumers held back, and sets that are to stop unloaded."""
        arrays, engines = self._arrays, self.engines
        self._passed_s = engines.observe(snapshot.time_s, topology, self._readings)
        standby_mw = self._estimator.sources.standby_mw()
        self._contingency = contingency = ContingencyCheck(arrays, self.fleet, topology, snapshot, standby_mw)
        asked_mw = snapshot.demand_mw
        if self.heavy:
            running = engines.lineup() & topology.generator_online
            disobedient = self._estimator.demand.disobedient
            snapshot = self.heavy.shape(snapshot, contingency, running, self._usable(), disobedient)
            asked_mw = self.heavy.asked_mw
        forecast = snapshot.corrected(forecast) if self.commitment else None
        self._outlook.update(topology, snapshot, asked_mw, forecast, self._passed_s)
        if self.commitment:
            self.commitment.update(topology, snapshot, contingency, forecast)
        self._opens: list[int] = []
        if max(engines.phase, default=0) > Phase.RUNNING:
            snapshot = self._unload(topology, snapshot)
        return snapshot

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
        return bool((topology.total(topology.bus_island, self._outlook.now_mw[ALL]) > usable_mw).any())

    def orders(self, topology: Topology, snapshot: Snapshot, plan: Plan, *, blind: bool) -> dict[str, bool]:
        """A command's `run`: the wishes of the plan, the schedule or the table, as far as they are safe."""
        if blind or not self._switches:
            return self.engines.orders([], [])
        arrays, switching = self._arrays, self._switching(topology, snapshot)
        if self.commitment:
            wishes = self.commitment.wishes()
        else:
            load_mw = self._outlook.now_mw[ALL]
            wishes = self._table.wishes(
                topology, switching.lineup, self._contingency.cap_mw, load_mw, self._passed_s
            )
        if self.engines.clock_s >= self._turn_s:
            wishes |= self._turn(switching.lineup)
        for at, name in enumerate(arrays.generators.ids if plan.run else ()):
            if plan.run and name in plan.run:
                wishes[at] = plan.run[name], Why.POLICY
        shed = self._buses((plan.served < snapshot.ceiling) & (snapshot.demand_mw > 0))
        switching.start_wished({at: wish for at, wish in wishes.items() if at not in self._opens})
        switching.secure(shed, self._buses(self.heavy.waiting) if self.heavy else None)
        self.exposed_s = self.exposed_s + self._passed_s if switching.exposed else 0.0
        for at in switching.stop_wished(wishes, shed):
            self._stopping |= topology.bus_island == topology.generator_island[at]
        return self.engines.orders(switching.starts, self._opens)

    def commit(self, run: Mapping[str, bool]) -> None:
        """Note the orders that the plant got, whichever controller gave them."""
        self.engines.commit(run)
        self._table.note_stop(self._stopping)
        self._stopping[:] = False

    def work(self, interrupted: Callable[[], bool]) -> None:
        """Work on the next schedule while idle. Otherwise the step in which it is due does that work."""
        if self.commitment:
            self.commitment.work(interrupted)

    def quiet_s(self) -> float:
        """How long until time alone may change an order."""
        if max(self.engines.phase, default=0) > Phase.RUNNING:
            return 0.0
        wishes_s = self.commitment.quiet_s() if self.commitment else self._table.quiet_s()
        turn_s = self._turn_s - self.engines.clock_s if self._switches else np.inf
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

    def _switching(self, topology: Topology, snapshot: Snapshot) -> Switching:
        """A schedule answers for the load's recent peak. A table or a policy has its own margin."""
        outlook = self._outlook
        needs_mw = outlook.high_mw
        if not self.commitment:
            needs_mw = np.array([outlook.now_mw[ALL], needs_mw[VITAL]])
        return Switching(
            self._arrays, self.fleet, self.engines, topology, self._contingency, needs_mw, snapshot.mode
        )

    def _unload(self, topology: Topology, snapshot: Snapshot) -> Snapshot:
        arrays = self._arrays
        for at, phase in enumerate(self.engines.phase):
            if phase == Phase.STOPPING:
                snapshot = unloading.opened(snapshot, at)
            elif phase == Phase.UNLOADING:
                spare_mw = unloading.spare_mw(arrays, topology, snapshot, at)
                if (
                    spare_mw >= snapshot.high_mw[at]
                    and unloading.is_unloaded(arrays, self.fleet, snapshot, at, self._readings.mw[at])
                    and not self.engines.lost
                    and self._switching(topology, snapshot).can_spare(at, 1.0)
                ):
                    self._opens.append(at)
                    snapshot = unloading.opened(snapshot, at)
                else:
                    snapshot = unloading.unloaded(arrays, snapshot, at, spare_mw)
        return snapshot

    def _turn(self, lineup: Flags) -> Wishes:
        """Start a like set beside one that is far ahead in hours. That one is then the first to stop."""
        engines, likeness = self.engines, self.fleet.likeness
        self._turn_s = engines.clock_s + TURN_PAUSE_S
        for at in np.argsort(engines.running_s).tolist():
            if engines.rested(at) and engines.can_start(at) and not engines.doubted(at):
                like = (other for other in np.flatnonzero(lineup).tolist() if likeness[other] == likeness[at])
                if any(
                    engines.running_s[other] > engines.running_s[at] + TURN_S
                    and not engines.must_run_s(other)
                    for other in like
                ):
                    return {at: (True, Why.TURN)}
        return {}

    def _usable(self) -> Flags:
        engines = self.engines
        return np.array([on or engines.can_start(at) for at, on in enumerate(engines.lineup())], bool)

    def _buses(self, loads: Flags) -> Flags | None:
        if not loads.any():
            return None
        return np.bincount(self._arrays.loads.bus, loads, self._arrays.bus_count) > 0
