"""The step in which nothing is short: every load is served, for the least fuel, with no solver."""

from bisect import bisect_left

import numpy as np

from shipems_controller.forecast.swing import Swing
from shipems_controller.policies.relief import Relief
from shipems_controller.safety import guard
from shipems_controller.scheduling.fleet import Fleet
from shipems_controller.scheduling.schedule.request import Request
from shipems_controller.scheduling.scheduler import Scheduler
from shipems_controller.ship.merit_order import share_out
from shipems_controller.ship.reserves import reserves_for
from shipems_controller.ship.ship_arrays import ShipArrays, each_of
from shipems_controller.ship.snapshot import Plan, Snapshot
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Flags, Floats

# Stored energy is never taken to be worth less than this share of its usual worth, so shore power charges it.
LEAST_WORTH = 0.01
# A breaker load that draws under this share of its rating may start, and draw that many times its rating.
IDLE, INRUSH = 0.1, 2.0
# The most of storage's power that is kept in hand for that and for the swing.
MOST_IN_HAND = 0.5


class _Island:
    """What follows from an island's topology and limits."""

    def __init__(
        self,
        arrays: ShipArrays,
        fleet: Fleet,
        topology: Topology,
        snapshot: Snapshot,
        staying: Flags,
        number: int,
    ) -> None:
        limits, online = snapshot.limits, topology.source_island == number
        online &= snapshot.online[: len(online)]
        self.sets = np.flatnonzero(online[arrays.generator_part])
        self.units = np.flatnonzero(online[arrays.storage_part])
        self.stores = self.units + arrays.storage_part.start
        self.rated_mw = float(limits.discharge_mw[self.units].sum())
        self.bus = int((topology.bus_island == number).argmax())
        self.pinned = ~(topology.movable & staying)[self.sets]
        merit_mw = fleet.merit_mw.clip(limits.generator_min_mw, limits.generator_cap_mw)
        self.merit_mw = merit_mw[:, self.sets] * ~self.pinned
        self.total_mw: list[float] = self.merit_mw.sum(1).tolist()
        self.efficiency = float(arrays.stores.efficiency[self.units].mean()) if len(self.units) else 1.0
        # Storage eases off over the time that the sets need to take over from it.
        self.taper_s = float(fleet.climb_s[self.sets].max(initial=0)) + 2 * arrays.period_s

    def shares_mw(self, total_mw: float) -> Floats:
        """Each set's power when all stand at one marginal cost."""
        row = min(max(bisect_left(self.total_mw, total_mw), 1), len(self.total_mw) - 1)
        below_mw, above_mw = self.total_mw[row - 1 : row + 1]
        part = min(max((total_mw - below_mw) / (above_mw - below_mw or 1), 0), 1)
        return np.asarray(self.merit_mw[row - 1] * (1 - part) + self.merit_mw[row] * part)


