"""What storage keeps back in each island, against the loss of the largest load or generator, or of a bus."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from shipems_controller.ship.limits import Limits
from shipems_controller.ship.losses import Network, to_survive
from shipems_controller.ship.setpoint_limits import stoppable_mw
from shipems_controller.ship.ship_arrays import ShipArrays, each_of
from shipems_controller.ship.snapshot import Snapshot
from shipems_controller.ship.topology import TOPOLOGIES_KEPT, Topology
from shipems_controller.ship.zones import zones_for
from shipems_protocol.arrays import Floats

# Room is never more than this share of a unit, or a small one would never charge.
MOST_ROOM = 0.5
# A unit that needs longer than this to reach full charging power is given less of the energy to absorb.
PERIODS_TO_RESPOND = 4


class Reserve(NamedTuple):
    """One value for each storage unit."""

    # Energy above the floor that only vital loads may use.
    reserve_mj: Floats
    # Energy below the ceiling, and charging power, left free for a surplus.
    room_mj: Floats
    room_mw: Floats


def _served_first_mw(vital_mw: float, fixed_mw: float) -> float:
    """What cannot be shed takes its power before any vital load does."""
    return vital_mw + max(fixed_mw, 0.0) if vital_mw > 0 else vital_mw


def _share_of(held_mj: float, needed_mj: float) -> float:
    return min(needed_mj / held_mj, 1.0) if held_mj > 0 and needed_mj > 0 else 0.0


class Reserves:
    """Sizes the reserves for one topology and its limits."""

    def __init__(self, arrays: ShipArrays, topology: Topology, limits: Limits) -> None:
        self._arrays, self._topology = arrays, topology
        generators, stores, island = arrays.generators, arrays.stores, topology.generator_island
        ramp_mw_s = generators.reach_mw / arrays.period_s
        share = topology.shares(island, generators.max_mw * topology.movable)
        # Each generator sheds its share of a lost load L along a ramp: a triangle of (share·L)²/2r.
        triangle = topology.total(island, generators.ramped * share**2 / (2 * ramp_mw_s))
        responding_mw = np.minimum(limits.charge_mw, PERIODS_TO_RESPOND * stores.reach_mw)
        self._room_per_mw2 = triangle[topology.storage_island] * topology.shares(
            topology.storage_island, responding_mw
        )
        self._at_once = topology.shares(
            topology.storage_island, np.minimum(limits.charge_mw, stores.reach_mw)
        )
        step_mw = topology.step_mw[arrays.generator_part]
        self._generator_step_mw = topology.total(island, step_mw)
        self._charging_share = topology.shares(topology.storage_island, limits.charge_mw)
        self._most_room_mj = MOST_ROOM * stores.span_mj
        self._most_room_mw = MOST_ROOM * limits.charge_mw

        by_size = np.argsort(-limits.generator_cap_mw, kind="stable")
        self._survives = topology.generator_online.copy()
        self._survives[by_size[np.unique(island[by_size], return_index=True)[1]]] = False
        self._firm_mw = topology.total(island, limits.generator_cap_mw * self._survives)
        self._firm_ramp_mw_s = np.maximum(topology.total(island, ramp_mw_s * self._survives), 1e-300)
        self._firm_step_mw = topology.total(island, step_mw * self._survives)
        self._find_pockets(limits)
        self._no_reserve = None if arrays.loads.vital.any() else np.zeros(len(stores.ids))

    def _find_pockets(self, limits: Limits) -> None:
        """The zones with storage whose lines and surviving generators might not carry their vital loads."""
        zones, loads = zones_for(self._arrays, self._topology), self._arrays.loads
        cap_mw = zones.generators * limits.generator_cap_mw
        firm_mw = zones.import_mw + cap_mw.sum(1) - cap_mw.max(1, initial=0)
        # Any load may cease to obey, and then takes its power first.
        could_lack = (zones.loads @ loads.rated_mw > firm_mw) & (zones.loads @ loads.vital.any(0))
        pockets = (zones.import_mw > 0) & could_lack & zones.stores.any(1)
        self._pocket_buses, self._pocket_stores = zones.buses[pockets], zones.stores[pockets]
        self._pocket_firm_mw = firm_mw[pockets]

    def of(self, snapshot: Snapshot) -> Reserve:
        topology = self._topology
        # Of the largest load, what the generators could not throw off at once.
        largest_mw = topology.largest(topology.load_island, snapshot.demand_mw) - self._generator_step_mw
        lost_mw = np.maximum(largest_mw, 0.0)[topology.storage_island]
        sudden_mw = np.maximum(lost_mw - topology.island_reach_mw[topology.storage_island], 0.0)
        room_mj = self._room_per_mw2 * (lost_mw * lost_mw)
        if snapshot.fed_back_mj is not None:
            room_mj = np.maximum(room_mj, self.feedback_room_mj(snapshot))
        return Reserve(
            self._reserve_mj(snapshot) if self._no_reserve is None else self._no_reserve,
            np.minimum(room_mj, self._most_room_mj),
            np.minimum(self._at_once * sudden_mw, self._most_room_mw),
        )

    def feedback_room_mj(self, snapshot: Snapshot) -> Floats:
        """Each unit's share of what the loads may feed back."""
        assert snapshot.fed_back_mj is not None
        return np.minimum(
            snapshot.fed_back_mj[self._arrays.stores.bus] * self._charging_share, self._most_room_mj
        )

    def free_mw(self, snapshot: Snapshot) -> Floats:
        """The most that each source can give without touching the reserve."""
        if self._no_reserve is not None:
            return snapshot.high_mw
        arrays, stores, free_mw = self._arrays, self._arrays.stores, snapshot.high_mw.copy()
        units = each_of(snapshot.stored_mj, self._reserve_mj(snapshot), stores.efficiency, stores.reach_mw)
        for at, (mj, reserve_mj, efficiency, reach_mw) in enumerate(units, arrays.storage_part.start):
            most_mw = stoppable_mw(max(mj - reserve_mj, 0.0) * efficiency, reach_mw, arrays.period_s)
            free_mw[at] = min(max(most_mw, snapshot.low_mw[at]), free_mw[at])
        return free_mw

    def _reserve_mj(self, snapshot: Snapshot) -> Floats:
        """What the surviving generators cannot give vital loads, first for ramp and then for size."""
        arrays, topology, reserve_s = self._arrays, self._topology, self._arrays.control.reserve_s
        usable_mj, shares = snapshot.stored_mj * arrays.stores.efficiency, []
        for vital_mw, fixed_mw, held_mj, surviving_mw, firm_mw, step_mw, ramp_mw_s in each_of(
            topology.total(topology.bus_island, snapshot.vital_mw),
            topology.total(topology.bus_island, snapshot.fixed_mw),
            topology.total(topology.storage_island, usable_mj),
            topology.total(
                topology.generator_island, snapshot.source_mw[arrays.generator_part] * self._survives
            ),
            self._firm_mw,
            self._firm_step_mw,
            self._firm_ramp_mw_s,
        ):
            first_mw = _served_first_mw(vital_mw, fixed_mw)
            carried_mw = min(first_mw, firm_mw)
            climb_mw = max(carried_mw - (surviving_mw + step_mw), 0.0)
            climb_s = min(climb_mw / (2 * ramp_mw_s), reserve_s)
            shares.append(_share_of(held_mj, (first_mw - carried_mw) * reserve_s + climb_mw * climb_s))
        share = np.array(shares)[topology.storage_island]
        if len(self._pocket_firm_mw):
            shares = [
                _share_of(held_mj, (_served_first_mw(vital_mw, fixed_mw) - firm_mw) * reserve_s)
                for vital_mw, fixed_mw, held_mj, firm_mw in each_of(
                    self._pocket_buses.dot(snapshot.vital_mw),
                    self._pocket_buses.dot(snapshot.fixed_mw),
                    self._pocket_stores.dot(usable_mj),
                    self._pocket_firm_mw,
                )
            ]
            share = np.maximum(share, (self._pocket_stores.T * shares).max(1))
        if arrays.survives_bus[snapshot.mode]:
            share = np.maximum(share, self._share_for_boards(snapshot))
        return np.asarray(
            np.maximum(
                snapshot.stored_mj * share, np.minimum(snapshot.stored_mj, arrays.stores.vital_only_mj)
            )
        )

    def _share_for_boards(self, snapshot: Snapshot) -> Floats:
        """Of each unit's energy, for the worst of the losses after which it would carry vital loads."""
        arrays, loads = self._arrays, self._arrays.loads
        rows = to_survive(arrays, Network.of(self._topology), (), True)
        two_fed_mw = (snapshot.demand_mw * loads.vital[snapshot.mode])[loads.two_fed]
        vital_mw = rows.demand_mw(snapshot.vital_mw, two_fed_mw)
        vital_mw += rows.buses @ np.maximum(snapshot.fixed_mw, 0) * (vital_mw > 0)
        lack_mw = rows.lack_mw(
            vital_mw, np.concatenate([snapshot.limits.generator_cap_mw, 0 * snapshot.stored_mj])
        )
        held_mj = rows.stores @ (snapshot.stored_mj * arrays.stores.efficiency)
        share = np.minimum(np.maximum(lack_mw * arrays.control.reserve_s, 0.0), held_mj) / np.maximum(
            held_mj, 1e-300
        )
        return np.asarray((share[:, None] * rows.stores).max(0))


@lru_cache(maxsize=TOPOLOGIES_KEPT)
def reserves_for(arrays: ShipArrays, topology: Topology, limits: Limits) -> Reserves:
    return Reserves(arrays, topology, limits)
