"""What the plant does by itself while it has no valid command."""

import numpy as np

from plant_sim.equipment import Operation
from plant_sim.network import share
from plant_sim.state import State
from protocol.arrays import Floats, Integers

NEGLIGIBLE_MW = 1e-9


class LocalControl:
    """Keeps each island balanced: generators follow the load, storage covers the rest, then loads go.

    A load that is shed stays shed unless it is vital, so nothing cycles while nobody is in charge.
    One of these lasts for one lapse.
    """

    def __init__(self, state: State, time_s: float) -> None:
        self._state = state
        ship = state.ship
        self._off_s = np.array([ship.min_off_s(load) if load.steps else 0.0 for load in ship.loads])
        self._free_at_s = time_s + self._off_s
        self._rank_loads()

    def decide(self, time_s: float) -> Operation:
        state = self._state
        if state.mode != self._mode:
            self._rank_loads()
        generators, storage, running = state.equipment.generators, state.equipment.storage, state.running
        period_s = state.ship.control.period_s
        generator_low, generator_held, generator_high = (
            generators.follow(wanted_mw, running.generator_mw, state.generator_online, period_s)
            for wanted_mw in (
                generators.min_mw,
                np.minimum(running.generator_mw, generators.usable_mw),
                generators.usable_mw,
            )
        )
        bounds_mw = storage.bounds_mw(state.soc, state.storage_online, period_s)
        storage_low, storage_idle, storage_high = (
            storage.follow(wanted_mw, running.storage_mw, bounds_mw, period_s)
            for wanted_mw in (-storage.charge_mw, np.zeros(len(storage.ids)), storage.max_mw)
        )
        total = state.network.by_island
        served = self._serve(total(generators.bus, generator_high) + total(storage.bus, storage_high), time_s)
        drawn_mw = total(state.equipment.loads.bus, state.demand_mw * served)
        generator_mw = self._spread(
            drawn_mw - total(storage.bus, storage_idle),
            generators.bus,
            (generator_low, generator_held, generator_high),
        )
        storage_mw = self._spread(
            drawn_mw - total(generators.bus, generator_mw),
            storage.bus,
            (storage_low, storage_idle, storage_high),
        )
        return Operation(generator_mw, storage_mw, served)

    def _rank_loads(self) -> None:
        loads, mode = self._state.ship.loads, self._state.mode
        self._mode = mode
        self._vital = np.array([load.is_vital_in(mode) for load in loads], dtype=bool)
        self._least_first = np.lexsort(([load.weight_in(mode) for load in loads], self._vital))

    def _serve(self, supply_mw: Floats, time_s: float) -> Floats:
        state, loads = self._state, self._state.equipment.loads
        served = np.where(self._vital & (time_s >= self._free_at_s), 1.0, state.running.served)
        short_mw = state.network.by_island(loads.bus, state.demand_mw * served) - supply_mw
        islands = state.network.island_of_bus[loads.bus]
        for island in np.flatnonzero(short_mw > NEGLIGIBLE_MW):
            order = self._least_first[islands[self._least_first] == island]
            drawn_mw = (state.demand_mw * served)[order]
            cut_mw = (short_mw[island] - (drawn_mw.cumsum() - drawn_mw)).clip(0.0, drawn_mw)
            served[order] *= 1.0 - share(cut_mw, drawn_mw)
        served = loads.follow(served)
        self._free_at_s = np.where(served < state.running.served, time_s + self._off_s, self._free_at_s)
        return served

    def _spread(self, wanted_mw: Floats, bus: Integers, range_mw: tuple[Floats, Floats, Floats]) -> Floats:
        """Move units from their middle values towards each island's wanted total, by the room each has."""
        network = self._state.network
        low_mw, middle_mw, high_mw = range_mw
        island = network.island_of_bus[bus]
        change_mw = wanted_mw - network.by_island(bus, middle_mw)
        room_mw = np.where(change_mw[island] > 0, high_mw, low_mw) - middle_mw
        used = share(np.abs(change_mw), np.abs(network.by_island(bus, room_mw)))
        return middle_mw + room_mw * np.minimum(used, 1.0)[island]
