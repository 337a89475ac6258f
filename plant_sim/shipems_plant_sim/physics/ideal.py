"""The ideal plant: each device follows its setpoint at once, within its own limits."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from shipems_plant_sim.equipment.blackouts import Blackouts
from shipems_plant_sim.equipment.devices import Operation
from shipems_plant_sim.equipment.meters import Readings, read_meters
from shipems_plant_sim.equipment.state import State
from shipems_plant_sim.equipment.switchgear import Switchgear
from shipems_plant_sim.local_control.orders import Orders
from shipems_plant_sim.physics.take_up import follow, ramp_starts, take_up
from shipems_protocol.arrays import Floats
from shipems_protocol.bus.messages import Command

# A source this close to its setpoint has reached it.
REACHED_MW = 1e-9


class IdealPhysics:
    """Nothing changes within a step, and what does not add up is left as imbalance."""

    def __init__(self, state: State, orders: Orders) -> None:
        self._state = state
        self._orders = orders
        self._switchgear = Switchgear(state)
        self._blackouts = Blackouts(state)
        # What sound devices would have done in the last step, if that is not what ran.
        self._scheduled: Operation | None = None
        self.samples: dict[float, Readings] = {}

    def advance(self, command: Command | None, time_s: float, sample_at_s: Sequence[float]) -> Operation:
        state, period_s = self._state, self._state.ship.control.period_s
        generators, storage = state.equipment.generators, state.equipment.storage
        self._orders.renew(command, time_s)
        self._switchgear.obey(self._orders.positions, time_s)
        self._blackouts.watch(time_s)
        state.faults.grow(time_s)
        wanted, scheduled = self._orders.in_force(), self._scheduled or state.running
        starts = ramp_starts(state, wanted, scheduled)
        ran = sound = follow(state, wanted, starts)
        self._scheduled = ran if state.faults.has_misbehaved else None
        # A break counts in a step if it takes half of it.
        fed = state.fed(time_s + 0.499 * period_s)
        ran.served = ran.served * fed
        if state.faults.has_misbehaved:
            heeded = state.faults.heeded(wanted)
            ran = follow(state, heeded, ramp_starts(state, heeded, scheduled))
            ran.served = state.taken(heeded.served) * fed
            ran = take_up(state, ran, self._switchgear.unloading)
        generators.ramp.spend((sound.generator_mw - starts.generator_mw) * state.generator_online, period_s)
        storage.ramp.spend((sound.storage_mw - starts.storage_mw) * state.storage_online, period_s)
        state.running = ran
        state.soc = storage.soc_after(state.soc, ran.storage_mw, period_s)
        state.drawn_mw = state.demand_mw * ran.served
        state.line_mw = state.flows_mw(ran)
        self.samples = {at_s: read_meters(state) for at_s in sample_at_s}
        return ran

    def steady_until_s(self, time_s: float) -> float:
        """Until a breaker moves, or storage is full or empty. Governors at work are never steady."""
        state, wanted = self._state, self._orders.in_force()
        ran, storage = state.running, state.equipment.storage
        off_mw = np.concatenate([ran.generator_mw - wanted.generator_mw, ran.storage_mw - wanted.storage_mw])
        if state.faults.has_misbehaved or self._orders.lapsed or (np.abs(off_mw) > REACHED_MW).any():
            return time_s
        moving = np.abs(ran.storage_mw) > REACHED_MW
        lowest_mj, highest_mj = storage.energy_bounds_mj(state.soc)
        lasts_s = np.where(ran.storage_mw > 0, highest_mj, lowest_mj)[moving] / ran.storage_mw[moving]
        # From the last step's start, since a transfer that ended within it makes the next one differ.
        moves_s = self._switchgear.next_change_s(time_s - state.ship.control.period_s)
        return max(time_s, min(time_s + float(lasts_s.min(initial=np.inf)), moves_s))

    def protect(self, time_s: float) -> None:
        """The ideal plant has no protection: an overloaded line only shows in the trace."""
        self._switchgear.finish(self._orders.generator_mw, time_s)

    def trip(self, target: str, tripped: bool) -> None:
        self._state.trip(target, tripped)

    def readings(self, time_s: float) -> Readings:
        return read_meters(self._state)

    def columns(self) -> dict[str, Floats]:
        return {}

    def notes(self, time_s: float) -> dict[str, Any]:
        return self._blackouts.notes(time_s) | {"plant": "ideal"}
