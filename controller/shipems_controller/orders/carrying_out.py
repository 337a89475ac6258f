"""Turns the standing orders into duties for scheduling, and into limits that bind any policy."""

import numpy as np

from shipems_controller.estimation.estimator import Estimator
from shipems_controller.orders import withdrawal
from shipems_controller.orders.book import OrderBook, StandingOrder
from shipems_controller.orders.lasting import WITHDRAWING, lasting_mw
from shipems_controller.scheduling.fleet import UNLOADED
from shipems_controller.scheduling.life import Duty
from shipems_controller.scheduling.scheduler import Scheduler
from shipems_controller.scheduling.unloading import shares_by_itself, withdrawn
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Flags

# A drive takes at least this long from its whole demand, so that no engine overspeeds.
SHED_S = 5.0
_DUTIES = {"start": Duty.RUN, "stop": Duty.LAST_RESORT, "out_of_service": Duty.OUT}


class CarryingOut:
    def __init__(
        self, arrays: ShipArrays, estimator: Estimator, scheduler: Scheduler | None, book: OrderBook
    ) -> None:
        self._arrays, self._estimator, self._scheduler, self.book = arrays, estimator, scheduler, book
        self._places = {name: at for at, name in enumerate([*arrays.source_ids, *arrays.lines.ids])}
        # As of the last step: whether any order stood, and the sources that the ship cannot do without.
        self._had_orders = False
        self.blocked: list[str] = []

    def constrain(self, topology: Topology, snapshot: Snapshot, *, real: bool = True) -> Snapshot:
        """A snapshot that is expected or guessed is not `real`, and nothing is concluded from it."""
        if not (self.book.standing or self._had_orders):
            return snapshot
        arrays, standing = self._arrays, self.book.standing
        out = np.array([self.book.of(name) in WITHDRAWING for name in arrays.source_ids], bool)
        lasting = lasting_mw(arrays, self._estimator, self._scheduler, snapshot) * ~out if out.any() else None
        for name in [name for name in standing if name in arrays.loads.place]:
            at = arrays.loads.place[name]
            snapshot = self._shed(topology, snapshot, at, out)
            standing[name]["done"] |= real and not snapshot.allowed[at]
        spared, blocked = set(), []
        for name in [name for name in standing if name in self._places]:
            at, order = self._places[name], standing[name]
            is_switched = "stop" in self.book.takes[name] or at >= len(out)
            if real and (is_switched or not snapshot.online[at]):
                order["done"] = bool(snapshot.online[at]) == (order["order"] in ("start", "close"))
            if lasting is None or at >= len(out) or not (out[at] and snapshot.online[at]):
                continue
            need = withdrawal.need_for(arrays, topology, snapshot, at, out, lasting)
            if real and not is_switched:
                order["done"] = self._is_at_rest(snapshot, at, need, was=order["done"])
            snapshot = self._withdrawn(topology, snapshot, at, order, need, out)
            if need.at_once_mw <= arrays.tolerance_mw:
                spared.add(at)
            elif need.is_blocked and not order["done"]:
                blocked.append(name)
        if real:
            self._had_orders, self.blocked = bool(standing), blocked
            self._give_duties(spared, out)
        return snapshot

    def _give_duties(self, spared: set[int], out: Flags) -> None:
        arrays, stores_out = self._arrays, out[self._arrays.storage_part]
        if scheduler := self._scheduler:
            orders = enumerate(map(self.book.of, arrays.generators.ids))
            scheduler.duties = {at: _DUTIES[order] for at, order in orders if order != "auto"}
            scheduler.spared, scheduler.stores_out = spared, stores_out if stores_out.any() else None

    def _is_at_rest(self, snapshot: Snapshot, at: int, need: withdrawal.Need, *, was: bool) -> bool:
        """Of a source whose breaker is not ours to open. It stays so, unless it is found carrying load."""
        is_set = at < self._arrays.generator_part.stop
        least_mw = self._arrays.tolerance_mw + (snapshot.limits.generator_min_mw[at] if is_set else 0)
        if was:
            return bool(abs(snapshot.source_mw[at]) <= least_mw + UNLOADED * self._arrays.rating_mw[at])
        return bool(max(abs(snapshot.source_mw[at]), need.ramped_mw) <= least_mw)

    def _withdrawn(
        self,
        topology: Topology,
        snapshot: Snapshot,
        at: int,
        order: StandingOrder,
        need: withdrawal.Need,
        out: Flags,
    ) -> Snapshot:
        arrays = self._arrays
        is_set = at < arrays.generator_part.stop
        if is_set and (snapshot.uncontrolled[at] or shares_by_itself(topology, snapshot, at)):
            return snapshot
        if order["done"] and not is_set:
            return withdrawal.without_storage(arrays, snapshot, at)
        room_mw = withdrawal.room_to_fall_mw(topology, snapshot, topology.source_island[at], out)
        snapshot = withdrawal.narrowed(
            arrays, snapshot, at, 0.0 if order["done"] else need.ramped_mw, room_mw
        )
        # Scheduling does the same for its own, so that no reserve counts on more.
        return withdrawn(snapshot, at) if is_set and not self._scheduler else snapshot

    def _shed(self, topology: Topology, snapshot: Snapshot, at: int, out: Flags) -> Snapshot:
        """A drive comes down no faster than the sources can. Once off, nothing is run or kept for it."""
        ceiling, demand_mw = snapshot.ceiling.copy(), snapshot.demand_mw.copy()
        trusted = snapshot.trusted.copy()
        ceiling[at], trusted[at] = 0, False
        if not snapshot.allowed[at]:
            demand_mw[at] = 0
        elif not self._arrays.loads.stepped[at] and demand_mw[at] > 0:
            step = self._arrays.period_s / SHED_S
            room_mw = withdrawal.room_to_fall_mw(topology, snapshot, topology.load_island[at], out)
            if room_mw > self._arrays.tolerance_mw:
                step = min(step, room_mw / demand_mw[at])
            left = snapshot.allowed[at] - step
            ceiling[at] = (
                min(left, snapshot.ceiling[at]) if left * demand_mw[at] > self._arrays.tolerance_mw else 0.0
            )
        return snapshot._replace(ceiling=ceiling, demand_mw=demand_mw, trusted=trusted)