class Economy:
    """Sets give power while it costs less than stored energy is worth, and storage takes up the rest."""

    def __init__(self, arrays: ShipArrays, scheduler: Scheduler, swing: Swing) -> None:
        self._swing, self._inrush_mw = swing, INRUSH * arrays.loads.rated_mw * arrays.loads.stepped
        self._arrays, self._scheduler, self._fleet = arrays, scheduler, scheduler.fleet
        self._idle_mw = IDLE * arrays.loads.rated_mw
        self._islands: list[_Island] = []
        self._islands_for: object = None

    def plan(self, topology: Topology, snapshot: Snapshot) -> Plan | None:
        """None if power is short, now or in the forecast. Sets that are to stop give what they still may."""
        commitment, staying = self._scheduler.commitment, self._scheduler.engines.lineup()
        if (
            commitment is None
            or (request := commitment.request) is None
            or self._scheduler.is_short(topology)
        ):
            return None
        to_go_s = commitment.legs.to_go_s(self._scheduler.engines.clock_s)
        arrays, reserves = self._arrays, reserves_for(self._arrays, topology, snapshot.limits)
        load_mw, free_mw = snapshot.demand_mw * snapshot.ceiling, snapshot.high_mw
        if np.count_nonzero(snapshot.stored_mj < request.floor_mj):
            free_mw = reserves.free_mw(snapshot)
        island_mw = topology.total(topology.load_island, load_mw)
        island_mw += topology.total(topology.bus_island, snapshot.fixed_mw)
        source_mw = np.zeros(len(free_mw))
        for island, total_mw, in_hand_mw in zip(
            self._islands_of(topology, snapshot, staying),
            island_mw.tolist(),
            self._in_hand_mw(topology, snapshot).tolist(),
            strict=True,
        ):
            wished_mw = self._cheapest_mw(island, snapshot, total_mw, commitment.worth_kg_mj(island.bus))
            if to_go_s < np.inf:
                # A plug-in ship is to reach its berth with its storage spent.
                left_mj = float((snapshot.stored_mj - request.floor_mj)[island.units].sum())
                wished_mw = (
                    max(wished_mw, left_mj * island.efficiency / to_go_s) if left_mj > 0 else wished_mw
                )
            if not self._dispatch(
                island, snapshot, request, free_mw, total_mw, in_hand_mw, wished_mw, source_mw
            ):
                return None
        if arrays.lines.ids:
            flow_mw = topology.flow_factors.dot(snapshot.injections_mw(arrays, source_mw, load_mw))
            if np.count_nonzero(np.abs(flow_mw) > snapshot.limits.line_mw):
                kept_mw, free_mw = load_mw.copy(), reserves.free_mw(snapshot)
                Relief(
                    arrays, topology, snapshot, np.ones_like(load_mw), source_mw, kept_mw, free_mw
                ).relieve_lines()
                if (kept_mw < load_mw).any():
                    return None
        return Plan(source_mw, snapshot.ceiling)

    def shore_first(self, topology: Topology, snapshot: Snapshot, plan: Plan) -> Plan:
        """The solver shares by rating, and knows nothing of shore power. Lines may forbid the change."""
        if not np.count_nonzero(self._fleet.shore & topology.generator_online):
            return plan
        reshared = plan._replace(source_mw=plan.source_mw.copy())
        for island in self._islands_of(topology, snapshot, self._scheduler.engines.lineup()):
            reshared.source_mw[island.sets] = self._generate(
                island, snapshot, plan.source_mw[island.sets].sum()
            )
        return plan if guard.check(self._arrays, topology, snapshot, reshared).violation else reshared

    def _in_hand_mw(self, topology: Topology, snapshot: Snapshot) -> Floats:
        """By island, the spinning reserve that storage owes: a sudden rise, less what the sets would take."""
        sets, idle = self._arrays.generator_part, snapshot.demand_mw < self._idle_mw
        sudden_mw = topology.largest(topology.load_island, self._inrush_mw * idle)
        sudden_mw += topology.total(topology.load_island, self._swing.rise_mw)
        spare_mw = np.minimum(
            topology.generator_reach_mw + topology.step_mw[sets],
            snapshot.limits.generator_cap_mw - snapshot.source_mw[sets],
        )
        return np.maximum(sudden_mw - topology.total(topology.generator_island, spare_mw), 0.0)

    def _islands_of(self, topology: Topology, snapshot: Snapshot, staying: Flags) -> list[_Island]:
        key = topology, snapshot.limits, staying.tobytes()
        if key != self._islands_for:
            self._islands_for = key
            self._islands = [
                _Island(self._arrays, self._fleet, topology, snapshot, staying, number)
                for number in range(topology.island_count)
            ]
        return self._islands

    def _generate(self, island: _Island, snapshot: Snapshot, total_mw: float) -> Floats:
        low_mw, high_mw = snapshot.low_mw[island.sets], snapshot.high_mw[island.sets]
        pinned_mw = high_mw * island.pinned
        wished_mw = island.shares_mw(total_mw - sum(pinned_mw.tolist())) + pinned_mw
        wished_mw = np.minimum(np.maximum(wished_mw, low_mw), high_mw)
        rating_mw = self._arrays.rating_mw[island.sets]
        return wished_mw + share_out(
            total_mw - sum(wished_mw.tolist()), rating_mw, low_mw - wished_mw, high_mw - wished_mw
        )

    def _cheapest_mw(
        self, island: _Island, snapshot: Snapshot, load_mw: float, worth_kg_mj: tuple[float, float]
    ) -> float:
        """Storage charges from what is cheaper than its worth less losses, and displaces what is dearer."""
        if not len(island.units):
            return 0.0
        gain, loss = worth_kg_mj
        least_kg_mj, prices = LEAST_WORTH * self._fleet.stored_kg_mj, self._fleet.prices
        pinned_mw = snapshot.high_mw[island.sets].dot(island.pinned)
        least_mw = (
            island.total_mw[prices.searchsorted(max(gain, least_kg_mj) * island.efficiency)] + pinned_mw
        )
        most_mw = island.total_mw[prices.searchsorted(max(loss, least_kg_mj) / island.efficiency)] + pinned_mw
        return float(load_mw - min(max(load_mw, least_mw), most_mw))

    def _dispatch(
        self,
        island: _Island,
        snapshot: Snapshot,
        request: Request,
        free_mw: Floats,
        load_mw: float,
        in_hand_mw: float,
        storage_mw: float,
        source_mw: Floats,
    ) -> bool:
        """Fill in one island's sources, and say whether they balance its load. `storage_mw` is a wish."""
        if len(units := island.units):
            above_mj = (snapshot.stored_mj - request.floor_mj)[units]
            room_mj = np.maximum(request.top_mj - snapshot.stored_mj, 0.0)[units]
            low_mw, high_mw = snapshot.low_mw[island.stores], free_mw[island.stores]
            most_in_mw = most_out_mw = 0.0
            for above, room, charge_mw, mw in each_of(above_mj, room_mj, request.charge_mw[units], high_mw):
                most_in_mw += (in_mw := min(room / island.taper_s, charge_mw))
                most_out_mw += max(min(above / island.taper_s, mw), -in_mw)
            storage_mw = min(max(storage_mw, -most_in_mw), most_out_mw)
            storage_mw = min(storage_mw, island.rated_mw - min(in_hand_mw, MOST_IN_HAND * island.rated_mw))
            storage_mw = min(max(storage_mw, sum(low_mw.tolist())), sum(high_mw.tolist()))
        source_mw[island.sets] = generator_mw = self._generate(island, snapshot, load_mw - storage_mw)
        storage_mw = load_mw - sum(generator_mw.tolist())
        if len(units):
            # The fullest unit gives most and the emptiest takes most, which evens them out.
            weights = (
                np.maximum(above_mj, 0.0) if storage_mw > 0 else room_mj - np.minimum(above_mj, 0.0) * 1e3
            )
            weights = weights + 1e-6 * self._arrays.stores.span_mj[units]
            source_mw[island.stores] = unit_mw = share_out(storage_mw, weights, low_mw, high_mw)
            storage_mw -= sum(unit_mw.tolist())
        return bool(abs(storage_mw) <= 1e-3 * self._arrays.tolerance_mw)
