"""The ideal plant: each device follows its setpoint at once, within its own limits."""

from typing import Any

from shipems_plant_sim.equipment.devices import Operation
from shipems_plant_sim.equipment.meters import Readings, read_meters
from shipems_plant_sim.equipment.state import State
from shipems_plant_sim.local_control.orders import Orders
from shipems_protocol.arrays import Floats
from shipems_protocol.bus.messages import Command
from shipems_protocol.ship.mission import Event


class IdealPhysics:
    """Nothing changes within a step, and what does not add up is left as imbalance."""

    frequency_hz: Floats | None = None

    def __init__(self, state: State, orders: Orders) -> None:
        self._state = state
        self._orders = orders

    def advance(self, command: Command | None, time_s: float) -> Operation:
        state, period_s = self._state, self._state.ship.control.period_s
        generators, storage, before = state.equipment.generators, state.equipment.storage, state.running
        self._orders.renew(command, time_s)
        wanted = self._orders.in_force()
        bounds_mw = storage.bounds_mw(state.soc, state.storage_online, period_s)
        state.running = ran = Operation(
            generators.follow(wanted.generator_mw, before.generator_mw, state.generator_online, period_s),
            storage.follow(wanted.storage_mw, before.storage_mw, bounds_mw, period_s),
            wanted.served,
        )
        state.soc = storage.soc_after(state.soc, ran.storage_mw, period_s)
        state.drawn_mw = state.demand_mw * ran.served
        return ran

    def protect(self, time_s: float) -> None:
        """The ideal plant has no protection: an overloaded line only shows in the trace."""

    def apply(self, event: Event) -> None:
        self._state.switch(self._state.place_of(event.target), event.event == "restore")

    def readings(self, time_s: float) -> Readings:
        return read_meters(self._state)

    def notes(self) -> dict[str, Any]:
        return {"plant": "ideal"}
