"""Frequency, and how generators and storage converters answer it, over short sub-steps."""

import math

import numpy as np

from shipems_plant_sim.equipment.devices import Operation
from shipems_plant_sim.equipment.power_flow import share
from shipems_plant_sim.equipment.state import State
from shipems_protocol.arrays import Flags, Floats

LONGEST_SUBSTEP_S = 0.02
# An island with no generator has next to no inertia; this stands for its converters' capacitors.
CONVERTER_INERTIA_S = 1e-3


class Swing:
    """The swing equation of each island: 2 H S dω/dt = generation + storage − load.

    ω is the frequency's deviation as a share of nominal. Each source gives a scheduled power, which
    follows its setpoint through a lag and its ramp limit, plus a droop response to ω.
    """

    def __init__(self, state: State) -> None:
        self._state = state
        self._settings = settings = state.ship.dynamics
        # The governors are stepped explicitly, which is stable well under 2 H R.
        self._substep_s = min(LONGEST_SUBSTEP_S, settings.inertia_s * settings.generator_droop / 2)
        self._generator_schedule_mw = state.running.generator_mw.copy()
        self._storage_schedule_mw = state.running.storage_mw.copy()
        self._governor_mw = np.zeros(len(state.ship.generators))
        self._deviation = np.zeros(state.network.buses)
        self.begin_step()

    @property
    def live(self) -> Flags:
        """For each bus, whether its island has a source online."""
        return self._momentum_by_island()[self._state.network.island_of_bus] > 0

    def begin_step(self) -> None:
        """Start adding up energy and watching the frequency afresh."""
        self.generator_mj = np.zeros_like(self._generator_schedule_mw)
        self.storage_mj = np.zeros_like(self._storage_schedule_mw)
        # For each bus, the deviation furthest from 0.
        self.extreme = np.zeros_like(self._deviation)

    def settle_breakers(self) -> None:
        """After any switching: what is offline restarts from 0, and joined buses share one speed."""
        state, network = self._state, self._state.network
        self._generator_schedule_mw *= state.generator_online
        self._governor_mw *= state.generator_online
        self._storage_schedule_mw *= state.storage_online
        momentum = network.by_island(np.arange(network.buses), self._momentum_by_bus() * self._deviation)
        self._deviation = share(momentum, self._momentum_by_island())[network.island_of_bus]

    def run(self, wanted: Operation, span_s: float) -> tuple[float, Flags]:
        """Run until the span ends or an island collapses. Returns the time left, and those islands."""
        state, network = self._state, self._state.network
        substeps = max(1, math.ceil(span_s / self._substep_s - 1e-9))
        substep_s = span_s / substeps
        drawn_mw = network.by_island(state.equipment.loads.bus, state.demand_mw * wanted.served)
        momentum = self._momentum_by_island()
        gain = network.by_island(state.equipment.storage.bus, self._storage_rating_mw())
        gain /= self._settings.storage_droop
        deviation = np.zeros(network.islands)
        deviation[network.island_of_bus] = self._deviation
        lowest, highest = deviation.copy(), deviation.copy()
        floor = self._settings.blackout_below - 1.0
        while substeps and deviation.min() >= floor:
            substeps -= 1
            net_mw = self._run_generators(wanted.generator_mw, deviation, substep_s) - drawn_mw
            if state.ship.storage:
                net_mw += self._run_storage(wanted.storage_mw, net_mw, (deviation, momentum, gain), substep_s)
            deviation = (deviation + substep_s * share(net_mw, momentum)).clip(-1.0, 1.0)
            lowest, highest = np.minimum(lowest, deviation), np.maximum(highest, deviation)
        self._deviation = deviation[network.island_of_bus]
        extreme = np.where(highest > -lowest, highest, lowest)[network.island_of_bus]
        self.extreme = np.where(np.abs(extreme) > np.abs(self.extreme), extreme, self.extreme)
        return substeps * substep_s, deviation < floor

    def _run_generators(self, wanted_mw: Floats, deviation: Floats, substep_s: float) -> Floats:
        """Returns each island's generation."""
        state, generators = self._state, self._state.equipment.generators
        closing = _closing(self._settings.generator_lag_s, substep_s)
        schedule_mw = self._generator_schedule_mw
        gap_mw = wanted_mw.clip(generators.min_mw, generators.max_mw) - schedule_mw
        reach_mw = generators.ramp_mw_s * substep_s
        schedule_mw += (gap_mw * closing).clip(-reach_mw, reach_mw) * state.generator_online
        if state.faults.disobeying:
            np.minimum(schedule_mw, state.faults.generator_max_mw, out=schedule_mw)
        droop_mw = deviation[state.network.island_of_bus[generators.bus]] * generators.max_mw
        droop_mw *= state.generator_online / -self._settings.generator_droop
        self._governor_mw += (droop_mw - self._governor_mw) * closing
        power_mw = (schedule_mw + self._governor_mw).clip(0.0, state.faults.generator_max_mw)
        # A governor at its stop does not wind up.
        self._governor_mw = power_mw - schedule_mw
        state.running.generator_mw = power_mw
        self.generator_mj += power_mw * substep_s
        return state.network.by_island(generators.bus, power_mw)

    def _run_storage(
        self, wanted_mw: Floats, net_mw: Floats, islands: tuple[Floats, Floats, Floats], substep_s: float
    ) -> Floats:
        """Returns each island's storage power, given what is left over without it."""
        state, storage, network = self._state, self._state.equipment.storage, self._state.network
        deviation, momentum, gain = islands
        low_mw, high_mw = map(
            state.faults.derated, storage.bounds_mw(state.soc, state.storage_online, substep_s)
        )
        schedule_mw = self._storage_schedule_mw
        lagged_mw = schedule_mw + (wanted_mw - schedule_mw) * _closing(
            self._settings.storage_lag_s, substep_s
        )
        self._storage_schedule_mw = schedule_mw = storage.follow(
            lagged_mw, schedule_mw, (low_mw, high_mw), substep_s
        )
        # Converters act faster than a sub-step, so their droop answers the frequency at its end.
        net_mw = net_mw + network.by_island(storage.bus, schedule_mw)
        response_mw = -gain * share(momentum * deviation + net_mw * substep_s, momentum + gain * substep_s)
        power_mw = network.spread(response_mw, storage.bus, low_mw, schedule_mw, high_mw)
        state.running.storage_mw = power_mw
        state.soc = storage.soc_after(state.soc, power_mw, substep_s)
        self.storage_mj += power_mw * substep_s
        return network.by_island(storage.bus, power_mw)

    def _storage_rating_mw(self) -> Floats:
        return np.where(self._state.storage_online, self._state.equipment.storage.max_mw, 0.0)

    def _momentum_by_bus(self) -> Floats:
        """2 H S, in MJ."""
        state, by_bus = self._state, self._state.network.by_bus
        generators, storage = state.equipment.generators, state.equipment.storage
        spinning_mj = (
            by_bus(generators.bus, generators.max_mw * state.generator_online) * self._settings.inertia_s
        )
        return 2 * (spinning_mj + by_bus(storage.bus, self._storage_rating_mw()) * CONVERTER_INERTIA_S)

    def _momentum_by_island(self) -> Floats:
        network = self._state.network
        return network.by_island(np.arange(network.buses), self._momentum_by_bus())


def _closing(lag_s: float, substep_s: float) -> float:
    """The share of its gap that a first-order lag closes in one sub-step."""
    return -math.expm1(-substep_s / lag_s) if lag_s else 1.0
