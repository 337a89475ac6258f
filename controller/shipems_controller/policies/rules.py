"""`rules`: a priority list with no solver. It is also the fallback, so it always has an answer."""

import numpy as np

from shipems_controller.policies.policy import Policy
from shipems_controller.policies.relief import Relief
from shipems_controller.ship.merit_order import fill_in_order, share_out
from shipems_controller.ship.prices import Prices
from shipems_controller.ship.reserves import Reserve, reserves_for
from shipems_controller.ship.setpoint_limits import each_stoppable_mw, stoppable_mw
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Plan, Snapshot
from shipems_controller.ship.topology import Topologies, Topology
from shipems_protocol.arrays import Flags, Floats, Integers

# Shore power shares as a set this many times its size would, so it is full before any engine gives much.
SHORE_FIRST = 1e7


class Rules(Policy):
    """Each island serves loads in order of worth, from generators first, and charges with what is left."""

    def __init__(self, arrays: ShipArrays) -> None:
        self._arrays, self._topologies = arrays, Topologies(arrays)
        self._prices = Prices(arrays, arrays.control.horizon_steps)
        shore = [not unit.burns_fuel for unit in arrays.ship.generators]
        self._shares = arrays.generators.max_mw * np.where(shore, SHORE_FIRST, 1)

    def plan(self, snapshot: Snapshot, *, line_margin: bool = True) -> Plan:
        """With `line_margin`, lines keep room for a load that stops."""
        arrays = self._arrays
        topology = self._topologies.at(snapshot)
        reserves = reserves_for(arrays, topology, snapshot.limits)
        reserve, free_mw = reserves.of(snapshot), reserves.free_mw(snapshot)
        worth = self._prices.worth_now(snapshot)
        order = np.argsort(-worth, kind="stable")
        wanted_mw, step_mw = (
            snapshot.demand_mw * snapshot.ceiling,
            snapshot.demand_mw * arrays.loads.step_fraction,
        )

        source_mw, load_mw = np.zeros_like(free_mw), np.zeros_like(wanted_mw)
        for island, fixed_mw in enumerate(topology.total(topology.bus_island, snapshot.fixed_mw).tolist()):
            sources, loads = topology.source_island == island, order[topology.load_island[order] == island]
            is_vital = arrays.loads.vital[snapshot.mode, loads]
            groups = [
                (loads[is_vital], snapshot.high_mw[sources].sum()),
                (loads[~is_vital], free_mw[sources].sum()),
            ]
            if snapshot.energy_price is not None:
                cheap = ~is_vital & (worth[loads] < snapshot.energy_price[topology.load_bus[loads]])
                left_mw = min(
                    self._after_charging_mw(snapshot, reserve, sources, step_mw[loads[cheap]]), groups[1][1]
                )
                groups[1:] = (loads[~is_vital & ~cheap], groups[1][1]), (loads[cheap], left_mw)
            for group, supply_mw in groups:
                budget_mw = max(supply_mw - load_mw[loads].sum() - fixed_mw, 0)
                load_mw[group] = fill_in_order(budget_mw, group, wanted_mw, step_mw)
            total_mw = float(load_mw[loads].sum()) + fixed_mw
            high_mw = (
                free_mw if total_mw <= free_mw[sources].sum() + arrays.tolerance_mw else snapshot.high_mw
            )
            source_mw[sources] = self._dispatch(
                snapshot, topology, reserve, np.flatnonzero(sources), total_mw, high_mw
            )
        load_mw = arrays.loads.evened(load_mw, wanted_mw, topology.load_island)
        if arrays.lines.ids:
            Relief(arrays, topology, snapshot, worth, source_mw, load_mw, free_mw).relieve_lines(
                margin=line_margin
            )

        short = load_mw < wanted_mw
        served = np.divide(load_mw, snapshot.demand_mw, out=snapshot.ceiling.copy(), where=short)
        return Plan(source_mw, arrays.loads.nearest_level(served))

    def _after_charging_mw(
        self, snapshot: Snapshot, reserve: Reserve, sources: Flags, step_mw: Floats
    ) -> float:
        """What an island has for loads that are worth less than stored energy, without leaving a surplus."""
        stores, supply_mw = self._arrays.storage_part, snapshot.high_mw.copy()
        supply_mw[stores] = np.maximum(snapshot.low_mw[stores], reserve.room_mw - snapshot.limits.charge_mw)
        return float(max(supply_mw[sources].sum(), snapshot.low_mw[sources].sum() + step_mw.max(initial=0)))

    def _dispatch(
        self,
        snapshot: Snapshot,
        topology: Topology,
        reserve: Reserve,
        sources: Integers,
        load_mw: float,
        high_mw: Floats,
    ) -> Floats:
        """The power of one island's sources."""
        arrays, stores, low_mw = self._arrays, self._arrays.stores, snapshot.low_mw
        generators, storage = np.split(sources, [np.searchsorted(sources, arrays.storage_part.start)])
        units = storage - arrays.storage_part.start
        empty_mj = (
            np.maximum(stores.span_mj - reserve.room_mj - snapshot.stored_mj, 0) * topology.storage_online
        )
        movable = generators[topology.movable[generators]]
        rating_mw = arrays.generators.max_mw
        # Charge no faster than the generators can back off as storage fills.
        pace = (arrays.generators.reach_mw / rating_mw)[movable].min(initial=3.0)
        reach_mw = max(pace * rating_mw[movable].sum(), arrays.tolerance_mw)
        wish_mw = np.minimum(
            snapshot.limits.charge_mw - reserve.room_mw,
            each_stoppable_mw(empty_mj, stores.reach_mw, arrays.period_s),
        )
        charge_mw = min(
            wish_mw[units].sum(),
            stoppable_mw(empty_mj[units].sum(), reach_mw, arrays.period_s),
        )
        storage_mw = np.clip(-charge_mw, low_mw[storage].sum(), high_mw[storage].sum())
        generator_mw = share_out(
            load_mw - storage_mw, self._shares[generators], low_mw[generators], high_mw[generators]
        )
        storage_mw = load_mw - generator_mw.sum()
        # The fullest unit gives most and the emptiest takes most, which evens them out.
        weights = snapshot.stored_mj if storage_mw > 0 else empty_mj * stores.alpha
        weights = (weights + 1e-3 * stores.span_mj)[units]
        return np.concatenate(
            [generator_mw, share_out(storage_mw, weights, low_mw[storage], high_mw[storage])]
        )
