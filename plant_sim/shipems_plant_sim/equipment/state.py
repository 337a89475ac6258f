"""What is true of the plant at one moment."""

import numpy as np

from shipems_plant_sim.equipment.devices import Equipment, Operation
from shipems_plant_sim.equipment.faults import Faults
from shipems_plant_sim.equipment.power_flow import Network, share
from shipems_protocol.arrays import Flags, Floats
from shipems_protocol.ship.ship import Ship


class State:
    """Breakers, charge, and the power that has been flowing up to now."""

    def __init__(self, ship: Ship, demand_mw: Floats, mode: str) -> None:
        self.ship = ship
        self.equipment = Equipment(ship)
        self.switched = [
            device.id for group in (ship.generators, ship.storage, ship.lines) for device in group
        ]
        self.places = {name: place for place, name in enumerate(self.switched)}
        self.online = np.ones(len(self.switched), dtype=bool)
        self._edges = [len(ship.generators), len(ship.generators) + len(ship.storage)]
        # Views, so they follow `online`.
        self.generator_online, self.storage_online, self.line_online = np.split(self.online, self._edges)
        self.generator_online[:] = [unit.initial_online for unit in ship.generators]
        # Off by a fault, as against stopped by an order.
        self.generator_tripped = ~self.generator_online & ~self.equipment.generators.startable
        self.faults = Faults(self.equipment)
        self.network = Network(ship, self.line_online)
        self.mode = mode
        self.demand_mw = self.drawn_mw = demand_mw
        self.soc = np.array([unit.initial_soc for unit in ship.storage], dtype=float)
        storage_mw = np.array([unit.initial_mw for unit in ship.storage], dtype=float)
        self.running = Operation(self._initial_generator_mw(), storage_mw, np.ones(len(ship.loads)))
        self.line_mw = self.network.flows_mw(*self.exchange_mw(self.running, demand_mw))

    @property
    def standby(self) -> Flags:
        """The generators that an order could start."""
        stopped: Flags = ~self.generator_online & ~self.generator_tripped
        return self.equipment.generators.startable & stopped

    def trip(self, place: int, tripped: bool) -> None:
        """Trip a device, or end its trip: a generator with `start_s` then stands by, and any other closes."""
        is_generator = place < len(self.generator_tripped)
        if is_generator:
            self.generator_tripped[place] = tripped
        if tripped or not (is_generator and self.equipment.generators.startable[place]):
            self.switch(place, not tripped)

    def taken(self, served: Floats) -> Floats:
        """The fractions that loads take of those allowed: power fed back cannot be shed."""
        return np.where(self.demand_mw < 0, 1.0, served) if self.equipment.loads.any_feeds_back else served

    def switch(self, place: int, online: bool) -> None:
        """Open or close one breaker. What it carried stops, and starts again from 0."""
        if self.online[place] == online:
            return
        self.online[place] = online
        self.running.generator_mw = np.where(self.generator_online, self.running.generator_mw, 0.0)
        self.running.storage_mw = np.where(self.storage_online, self.running.storage_mw, 0.0)
        self.line_mw = np.where(self.line_online, self.line_mw, 0.0)
        if place >= self._edges[1]:
            self.network = Network(self.ship, self.line_online)

    def exchange_mw(self, operation: Operation, demand_mw: Floats) -> tuple[Floats, Floats]:
        """What each bus gives to the network, and what it takes."""
        equipment, by_bus = self.equipment, self.network.by_bus
        given_mw = by_bus(equipment.generators.bus, operation.generator_mw)
        given_mw += by_bus(equipment.storage.bus, np.maximum(operation.storage_mw, 0.0))
        drawn_mw = demand_mw * operation.served
        if equipment.loads.any_feeds_back:
            given_mw -= by_bus(equipment.loads.bus, np.minimum(drawn_mw, 0.0))
            drawn_mw = np.maximum(drawn_mw, 0.0)
        taken_mw = by_bus(equipment.loads.bus, drawn_mw)
        taken_mw -= by_bus(equipment.storage.bus, np.minimum(operation.storage_mw, 0.0))
        return given_mw, taken_mw

    def _initial_generator_mw(self) -> Floats:
        generators, network = self.equipment.generators, self.network
        loading = share(
            network.by_island(self.equipment.loads.bus, self.demand_mw),
            network.by_island(generators.bus, generators.max_mw * self.generator_online),
        )
        shares_mw = loading[network.island_of_bus[generators.bus]] * generators.max_mw
        shares_mw = shares_mw.clip(generators.min_mw, generators.usable_mw) * self.generator_online
        stated = (unit.initial_mw for unit in self.ship.generators)
        return np.array([mine if mw is None else mw for mw, mine in zip(stated, shares_mw, strict=True)])
