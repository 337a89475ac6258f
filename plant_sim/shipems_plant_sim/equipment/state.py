"""What is true of the plant at one moment."""

import numpy as np

from shipems_plant_sim.equipment.devices import Equipment, Operation
from shipems_plant_sim.equipment.faults import Faults
from shipems_plant_sim.equipment.power_flow import Network, share
from shipems_protocol.arrays import Flags, Floats, Integers
from shipems_protocol.ship.ship import Ship


class State:
    """Breakers, charge, and the power that has been flowing up to now."""

    def __init__(self, ship: Ship, demand_mw: Floats, mode: str, *, isochronous: bool = False) -> None:
        self.ship, self.mode = ship, mode
        self.equipment = equipment = Equipment(ship)
        generators = equipment.generators
        self.switched = generators.ids + equipment.storage.ids + equipment.lines.ids
        self.places = {name: place for place, name in enumerate(self.switched)}
        self.source_bus = np.concatenate([generators.bus, equipment.storage.bus])
        self.first_line = len(self.source_bus)
        self.online = np.ones(len(self.switched), dtype=bool)
        # Off by a fault of its own or of its bus, as against opened by an order.
        self.tripped = np.zeros_like(self.online)
        edges = [len(ship.generators), self.first_line]
        # Views, so they follow the whole.
        self.generator_online, self.storage_online, self.line_online = np.split(self.online, edges)
        self.generator_tripped, _, self.line_tripped = np.split(self.tripped, edges)
        self.unplugged: Flags = ~generators.connected[mode]
        self.generator_online[:] = [unit.initial_online for unit in ship.generators]
        self.generator_online |= generators.plugged_by_mode
        self.generator_tripped[:] = ~self.generator_online & ~generators.startable
        self.generator_online &= ~self.unplugged
        self._own_trip = self.tripped.copy()
        self._bus_failed = np.zeros(len(ship.buses), dtype=bool)
        self._on_failed_bus = np.zeros_like(self.online)
        self._takes_orders = np.concatenate(
            [generators.startable, np.zeros_like(self.storage_online), equipment.lines.operated]
        )
        # When each load that is being moved has power again.
        self.fed_at_s = np.full(len(ship.loads), -np.inf)
        self.faults = Faults(equipment, isochronous)
        self._open_lines_for_mode()
        self.demand_mw = self.drawn_mw = demand_mw
        self.soc = np.array([unit.initial_soc for unit in ship.storage], dtype=float)
        storage_mw = np.array([unit.initial_mw for unit in ship.storage], dtype=float)
        self.running = Operation(self._initial_generator_mw(), storage_mw, np.ones(len(ship.loads)))
        self.line_mw = self.flows_mw(self.running)

    @property
    def standby(self) -> Flags:
        """The generators that an order could start."""
        stopped: Flags = ~self.generator_online & ~self.generator_tripped
        return self.equipment.generators.startable & stopped

    @property
    def says_if_available(self) -> Flags:
        says: Flags = self._takes_orders | self._on_failed_bus
        return says

    def fed(self, time_s: float) -> Flags:
        """The loads that have power: their bus is live, and they are not between two feeds."""
        fed: Flags = self.live[self.equipment.loads.bus] & (self.fed_at_s <= time_s + 1e-6)
        return fed

    def trip(self, target: str, tripped: bool) -> None:
        """Trip a device or a bus, or end that. What takes orders then waits for one; the rest closes."""
        if target in self.places:
            self._own_trip[self.places[target]] = tripped
        elif target in self.ship.buses and target not in self.equipment.loads.places:
            self._bus_failed[self.ship.buses.index(target)] = tripped
        failed, before = self._bus_failed, self.tripped.copy()
        lines_lost = failed[self.equipment.lines.ends].any(axis=1)
        self._on_failed_bus = np.concatenate([failed[self.source_bus], lines_lost])
        self.tripped[:] = self._own_trip | self._on_failed_bus
        closing = before & ~self.tripped & ~self._takes_orders
        closing[: len(self.unplugged)] &= ~self.unplugged
        self.switch(np.flatnonzero(self.tripped), online=False)
        self.switch(np.flatnonzero(closing), online=True)

    def plug(self, unplugged: Flags) -> None:
        """Pull these shore cables, and plug in the others."""
        plugged_in, self.unplugged = self.unplugged & ~unplugged, unplugged
        self.switch(np.flatnonzero(unplugged), online=False)
        self.switch(np.flatnonzero(plugged_in & ~self.generator_tripped), online=True)

    def taken(self, served: Floats) -> Floats:
        """The fractions that loads take of those allowed: power fed back cannot be shed."""
        return np.where(self.demand_mw < 0, 1.0, served) if self.equipment.loads.any_feeds_back else served

    def switch(self, places: Integers, online: bool) -> None:
        """Open or close these breakers. What one carried stops, and starts again from 0."""
        if not len(places) or not len(moving := places[self.online[places] != online]):
            return
        self.online[moving] = online
        self.running.generator_mw = np.where(self.generator_online, self.running.generator_mw, 0.0)
        self.running.storage_mw = np.where(self.storage_online, self.running.storage_mw, 0.0)
        self.line_mw = np.where(self.line_online, self.line_mw, 0.0)
        self._connect(lines_moved=moving.max() >= self.first_line)

    def flows_mw(self, operation: Operation, demand_mw: Floats | None = None) -> Floats:
        """Each line's power."""
        if not self.ship.lines:
            return np.zeros(0)
        return self.network.flows_mw(
            *self.exchange_mw(operation, self.demand_mw if demand_mw is None else demand_mw)
        )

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

    def _connect(self, *, lines_moved: bool) -> None:
        if lines_moved:
            self.network = Network(self.ship, self.line_online)
        sources = self.network.by_island(self.source_bus, self.online[: self.first_line].astype(float))
        # For each bus, whether its island has a source online.
        self.live: Flags = sources[self.network.island_of_bus] > 0

    def _open_lines_for_mode(self) -> None:
        """A mission starts with the lines open that its first mode asks, unless a bus would then be dark."""
        self._connect(lines_moved=True)
        for place in [place for place, line in enumerate(self.ship.lines) if self.mode in line.open_in]:
            lit = self.live
            self.line_online[place] = False
            self._connect(lines_moved=True)
            if (lit & ~self.live).any():
                self.line_online[place] = True
                self._connect(lines_moved=True)

    def _initial_generator_mw(self) -> Floats:
        generators, network = self.equipment.generators, self.network
        loading = share(
            network.by_island(self.equipment.loads.bus, self.demand_mw),
            network.by_island(generators.bus, generators.max_mw * self.generator_online),
        )
        shares_mw = loading[network.island_of_bus[generators.bus]] * generators.max_mw
        shares_mw = shares_mw.clip(generators.min_mw, generators.usable_mw) * self.generator_online
        stated = (unit.initial_mw for unit in self.ship.generators)
        initial_mw = [mine if mw is None else mw for mw, mine in zip(stated, shares_mw, strict=True)]
        return np.where(self.generator_online, initial_mw, 0.0)
