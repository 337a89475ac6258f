"""What is true of the plant at one moment."""

import numpy as np

from shipems_plant_sim.equipment.devices import Equipment, Operation
from shipems_plant_sim.equipment.power_flow import Network, share
from shipems_protocol.arrays import Floats
from shipems_protocol.errors import InputError
from shipems_protocol.ship.ship import Ship


class State:
    """Breakers, charge, and the power that has been flowing up to now."""

    def __init__(self, ship: Ship, demand_mw: Floats, mode: str) -> None:
        self.ship = ship
        self.equipment = Equipment(ship)
        self.switched = [
            device.id for group in (ship.generators, ship.storage, ship.lines) for device in group
        ]
        self._places = {name: place for place, name in enumerate(self.switched)}
        self.online = np.ones(len(self.switched), dtype=bool)
        self._edges = [len(ship.generators), len(ship.generators) + len(ship.storage)]
        # Views, so they follow `online`.
        self.generator_online, self.storage_online, self.line_online = np.split(self.online, self._edges)
        self.network = Network(ship, self.line_online)
        self.mode = mode
        self.demand_mw = self.drawn_mw = demand_mw
        self.soc = np.array([unit.initial_soc for unit in ship.storage], dtype=float)
        storage_mw = np.array([unit.initial_mw for unit in ship.storage], dtype=float)
        self.running = Operation(self._initial_generator_mw(), storage_mw, np.ones(len(ship.loads)))
        self.line_mw = self.network.flows_mw(*self.exchange_mw(self.running, demand_mw))

    def place_of(self, name: str) -> int:
        if name not in self._places:
            raise InputError(f"{name!r:.80} is not a generator, storage unit or line of this ship")
        return self._places[name]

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
        taken_mw = by_bus(equipment.loads.bus, demand_mw * operation.served)
        taken_mw -= by_bus(equipment.storage.bus, np.minimum(operation.storage_mw, 0.0))
        return given_mw, taken_mw

    def _initial_generator_mw(self) -> Floats:
        generators, network = self.equipment.generators, self.network
        loading = share(
            network.by_island(self.equipment.loads.bus, self.demand_mw),
            network.by_island(generators.bus, generators.max_mw),
        )
        shares_mw = loading[network.island_of_bus[generators.bus]] * generators.max_mw
        shares_mw = shares_mw.clip(generators.min_mw, generators.usable_mw)
        stated = (unit.initial_mw for unit in self.ship.generators)
        return np.array([mine if mw is None else mw for mw, mine in zip(stated, shares_mw, strict=True)])
