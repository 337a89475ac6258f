"""Answers a trip, or a large step in demand, with no solve: a plan is moved in merit order until it balances.

It has to be good for one period only, since the next step is planned from the state that it leaves. So it
does nothing that would last: it closes no breaker, and sheds only what the sources cannot reach.
"""

import numpy as np

from shipems_controller.safety.fast_shedding import sustained_mw
from shipems_controller.ship.merit_order import fill_in_order
from shipems_controller.ship.prices import TWIN_SHARING, Prices
from shipems_controller.ship.reserves import reserves_for
from shipems_controller.ship.setpoint_limits import stoppable_mw
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Plan, Snapshot
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Floats

# A line that takes more moves than this to relieve is left to the solver, as is one that a move hardly helps.
MOST_MOVES, LEAST_EFFECT = 12, 0.02
# The share of their ramp at which generators are counted on to fall, which leaves the next plan a choice.
BACKING_OFF = 0.5


class Redispatch:
    """One answer. It may not balance, or may overload a line; the guard says."""

    def __init__(self, arrays: ShipArrays, prices: Prices, topology: Topology, snapshot: Snapshot) -> None:
        self._arrays, self._prices, self._topology, self._snapshot = arrays, prices, topology, snapshot
        self._reserves = reserves_for(arrays, topology, snapshot.limits)
        self._free_mw = self._reserves.free_mw(snapshot)

    def of(self, plan: Plan, *, strained: bool) -> Plan | None:
        """None if a vital load would be short. A `strained` plan had its sources give all that they could."""
        arrays, snapshot = self._arrays, self._snapshot
        served = np.minimum(self._hoped(plan) if strained else plan.served, snapshot.ceiling)
        if (arrays.loads.vital[snapshot.mode] & (served < snapshot.ceiling)).any():
            return None
        source_mw = np.minimum(np.maximum(plan.source_mw, snapshot.low_mw), snapshot.high_mw)
        # Only a plan may spend the last of the stored energy.
        self._free_mw = np.minimum(self._free_mw, np.maximum(sustained_mw(arrays, snapshot), source_mw))
        served = self._within_reach(served)
        source_mw = self._balanced(source_mw, snapshot.demand_mw * served)
        if arrays.lines.ids:
            self._relieve_lines(source_mw, served)
        return plan._replace(source_mw=source_mw, served=served, gap=None)

    def _hoped(self, plan: Plan) -> Floats:
        """Takes back the cuts that were made for want of power, and not to spare stored energy."""
        snapshot, loads = self._snapshot, self._arrays.loads
        hoped = np.where(loads.stepped, np.maximum(plan.served, snapshot.allowed), 1.0)
        if snapshot.energy_price is None:
            return hoped
        return np.where(
            self._prices.worth_now(snapshot) > snapshot.energy_price[loads.bus], hoped, plan.served
        )

    def _within_reach(self, served: Floats) -> Floats:
        """Sheds the cheapest loads of each island, until the rest need none of the vital reserve."""
        topology, snapshot, loads = self._topology, self._snapshot, self._arrays.loads
        load_mw = snapshot.demand_mw * served
        short_mw = -topology.total(
            topology.bus_island, snapshot.injections_mw(self._arrays, self._free_mw, load_mw)
        )
        if short_mw.max() <= 1e-3 * self._arrays.tolerance_mw:
            return served
        worth, step_mw = self._prices.worth_now(snapshot), snapshot.demand_mw * loads.step_fraction
        order, kept_mw = np.argsort(-worth, kind="stable"), load_mw.copy()
        for island in np.flatnonzero(short_mw > 0).tolist():
            plain = order[((topology.load_island == island) & ~loads.vital[snapshot.mode])[order]]
            budget_mw = max(load_mw[plain].sum() - short_mw[island], 0)
            kept_mw[plain] = fill_in_order(budget_mw, plain, load_mw, step_mw)
            smooth = plain[~loads.stepped[plain]]
            if len(cut := smooth[kept_mw[smooth] < load_mw[smooth]]):
                # Like loads, such as two shafts, are shed evenly.
                like = smooth[np.abs(worth[smooth] - worth[cut[0]]) <= 2 * TWIN_SHARING * worth[cut[0]]]
                kept_mw[like] = load_mw[like] * (kept_mw[like].sum() / load_mw[like].sum())
        return loads.nearest_level(
            np.divide(kept_mw, snapshot.demand_mw, out=served, where=kept_mw < load_mw)
        )

    def _balanced(self, source_mw: Floats, load_mw: Floats) -> Floats:
        """Generators rise first and fall last, which spares stored energy."""
        arrays, topology, snapshot = self._arrays, self._topology, self._snapshot
        island, is_generator = topology.source_island, np.arange(len(source_mw)) < len(arrays.generators.ids)
        short_mw = -topology.total(topology.bus_island, snapshot.injections_mw(arrays, source_mw, load_mw))
        idle_mw = np.minimum(np.maximum(snapshot.low_mw, 0), self._free_mw)
        rungs_mw = []
        if short_mw.max() > 0:
            rungs_mw += [
                (1, np.where(is_generator, snapshot.high_mw, source_mw)),
                (1, idle_mw),
                (1, self._free_mw),
                (1, snapshot.high_mw),
            ]
        if short_mw.min() < 0:
            rungs_mw += [
                (-1, self._free_mw),
                (-1, np.where(is_generator, source_mw, idle_mw)),
                (-1, self._charging_mw(source_mw)),
                (-1, np.where(is_generator, snapshot.low_mw, source_mw)),
                (-1, snapshot.low_mw),
            ]
        for way, rung_mw in rungs_mw:
            room_mw = np.maximum(way * (rung_mw - source_mw), 0)
            total_mw = topology.total(island, room_mw)
            taken_mw = way * np.minimum(np.maximum(way * short_mw, 0), total_mw)
            source_mw = source_mw + room_mw * (taken_mw / (total_mw + 1e-300))[island]
            short_mw = short_mw - taken_mw
            if not short_mw.any():
                break
        return source_mw

    def _charging_mw(self, source_mw: Floats) -> Floats:
        """Storage charging outside its room, and no faster than the generators can back off as it fills."""
        arrays, topology, snapshot = self._arrays, self._topology, self._snapshot
        reserve, island, stores = self._reserves.of(snapshot), topology.storage_island, arrays.storage_part
        empty_mj = np.maximum(arrays.stores.span_mj - reserve.room_mj - snapshot.stored_mj, 0)
        empty_mj *= topology.storage_online
        reach_mw = topology.total(topology.generator_island, topology.generator_reach_mw)
        reach_mw = np.maximum(BACKING_OFF * reach_mw, arrays.tolerance_mw)
        most_mw = stoppable_mw(topology.total(island, empty_mj), reach_mw, arrays.period_s)
        charge_mw = np.minimum(
            snapshot.limits.charge_mw - reserve.room_mw, most_mw[island] * topology.shares(island, empty_mj)
        )
        charging_mw = source_mw.copy()
        charging_mw[stores] = np.maximum(-charge_mw, snapshot.low_mw[stores])
        return charging_mw

    def _relieve_lines(self, source_mw: Floats, served: Floats) -> None:
        """Turns down the source that loads the worst line most, and another up; or else sheds. In place."""
        arrays, topology, snapshot = self._arrays, self._topology, self._snapshot
        for _ in range(MOST_MOVES):
            injections_mw = snapshot.injections_mw(arrays, source_mw, snapshot.demand_mw * served)
            flow_mw = topology.flow_factors @ injections_mw
            over_mw = np.abs(flow_mw) - snapshot.limits.line_mw
            line = int(over_mw.argmax())
            if over_mw[line] <= arrays.tolerance_mw / 10:
                return
            push = np.sign(flow_mw[line]) * topology.flow_factors[line]
            inside = topology.bus_island == topology.line_island[line]
            fall_mw, rise_mw = source_mw - snapshot.low_mw, self._free_mw - source_mw
            if not len(behind := np.flatnonzero(inside[arrays.source_bus] & (fall_mw > arrays.tolerance_mw))):
                return
            down = behind[push[arrays.source_bus[behind]].argmax()]
            # The relief for each MW that is found at a bus in its place.
            effect = (push[arrays.source_bus[down]] - push) * inside
            rising = effect[arrays.source_bus] * (rise_mw > arrays.tolerance_mw)
            if rising[up := rising.argmax()] >= LEAST_EFFECT:
                moved_mw = min(over_mw[line] / rising[up], fall_mw[down], rise_mw[up])
                source_mw[up] += moved_mw
            elif not (moved_mw := self._shed_ahead(served, effect, over_mw[line], fall_mw[down])):
                return
            source_mw[down] -= moved_mw
            if moved_mw > fall_mw[down]:
                source_mw[down] = snapshot.low_mw[down]
                source_mw[:] = self._balanced(source_mw, snapshot.demand_mw * served)

    def _shed_ahead(self, served: Floats, effect: Floats, over_mw: float, most_mw: float) -> float:
        """Lowers the loads that relieve a line at least cost, and returns the MW that this frees."""
        snapshot, loads = self._snapshot, self._arrays.loads
        load_mw, effect = snapshot.demand_mw * served, effect[loads.bus]
        order = np.flatnonzero((effect >= LEAST_EFFECT) & (load_mw > 0) & ~loads.vital[snapshot.mode])
        # The next plan may find a better way, and a continuous load can be given back at once.
        if len(smooth := order[~loads.stepped[order]]):
            order = smooth
        order = order[np.argsort(-self._prices.worth_now(snapshot)[order] / effect[order], kind="stable")]
        relief_mw = load_mw * effect
        needed_mw = min(over_mw, most_mw * effect.max())
        step_mw = snapshot.demand_mw * loads.step_fraction * effect
        kept_mw = fill_in_order(max(relief_mw[order].sum() - needed_mw, 0), order, relief_mw, step_mw)
        served[order] *= kept_mw / relief_mw[order]
        served[:] = loads.nearest_level(served)
        return float((load_mw - snapshot.demand_mw * served).sum())
