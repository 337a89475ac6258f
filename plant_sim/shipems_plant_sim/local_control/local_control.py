"""What the plant does by itself while it has no valid command."""

from typing import NamedTuple

import numpy as np

from shipems_plant_sim.equipment.devices import Operation
from shipems_plant_sim.equipment.power_flow import share
from shipems_plant_sim.equipment.state import State
from shipems_plant_sim.local_control.line_relief import Injections, relieve_lines
from shipems_protocol.arrays import Flags, Floats, Integers

NEGLIGIBLE_MW = 1e-9


class Reach(NamedTuple):
    """What some sources can do in the coming step, and what they do if nothing more is needed."""

    bus: Integers
    low_mw: Floats
    rest_mw: Floats
    high_mw: Floats


class LocalControl:
    """Keeps each island balanced: generators follow the load, storage covers the rest, then loads go.

    No load but a vital one gets more than it was last allowed. One of these lasts for one lapse.
    """

    def __init__(self, state: State, allowed: Floats, time_s: float) -> None:
        self._state = state
        self._allowed = allowed
        ship = state.ship
        self._line_limit_mw = np.array([line.max_mw for line in ship.lines], dtype=float)
        self._off_s = np.array([ship.min_off_s(load) if load.steps else 0.0 for load in ship.loads])
        self._free_at_s = time_s + self._off_s
        # The standby sets that the last decision asks for.
        self.starts = np.zeros(len(ship.generators), dtype=bool)
        self._rank_loads()

    def decide(self, time_s: float) -> Operation:
        state = self._state
        if state.mode != self._mode:
            self._rank_loads()
        generators, storage = self._reach()
        served = np.where(self._vital, 1.0, self._allowed)
        served = np.where(time_s < self._free_at_s, np.minimum(served, state.running.served), served)
        served = state.taken(np.where(state.faults.load_stuck, state.running.served, served))
        chosen = self._balance(generators, storage, self._shed(generators, storage, served))
        if state.ship.lines:
            served = self._relieve(generators, storage, chosen, may_shed=True).served
            # A breaker opens whole, so the sources are set again for what is left.
            chosen = self._relieve(
                generators, storage, self._balance(generators, storage, served), may_shed=False
            )
        self._free_at_s = np.where(
            chosen.served < state.running.served, time_s + self._off_s, self._free_at_s
        )
        if state.equipment.generators.any_startable:
            self.starts = self._dead_bus_starts()
        return chosen

    def _dead_bus_starts(self) -> Flags:
        """Every standby set of an island that has no generator, and storage that may not outlast a start."""
        state, total = self._state, self._state.network.by_island
        generators, storage = state.equipment.generators, state.equipment.storage
        bus, period_s = generators.bus, state.ship.control.period_s
        # Twice, to leave time for ramping up.
        bridge_s = 2 * (generators.start_s[generators.startable].max() + period_s)
        lasting_mw = state.faults.derated(storage.bounds_mw(state.soc, state.storage_online, bridge_s)[1])
        short_mw = total(state.equipment.loads.bus, state.demand_mw) - total(storage.bus, lasting_mw)
        dead = (total(bus, state.generator_online.astype(float)) == 0) & (short_mw > NEGLIGIBLE_MW)
        starts: Flags = state.standby & dead[state.network.island_of_bus[bus]]
        return starts

    def _rank_loads(self) -> None:
        loads, mode = self._state.ship.loads, self._state.mode
        self._mode = mode
        self._vital = np.array([load.is_vital_in(mode) for load in loads], dtype=bool)
        self._least_first = np.lexsort((np.array([load.weight_in(mode) for load in loads]), self._vital))

    def _reach(self) -> tuple[Reach, Reach]:
        state, period_s = self._state, self._state.ship.control.period_s
        generators, storage, running = state.equipment.generators, state.equipment.storage, state.running
        held_mw = np.minimum(running.generator_mw, generators.usable_mw)
        # Looking as far ahead as a unit needs to ramp down makes it taper off rather than cut out.
        stop_s = np.maximum(storage.max_mw, storage.charge_mw) / storage.ramp.mw_s
        bounds_mw = storage.bounds_mw(state.soc, state.storage_online, period_s + stop_s)
        generator_mw, storage_mw = [], []
        for aim in (
            Operation(generators.min_mw, -storage.charge_mw, running.served),
            Operation(held_mw, np.zeros(len(storage.ids)), running.served),
            Operation(generators.usable_mw, storage.max_mw, running.served),
        ):
            # Local control stands for governors and load-shedding relays, which answer what really flows.
            wanted = state.faults.heeded(aim)
            sound_mw = generators.follow(
                wanted.generator_mw, running.generator_mw, state.generator_online, period_s
            )
            generator_mw.append(
                np.minimum(sound_mw, state.faults.generator_max_mw) if state.faults.disobeying else sound_mw
            )
            storage_mw.append(
                state.faults.derated(
                    storage.follow(wanted.storage_mw, running.storage_mw, bounds_mw, period_s)
                )
            )
        return Reach(generators.bus, *generator_mw), Reach(storage.bus, *storage_mw)

    def _shed(self, generators: Reach, storage: Reach, served: Floats) -> Floats:
        """Lower the least important loads of each island until its sources can carry the rest."""
        state, loads, total = self._state, self._state.equipment.loads, self._state.network.by_island
        drawn_mw = state.demand_mw * served
        supply_mw = total(generators.bus, generators.high_mw) + total(storage.bus, storage.high_mw)
        short_mw = total(loads.bus, drawn_mw) - supply_mw
        # What storage could give only from under `soc_min` is for vital loads alone.
        units = state.equipment.storage
        above_mj = np.maximum(state.soc - units.soc_min, 0.0) * units.capacity_mj * units.efficiency
        beyond_mw = np.maximum(storage.high_mw - above_mj / state.ship.control.period_s, 0.0)
        kept_mw = total(storage.bus, beyond_mw * (units.soc_cutoff < units.soc_min))
        islands = state.network.island_of_bus[loads.bus]
        for island in np.flatnonzero(short_mw + kept_mw > NEGLIGIBLE_MW):
            order = self._least_first[islands[self._least_first] == island]
            queue_mw = np.maximum(drawn_mw[order], 0.0) * ~state.faults.load_stuck[order]
            lacking_mw = short_mw[island] + kept_mw[island] * ~self._vital[order]
            cut_mw = (lacking_mw - (queue_mw.cumsum() - queue_mw)).clip(0.0, queue_mw)
            served[order] *= 1.0 - share(cut_mw, queue_mw)
        return loads.follow(served)

    def _balance(self, generators: Reach, storage: Reach, served: Floats) -> Operation:
        state, total = self._state, self._state.network.by_island
        drawn_mw = total(state.equipment.loads.bus, state.demand_mw * served)
        generator_mw = self._spread(drawn_mw - total(storage.bus, storage.rest_mw), generators)
        return Operation(
            generator_mw, self._spread(drawn_mw - total(generators.bus, generator_mw), storage), served
        )

    def _spread(self, wanted_mw: Floats, sources: Reach) -> Floats:
        network = self._state.network
        change_mw = wanted_mw - network.by_island(sources.bus, sources.rest_mw)
        return network.spread(change_mw, *sources)

    def _relieve(self, generators: Reach, storage: Reach, chosen: Operation, *, may_shed: bool) -> Operation:
        state, loads = self._state, self._state.equipment.loads
        load_mw = -state.demand_mw * chosen.served
        sheddable = may_shed & (load_mw < 0) & ~state.faults.load_stuck
        sources = len(generators.bus) + len(storage.bus)
        devices = Injections(
            bus=np.concatenate([generators.bus, storage.bus, loads.bus]),
            mw=np.concatenate([chosen.generator_mw, chosen.storage_mw, load_mw]),
            low_mw=np.concatenate([generators.low_mw, storage.low_mw, load_mw]),
            high_mw=np.concatenate([generators.high_mw, storage.high_mw, load_mw * ~sheddable]),
            sacrifice=np.concatenate([np.arange(sources), sources + self._least_first.argsort()]),
        )
        power_mw = relieve_lines(state.network, self._line_limit_mw, devices)
        generator_mw, storage_mw, relieved_mw = np.split(power_mw, [len(generators.bus), sources])
        kept = 1.0 - share(relieved_mw - load_mw, -load_mw)
        return Operation(generator_mw, storage_mw, loads.follow(chosen.served * kept))
