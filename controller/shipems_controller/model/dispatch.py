"""The stage in which every device stands alone. Its first step is the one that is sent."""

import numpy as np

from shipems_controller.model import constraints
from shipems_controller.model.pools import Pools
from shipems_controller.model.program import Program
from shipems_controller.model.stage import Stage
from shipems_controller.ship.limits import Limits
from shipems_controller.ship.prices import SHARING, TWIN_SHARING, Prices
from shipems_controller.ship.reserves import Reserve
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Plan, Snapshot
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Floats


class Dispatch(Stage):
    """Adds what only separate devices have: SoC balance, generator sharing and even shedding."""

    def __init__(
        self, program: Program, arrays: ShipArrays, steps: int, *, ceiling_account: bool = True
    ) -> None:
        generators, stores = np.arange(len(arrays.generators.ids)), np.arange(len(arrays.stores.ids))
        super().__init__(
            program,
            arrays,
            (Pools(generators), Pools(stores)),
            arrays.loads.bus,
            np.ones(steps),
            ceiling_account=ceiling_account,
        )
        self.sharing = constraints.measure_spread(
            program,
            self.generator_power,
            generators,
            arrays.generators.max_mw,
            arrays.generators.bus,
            arrays.bus_count,
        )
        self.joined = constraints.join_levels(program, arrays, self.sharing.level)
        self.balance = constraints.measure_spread(
            program,
            self.stored,
            stores,
            arrays.stores.capacity_mj,
            arrays.stores.kind,
            len(arrays.stores.kinds),
        )
        self.large, self._twins = (
            np.flatnonzero(arrays.loads.large_drive),
            np.flatnonzero(arrays.loads.has_twin),
        )
        groups = Pools(arrays.loads.twin[self._twins])
        self._evenness = constraints.measure_spread(
            program, [(self.served, 1)], self._twins, np.ones(len(self._twins)), groups.of_unit, groups.count
        )
        self._charging, self._excess = constraints.measure_charging(program, self.discharge, self.charge)
        self._moved, self._all_moved = constraints.move_feeds(program, arrays, self._balance, self.served)

    def set_prices(self, prices: Prices, *, last: bool) -> None:
        super().set_prices(prices, last=last)
        self.sharing.price(SHARING)
        self.balance.price(prices.balance / self.steps / self.arrays.period_s)
        self._evenness.price(TWIN_SHARING * prices.weight[:, self._twins].min(0))
        self._charging.lower[:], self._excess.upper[:] = -np.inf, np.inf
        self._excess.gain[:] = -prices.charging_room

    def set_topology(self, topology: Topology, limits: Limits) -> None:
        super().set_topology(topology, limits)
        stores = self.arrays.stores
        self.sharing.rows.within(np.where(topology.movable, 0, np.inf))
        self._moved.within(np.where(topology.alternate, np.inf, 0))
        self._all_moved.within(np.where(topology.alternate, 0, np.inf))
        self.joined.within(np.where(topology.line_online, 0, np.inf))
        self.balance.rows.within(np.where(topology.storage_online, 0, np.inf))
        for side in (self.balance.rows.lower, self.balance.rows.upper):
            side -= stores.soc_min * stores.capacity_mj

    def set_demand(self, demand_mw: Floats, worth: Floats) -> None:
        self.served.lower[:], self.served.upper[:], self.served.gain[:] = 0, demand_mw, worth
        if len(self._twins):
            self._evenness.rows.fix(self.served.upper[:, self._twins])

    def anchor(self, snapshot: Snapshot, reserve: Reserve) -> None:
        """Start the first step from telemetry. It always uses measured demand."""
        generators, stores = self.arrays.generator_part, self.arrays.storage_part
        self.served.upper[0] *= snapshot.ceiling
        self.set_fixed_load(snapshot.fixed_mw)
        self.generator.lower[0], self.generator.upper[0] = (
            snapshot.low_mw[generators],
            snapshot.high_mw[generators],
        )
        low_mw, high_mw = snapshot.low_mw[stores], snapshot.high_mw[stores]
        self.discharge.lower[0], self.discharge.upper[0] = np.maximum(low_mw, 0.0), np.maximum(high_mw, 0.0)
        self.charge.lower[0], self.charge.upper[0] = np.maximum(-high_mw, 0.0), np.maximum(-low_mw, 0.0)
        self.anchor_steps(snapshot)
        for rows in self.energy_rows:
            rows.lower[0] = rows.upper[0] = snapshot.stored_mj
        self._charging.upper[0] = snapshot.limits.charge_mw - reserve.room_mw

    def plan_at(self, step: int, values: Floats, demand_mw: Floats, ceiling: Floats) -> Plan:
        """One step of a solution. A load that asks for nothing keeps all that it may have."""
        storage_mw = self.discharge.of(values)[step] - self.charge.of(values)[step]
        served = ceiling.copy()
        served_mw = self.served.of(values)[step]
        short = served_mw < demand_mw * ceiling - 1e-3 * self.arrays.tolerance_mw
        if np.count_nonzero(short):
            served[short] = np.maximum(served_mw[short], 0) / demand_mw[short]
            served = self.arrays.loads.nearest_level(served)
        return Plan(np.concatenate([self.generator.of(values)[step], storage_mw]), served)
