"""Frequency, and how generators and storage converters answer it, over short sub-steps."""

import math

import numpy as np

from shipems_plant_sim.equipment.devices import Operation
from shipems_plant_sim.equipment.faults import MOTORING
from shipems_plant_sim.equipment.power_flow import share
from shipems_plant_sim.equipment.state import State
from shipems_plant_sim.equipment.switchgear import Switchgear
from shipems_protocol.arrays import Flags, Floats

LONGEST_SUBSTEP_S = 0.02
# An island with no generator has next to no inertia; this stands for its converters' capacitors.
CONVERTER_INERTIA_S = 1e-3
# The time in which isochronous governors take out an error of frequency, and even out their loads.
RESET_S = 1.5


class Swing:
    """The swing equation of each island: 2 H S dω/dt = generation + storage − load.

    ω is the frequency's deviation as a share of nominal. Each source gives a scheduled power, which
    follows its setpoint through a lag and its ramp limit, plus a droop response to ω.
    """

    def __init__(self, state: State, switchgear: Switchgear) -> None:
        self._state, self._switchgear = state, switchgear
        self._settings = settings = state.ship.dynamics
        generators = state.equipment.generators
        self._is_ac = state.ship.control.frequency_hz is not None
        # The governors are stepped explicitly, which is stable well under 2 H R.
        self._substep_s = min(LONGEST_SUBSTEP_S, settings.inertia_s * generators.droop.min(initial=1.0) / 2)
        # On a DC bus, a rectifier keeps power from flowing back into an engine.
        self._least_mw = generators.max_mw * generators.is_engine * (MOTORING if self._is_ac else 0.0)
        self._generator_schedule_mw = state.running.generator_mw.copy()
        self._storage_schedule_mw = state.running.storage_mw.copy()
        self._governor_mw = np.zeros(len(state.ship.generators))
        # For each bus.
        self.deviation = np.zeros(state.network.buses)
        self._settled_for = b""
        self.settle_breakers()
        self.begin_step()

    def begin_step(self) -> None:
        """Start adding up energy and watching the frequency afresh."""
        self.generator_mj = np.zeros_like(self._generator_schedule_mw)
        self.storage_mj = np.zeros_like(self._storage_schedule_mw)
        # For each bus, the deviation furthest from 0.
        self.extreme = np.zeros_like(self.deviation)

    def settle_breakers(self) -> None:
        """After any switching: what is offline restarts from 0, and joined buses share one speed."""
        state, network = self._state, self._state.network
        if (online := state.online.tobytes()) == self._settled_for:
            return
        self._settled_for = online
        generators, storage = state.equipment.generators, state.equipment.storage
        self._generator_schedule_mw *= state.generator_online
        self._governor_mw *= state.generator_online
        self._storage_schedule_mw *= state.storage_online
        stored_mj = [generators.max_mw * self._settings.inertia_s, storage.max_mw * CONVERTER_INERTIA_S]
        # 2 H S, in MJ: for each source, and for each island.
        self._own_momentum = 2 * np.concatenate(stored_mj) * state.online[: state.first_line]
        self._momentum = network.by_island(state.source_bus, self._own_momentum)
        moving = network.by_island(state.source_bus, self._own_momentum * self.deviation[state.source_bus])
        self.deviation = share(moving, self._momentum)[network.island_of_bus]

    def electrical(self) -> Operation:
        """The power at each source's terminals: what its shaft or cells give, and what inertia adds."""
        state, network, running = self._state, self._state.network, self._state.running
        source_mw = np.concatenate([running.generator_mw, running.storage_mw])
        short_mw = network.by_island(state.equipment.loads.bus, state.drawn_mw)
        short_mw -= network.by_island(state.source_bus, source_mw)
        slowing = share(short_mw, self._momentum)[network.island_of_bus[state.source_bus]]
        generator_mw, storage_mw = np.split(source_mw + self._own_momentum * slowing, [len(self._least_mw)])
        return Operation(generator_mw, storage_mw, np.ones(len(state.drawn_mw)))

    def run(self, wanted: Operation, span_s: float) -> tuple[float, Flags]:
        """Run until the span ends or an island collapses. Returns the time left, and those islands."""
        state, network, storage = self._state, self._state.network, self._state.equipment.storage
        substeps = max(1, math.ceil(span_s / self._substep_s - 1e-9))
        substep_s = span_s / substeps
        drawn_mw = network.by_island(state.equipment.loads.bus, state.demand_mw * wanted.served)
        deviation = np.zeros(network.islands)
        deviation[network.island_of_bus] = self.deviation
        lowest, highest = deviation.copy(), deviation.copy()
        floor = self._settings.blackout_below - 1.0
        ceiling = -floor if self._is_ac else math.inf
        sharing = state.faults.isochronous & state.generator_online & ~self._switchgear.unloading
        wanted_mw = wanted.generator_mw * ~state.faults.isochronous
        any_sharing, gain = bool(sharing.any()), storage.max_mw * state.storage_online / storage.droop
        while substeps and floor <= deviation.min() and deviation.max() <= ceiling:
            substeps -= 1
            if any_sharing:
                wanted_mw = np.where(sharing, self._share_load(sharing, deviation, substep_s), wanted_mw)
            net_mw = self._run_generators(wanted_mw, deviation, substep_s) - drawn_mw
            if state.ship.storage:
                net_mw += self._run_storage(wanted.storage_mw, net_mw, (deviation, gain), substep_s)
            deviation = (deviation + substep_s * share(net_mw, self._momentum)).clip(-1.0, 1.0)
            lowest, highest = np.minimum(lowest, deviation), np.maximum(highest, deviation)
        before, self.deviation = self.deviation, deviation[network.island_of_bus]
        if self._is_ac:
            gained_mj = self._own_momentum * (self.deviation - before)[state.source_bus]
            self.generator_mj -= gained_mj[: len(self.generator_mj)]
        extreme = np.where(highest > -lowest, highest, lowest)[network.island_of_bus]
        self.extreme = np.where(np.abs(extreme) > np.abs(self.extreme), extreme, self.extreme)
        return substeps * substep_s, (deviation < floor) | (deviation > ceiling)

    def _share_load(self, sharing: Flags, deviation: Floats, substep_s: float) -> Floats:
        """Move the schedules of isochronous sets toward nominal frequency and equal loading."""
        network, generators = self._state.network, self._state.equipment.generators
        schedule_mw, island = self._generator_schedule_mw, network.island_of_bus[generators.bus]
        scheduled_mw, rated_mw = (
            network.by_island(generators.bus, mw * sharing) for mw in (schedule_mw, generators.max_mw)
        )
        loading = share(scheduled_mw, rated_mw)[island] - deviation[island] / generators.droop
        schedule_mw += (loading * generators.max_mw - schedule_mw) * sharing * substep_s / RESET_S
        return np.clip(schedule_mw, 0.0, generators.max_mw, out=schedule_mw)

    def _run_generators(self, wanted_mw: Floats, deviation: Floats, substep_s: float) -> Floats:
        """Returns each island's generation."""
        state, generators, faults = self._state, self._state.equipment.generators, self._state.faults
        closing = _closing(self._settings.generator_lag_s, substep_s)
        wanted_mw = wanted_mw.clip(generators.min_mw, generators.max_mw)
        from_mw = generators.unburdened(self._generator_schedule_mw, wanted_mw)
        schedule_mw = generators.ramp.within(from_mw + (wanted_mw - from_mw) * closing, from_mw, substep_s)
        schedule_mw *= state.generator_online
        generators.ramp.spend(schedule_mw - from_mw, substep_s)
        droop_mw = deviation[state.network.island_of_bus[generators.bus]] * generators.max_mw
        droop_mw *= state.generator_online / -generators.droop
        self._governor_mw += (droop_mw - self._governor_mw) * closing
        least_mw = self._least_mw
        if faults.disobeying:
            schedule_mw = np.minimum(schedule_mw, faults.generator_max_mw)
            least_mw = np.maximum(least_mw, faults.generator_forced_mw) * state.generator_online
        power_mw = (schedule_mw + self._governor_mw).clip(least_mw, faults.generator_max_mw)
        # A governor at its stop does not wind up.
        self._generator_schedule_mw, self._governor_mw = schedule_mw, power_mw - schedule_mw
        state.running.generator_mw = power_mw
        self.generator_mj += power_mw * substep_s
        return state.network.by_island(generators.bus, power_mw)

    def _run_storage(
        self, wanted_mw: Floats, net_mw: Floats, droop: tuple[Floats, Floats], substep_s: float
    ) -> Floats:
        """Returns each island's storage power, given what is left over without it."""
        state, storage, network = self._state, self._state.equipment.storage, self._state.network
        deviation, gain = droop
        low_mw, high_mw = map(
            state.faults.derated, storage.bounds_mw(state.soc, state.storage_online, substep_s)
        )
        from_mw = self._storage_schedule_mw
        lagged_mw = from_mw + (wanted_mw - from_mw) * _closing(self._settings.storage_lag_s, substep_s)
        schedule_mw = storage.follow(lagged_mw, from_mw, (low_mw, high_mw), substep_s)
        storage.ramp.spend(schedule_mw - from_mw, substep_s)
        self._storage_schedule_mw = schedule_mw
        # Converters act faster than a sub-step, so their droop answers the frequency at its end. The
        # island's inertia takes a part of the mismatch as though it were one more of them.
        inertia = self._momentum / substep_s
        short_mw = -(net_mw + network.by_island(storage.bus, schedule_mw) + inertia * deviation)
        room_mw = np.where(short_mw[network.island_of_bus[storage.bus]] > 0, high_mw, low_mw) - schedule_mw
        answer_mw = network.apportion(np.abs(short_mw), storage.bus, gain, np.abs(room_mw), inertia)
        power_mw = schedule_mw + np.sign(room_mw) * answer_mw
        state.running.storage_mw = power_mw
        state.soc = storage.soc_after(state.soc, power_mw, substep_s)
        self.storage_mj += power_mw * substep_s
        return network.by_island(storage.bus, power_mw)


def _closing(lag_s: float, substep_s: float) -> float:
    """The share of its gap that a first-order lag closes in one sub-step."""
    return -math.expm1(-substep_s / lag_s) if lag_s else 1.0
