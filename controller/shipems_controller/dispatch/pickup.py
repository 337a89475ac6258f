"""Closes a load's breaker when there is power for it, but its step is more than the sources can reach.

A generator cannot ramp up with nothing to feed, so such a load would stay dark beside it for good. As aboard,
the drives give way for a moment, and the governors take whatever is left of the step.
"""

from typing import ClassVar

import numpy as np

from shipems_controller.memory import Remembering, Remembers
from shipems_controller.safety.fast_shedding import governors_mw
from shipems_controller.ship.reserves import reserves_for
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Flags, Floats

# The policy has this long to show progress in another way, such as by ramping up into storage.
PATIENCE_S = 2.0
# A policy that would rather leave the load off is not shown it again for this long.
DECLINED_S = 30.0


class Pickup(Remembering):
    """One load at a time."""

    REMEMBERS: ClassVar[Remembers] = {
        "closing_to": ("_closing_to", "loads"),
        "stalled_s": ("_stalled_s", "whole"),
        "best_mw": ("_best_mw", "whole"),
    }

    def __init__(self, arrays: ShipArrays) -> None:
        self._arrays, self._vital_breakers = arrays, arrays.loads.vital & arrays.loads.stepped
        self._has_vital_breakers = self._vital_breakers.any(1).tolist()
        # The fraction that the load being picked up is going to; 0 for every other.
        self._closing_to: Floats = np.zeros(len(arrays.loads.ids))
        self._stalled_s, self._best_mw = 0.0, -np.inf

    @property
    def closing(self) -> bool:
        return bool(np.count_nonzero(self._closing_to))

    @property
    def busy(self) -> bool:
        """Whether a load is being picked up, or waits for it."""
        return self._stalled_s > 0 or self.closing

    def shape(self, topology: Topology, snapshot: Snapshot) -> Snapshot:
        """What the policy should plan for: the snapshot itself, unless a load is being picked up."""
        if self.closing:
            load, level = int(self._closing_to.argmax()), float(self._closing_to.max())
            if snapshot.allowed[load] < level:
                self._stalled_s = -DECLINED_S
            elif shown := self._with_room_for(topology, snapshot, load, level):
                return shown
            self._closing_to[:] = 0
        return self._keep_closed(topology, snapshot) or self._begin(topology, snapshot) or snapshot

    def _keep_closed(self, topology: Topology, snapshot: Snapshot) -> Snapshot | None:
        """A vital breaker is not opened for want of ramp, only to be picked up again."""
        if not self._has_vital_breakers[snapshot.mode]:
            return None
        breaker_mw = snapshot.demand_mw * snapshot.allowed * self._vital_breakers[snapshot.mode]
        short = topology.total(topology.load_island, breaker_mw) > topology.total(
            topology.source_island, snapshot.high_mw
        )
        if not np.count_nonzero(short):
            return None
        load = int((breaker_mw * short[topology.load_island]).argmax())
        return self._with_room_for(topology, snapshot, load, float(snapshot.allowed[load]))

    def _begin(self, topology: Topology, snapshot: Snapshot) -> Snapshot | None:
        arrays, loads, mode = self._arrays, self._arrays.loads, snapshot.mode
        waiting = ((snapshot.allowed < snapshot.ceiling) & loads.stepped).nonzero()[0]
        if len(waiting):
            waiting = waiting[self._might_fit(topology, snapshot)[waiting]]
        if not len(waiting):
            self._stalled_s, self._best_mw = 0.0, -np.inf
            return None
        islands = np.bincount(topology.load_island[waiting], minlength=topology.island_count)
        here = islands[topology.generator_island] > 0
        reached_mw = float(snapshot.source_mw[arrays.generator_part][here].sum())
        if reached_mw > self._best_mw + topology.generator_reach_mw[here].sum() / 2:
            self._stalled_s, self._best_mw = min(self._stalled_s, 0.0), reached_mw
        self._stalled_s += arrays.period_s
        if self._stalled_s <= PATIENCE_S:
            return None
        self._stalled_s = arrays.period_s
        levels = loads.nearest_level(snapshot.allowed + loads.step_fraction)
        for load in waiting[np.lexsort((-loads.weight[mode, waiting], ~loads.vital[mode, waiting]))].tolist():
            if shown := self._with_room_for(topology, snapshot, load, float(levels[load])):
                self._closing_to[load], self._stalled_s, self._best_mw = levels[load], 0.0, -np.inf
                return shown
        return None

    def _might_fit(self, topology: Topology, snapshot: Snapshot) -> Flags:
        """A vital load can displace others. Any other needs generation that is standing idle."""
        loads = self._arrays.loads
        idle_mw = snapshot.limits.generator_cap_mw - snapshot.source_mw[self._arrays.generator_part]
        idle_mw = topology.total(topology.generator_island, idle_mw)[topology.load_island]
        return np.asarray(loads.vital[snapshot.mode] | (snapshot.demand_mw * loads.step_fraction < idle_mw))

    def _with_room_for(
        self, topology: Topology, snapshot: Snapshot, load: int, level: float
    ) -> Snapshot | None:
        """None if the sources can reach the load by themselves, or if it is not safe to try."""
        arrays, loads, island = self._arrays, self._arrays.loads, topology.load_island[load]
        here, vital = topology.load_island == island, loads.vital[snapshot.mode]
        if level > snapshot.ceiling[load] or not (vital[load] or snapshot.energy_price is None):
            return None
        held = loads.stepped & here
        if not vital[load]:
            # A vital breaker that the sources can reach does not wait behind it.
            room_mw = snapshot.high_mw @ (topology.source_island == island)
            room_mw -= (snapshot.demand_mw * snapshot.allowed) @ (vital & here)
            held &= ~(vital & (snapshot.demand_mw * loads.step_fraction <= room_mw))
        ceiling = np.where(held, np.minimum(snapshot.allowed, snapshot.ceiling), snapshot.ceiling)
        ceiling[load] = level
        # The policy itself sheds all others for a vital load.
        load_mw = snapshot.demand_mw * ceiling * here * (vital | ~vital[load])
        reach_mw = (
            snapshot.high_mw
            if vital[load]
            else reserves_for(arrays, topology, snapshot.limits).free_mw(snapshot)
        )
        short_mw = -snapshot.injections_mw(arrays, reach_mw, load_mw)[topology.bus_island == island].sum()
        running = topology.movable & (topology.generator_island == island)
        # A set that is ordered out stays for a vital load alone.
        running[list(snapshot.withdrawn)] &= vital[load]
        if short_mw <= 0 or not self._can_carry(topology, snapshot, load_mw, running):
            return None
        short_mw += arrays.tolerance_mw
        drives = here & ~loads.stepped & (vital == vital[load])
        drives_mw = float(load_mw[drives].sum())
        block_mw = max(short_mw - drives_mw, 0)
        if block_mw > min(governors_mw(arrays, topology, snapshot) @ running, load_mw[load]):
            return None
        ceiling[drives] *= 1 - (short_mw - block_mw) / max(drives_mw, arrays.tolerance_mw)
        demand_mw = snapshot.demand_mw.copy()
        demand_mw[load] -= block_mw / level
        return snapshot._replace(demand_mw=demand_mw, ceiling=ceiling.clip(0))

    def _can_carry(self, topology: Topology, snapshot: Snapshot, load_mw: Floats, running: Flags) -> bool:
        """Whether these generators and the lines could carry the loads for good."""
        arrays, cap_mw = self._arrays, snapshot.limits.generator_cap_mw * running
        fixed_mw = snapshot.fixed_mw * np.isin(topology.bus_island, topology.generator_island[running])
        loading = (load_mw.sum() + fixed_mw.sum()) / max(cap_mw.sum(), arrays.tolerance_mw)
        source_mw = np.append(cap_mw * loading, np.zeros(len(arrays.stores.ids)))
        flow_mw = topology.flow_factors @ (arrays.by_bus(source_mw, load_mw, topology.load_bus) - fixed_mw)
        return bool(loading <= 1 and (np.abs(flow_mw) <= snapshot.limits.line_mw).all())
