"""The ideal plant: each device follows its setpoint at once, within its own limits."""

from typing import Any

import numpy as np

from shipems_plant_sim.equipment.devices import Operation
from shipems_plant_sim.equipment.meters import Readings, read_meters
from shipems_plant_sim.equipment.starters import Starters
from shipems_plant_sim.equipment.state import State
from shipems_plant_sim.local_control.orders import Orders
from shipems_plant_sim.physics.take_up import follow, take_up
from shipems_protocol.arrays import Floats
from shipems_protocol.bus.messages import Command

# A source this close to its setpoint has reached it.
REACHED_MW = 1e-9


class IdealPhysics:
    """Nothing changes within a step, and what does not add up is left as imbalance."""

    frequency_hz: Floats | None = None

    def __init__(self, state: State, orders: Orders) -> None:
        self._state = state
        self._orders = orders
        self._starters = Starters(state)
        # What sound devices would have done in the last step, if that is not what ran.
        self._scheduled: Operation | None = None

    def advance(self, command: Command | None, time_s: float) -> Operation:
        state, period_s = self._state, self._state.ship.control.period_s
        self._orders.renew(command, time_s)
        self._starters.obey(self._orders.run, time_s)
        wanted, scheduled = self._orders.in_force(), self._scheduled or state.running
        ran = follow(state, wanted, scheduled)
        self._scheduled = ran if state.faults.has_misbehaved else None
        if state.faults.has_misbehaved:
            heeded = state.faults.heeded(wanted)
            heeded.served = state.taken(heeded.served)
            ran = take_up(state, follow(state, heeded, scheduled))
        state.running = ran
        state.soc = state.equipment.storage.soc_after(state.soc, ran.storage_mw, period_s)
        state.drawn_mw = state.demand_mw * ran.served
        return ran

    def steady_until_s(self, time_s: float) -> float:
        """Until a start ends, or storage is full or empty. Governors at work are never taken to be steady."""
        state, wanted = self._state, self._orders.in_force()
        ran, storage = state.running, state.equipment.storage
        off_mw = np.concatenate([ran.generator_mw - wanted.generator_mw, ran.storage_mw - wanted.storage_mw])
        if state.faults.has_misbehaved or self._orders.lapsed or (np.abs(off_mw) > REACHED_MW).any():
            return time_s
        moving = np.abs(ran.storage_mw) > REACHED_MW
        lowest_mj, highest_mj = storage.energy_bounds_mj(state.soc)
        lasts_s = np.where(ran.storage_mw > 0, highest_mj, lowest_mj)[moving] / ran.storage_mw[moving]
        return min(time_s + float(lasts_s.min(initial=np.inf)), self._starters.next_ready_s)

    def protect(self, time_s: float) -> None:
        """The ideal plant has no protection: an overloaded line only shows in the trace."""
        self._starters.close_ready(time_s)

    def trip(self, place: int, tripped: bool) -> None:
        self._state.trip(place, tripped)

    def readings(self, time_s: float) -> Readings:
        return read_meters(self._state)

    def notes(self) -> dict[str, Any]:
        return {"plant": "ideal"}
