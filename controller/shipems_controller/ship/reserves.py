"""What storage keeps back in each island, against the loss of the largest load or generator, or of a bus."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from shipems_controller.ship.limits import Limits
from shipems_controller.ship.losses import Network, to_survive
from shipems_controller.ship.setpoint_limits import stoppable_mw
from shipems_controller.ship.ship_arrays import ShipArrays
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
        self._generator_reach_mw = topology.total(island, topology.generator_reach_mw)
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
        largest_mw = np.maximum(
            topology.largest(topology.load_island, snapshot.demand_mw) - self._generator_step_mw, 0
        )
        sudden_mw = np.maximum(largest_mw - self._generator_reach_mw, 0)[topology.storage_island]
        room_mj = self._room_per_mw2 * largest_mw[topology.storage_island] ** 2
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
        arrays, free_mw = self._arrays, snapshot.high_mw.copy()
        above_mj = np.maximum(snapshot.stored_mj - self._reserve_mj(snapshot), 0) * arrays.stores.efficiency
        free_mw[arrays.storage_part] = stoppable_mw(above_mj, arrays.stores.reach_mw, arrays.period_s)
        return np.asarray(np.minimum(np.maximum(free_mw, snapshot.low_mw), snapshot.high_mw))

    def _reserve_mj(self, snapshot: Snapshot) -> Floats:
        """What the surviving generators cannot give vital loads, first for ramp and then for size."""
        arrays, topology, reserve_s = self._arrays, self._topology, self._arrays.control.reserve_s
        vital_mw = topology.total(topology.bus_island, snapshot.vital_mw)
        # What cannot be shed takes its power before any vital load does.
        vital_mw += np.maximum(topology.total(topology.bus_island, snapshot.fixed_mw), 0) * (vital_mw > 0)
        carried_mw = np.minimum(vital_mw, self._firm_mw)
        surviving_mw = snapshot.source_mw[arrays.generator_part] * self._survives
        at_once_mw = topology.total(topology.generator_island, surviving_mw) + self._firm_step_mw
        climb_mw = np.maximum(carried_mw - at_once_mw, 0)
        climb_s = np.minimum(climb_mw / (2 * self._firm_ramp_mw_s), reserve_s)
        needed_mj = (vital_mw - carried_mw) * reserve_s + climb_mw * climb_s
        held_mj = topology.total(topology.storage_island, snapshot.stored_mj * arrays.stores.efficiency)
        share = (np.minimum(needed_mj, held_mj) / np.maximum(held_mj, 1e-300))[topology.storage_island]
        if len(self._pocket_firm_mw):
            vital_mw = self._pocket_buses @ snapshot.vital_mw
            vital_mw += np.maximum(self._pocket_buses @ snapshot.fixed_mw, 0) * (vital_mw > 0)
            needed_mj = (vital_mw - self._pocket_firm_mw).clip(0) * reserve_s
            held_mj = self._pocket_stores @ (snapshot.stored_mj * arrays.stores.efficiency)
            pocket_share = np.minimum(needed_mj, held_mj) / np.maximum(held_mj, 1e-300)
            share = np.maximum(share, (pocket_share[:, None] * self._pocket_stores).max(0))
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
        lack_mw = rows.lack_mw(vital_mw, np.append(snapshot.limits.generator_cap_mw, 0 * snapshot.stored_mj))
        held_mj = rows.stores @ (snapshot.stored_mj * arrays.stores.efficiency)
        share = np.clip(lack_mw * arrays.control.reserve_s, 0, held_mj) / np.maximum(held_mj, 1e-300)
        return np.asarray((share[:, None] * rows.stores).max(0))


@lru_cache(maxsize=TOPOLOGIES_KEPT)
def reserves_for(arrays: ShipArrays, topology: Topology, limits: Limits) -> Reserves:
    return Reserves(arrays, topology, limits)
