"""Sees each set that is to stop off the bus: first its load, and then its breaker."""

from collections.abc import Callable

from shipems_controller.intake.readings import Readings
from shipems_controller.scheduling import unloading
from shipems_controller.scheduling.engines import Engines
from shipems_controller.scheduling.fleet import Fleet
from shipems_controller.scheduling.life import LEAVING, Phase, Why
from shipems_controller.scheduling.switching import Switching
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_controller.ship.topology import Topology


class Leaving:
    def __init__(
        self,
        arrays: ShipArrays,
        fleet: Fleet,
        engines: Engines,
        readings: Readings,
        switching: Callable[[Topology, Snapshot], Switching],
    ) -> None:
        self._arrays, self._fleet, self._engines = arrays, fleet, engines
        self._readings, self._switching = readings, switching
        # The breakers to open in this step, as `Switches.stops`.
        self.opens: dict[int, Why | None] = {}

    def shape(self, topology: Topology, snapshot: Snapshot, spared: set[int]) -> Snapshot:
        """The snapshot with those sets unloaded by a step. The `spared` may go even if lesser loads do."""
        self.opens = {}
        if LEAVING.isdisjoint(self._engines.phase):
            return snapshot
        for at, phase in enumerate(self._engines.phase):
            if phase == Phase.UNLOADING and self._may_open(topology, snapshot, at, is_spared=at in spared):
                self.opens[at] = None
            if phase == Phase.STOPPING or at in self.opens:
                snapshot = unloading.opened(snapshot, at)
            elif phase == Phase.UNLOADING and not unloading.shares_by_itself(topology, snapshot, at):
                snapshot = unloading.unloaded(self._arrays, topology, snapshot, at)
            if phase in LEAVING and self._engines.is_withdrawn(at):
                snapshot = unloading.withdrawn(snapshot, at)
        return snapshot

    def _may_open(self, topology: Topology, snapshot: Snapshot, at: int, *, is_spared: bool) -> bool:
        arrays, engines = self._arrays, self._engines
        if not self._fleet.managed[at]:
            return False
        if engines.why[at] == Why.RUNAWAY:
            # Load may have to go for it, but not the bus.
            others = (topology.source_island == topology.generator_island[at]) & (snapshot.high_mw > 0)
            others[at] = False
            return bool(others.any())
        light = unloading.shares_by_itself(topology, snapshot, at) or unloading.is_unloaded(
            arrays, self._fleet, snapshot, at, self._readings.mw[at]
        )
        if engines.lost or not (
            light and (is_spared or unloading.others_can_take(arrays, topology, snapshot, at))
        ):
            return False
        switching = self._switching(topology, snapshot)
        # One that has to go waits for the sets that are started in its place, but not for a reserve.
        if engines.is_withdrawn(at) and engines.in_phase_s[at] and Phase.STARTING not in engines.phase:
            return is_spared or switching.can_carry_load()
        return switching.can_spare(at, 1.0)
