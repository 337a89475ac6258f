"""Closes a vital load's breaker when the step is too large for the sources' ramps ever to take.

A generator cannot ramp up with nothing to feed, so such a load would stay dark beside it for good. As
aboard, the governors must take the step. The policy is shown a demand that grows as fast as it can follow.
"""

from typing import ClassVar

import numpy as np

from shipems_controller.memory import Remembering, Remembers
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Flags, Floats

# The largest shortfall that is risked, as a share of the island's running generators' rating.
MOST_BLOCK = 1 / 3
# The policy has this long to show progress in another way, such as by ramping up into storage.
PATIENCE_S = 2.0


class BlockLoading(Remembering):
    """One load at a time."""

    REMEMBERS: ClassVar[Remembers] = {
        "closing_to": ("_closing_to", "loads"),
        "stalled_s": ("_stalled_s", "whole"),
        "best_mw": ("_best_mw", "whole"),
    }

    def __init__(self, arrays: ShipArrays) -> None:
        self._arrays = arrays
        self._breakers = arrays.loads.vital & arrays.loads.stepped
        # The load that is being picked up, and the fraction that it is going to.
        self._closing: tuple[int, float] | None = None
        self._stalled_s, self._best_mw = 0.0, -np.inf

    @property
    def _closing_to(self) -> Floats:
        levels = np.zeros(len(self._arrays.loads.ids))
        if self._closing:
            levels[self._closing[0]] = self._closing[1]
        return levels

    @_closing_to.setter
    def _closing_to(self, levels: Floats) -> None:
        self._closing = (int(levels.argmax()), float(levels.max())) if levels.any() else None

    def shape(self, topology: Topology, snapshot: Snapshot) -> Snapshot:
        """What the policy should plan for: the snapshot itself, unless a load is being picked up."""
        if self._closing is None:
            self._closing = self._stranded(topology, snapshot)
        if self._closing is None:
            return snapshot
        load, level = self._closing
        short_mw = self._short_mw(topology, snapshot, load, level)
        if not short_mw:
            self._closing = None
            return snapshot
        demand_mw, ceiling = snapshot.demand_mw.copy(), snapshot.ceiling.copy()
        demand_mw[load] -= (short_mw + self._arrays.tolerance_mw) / level
        ceiling[load] = level
        return snapshot._replace(demand_mw=demand_mw, ceiling=ceiling)

    def _stranded(self, topology: Topology, snapshot: Snapshot) -> tuple[int, float] | None:
        arrays = self._arrays
        waiting = np.flatnonzero(self._breakers[snapshot.mode] & (snapshot.allowed < snapshot.ceiling))
        if not len(waiting):
            self._stalled_s, self._best_mw = 0.0, -np.inf
            return None
        here = np.isin(topology.generator_island, topology.load_island[waiting])
        reached_mw = float(snapshot.source_mw[arrays.generator_part][here].sum())
        if reached_mw > self._best_mw + topology.generator_reach_mw[here].sum() / 2:
            self._stalled_s, self._best_mw = 0.0, reached_mw
        self._stalled_s += arrays.period_s
        if self._stalled_s <= PATIENCE_S:
            return None
        levels = arrays.loads.nearest_level(snapshot.allowed + arrays.loads.step_fraction)
        for load in waiting[np.argsort(-arrays.loads.weight[snapshot.mode, waiting], kind="stable")].tolist():
            if self._short_mw(topology, snapshot, load, levels[load]):
                self._stalled_s, self._best_mw = 0.0, -np.inf
                return load, float(levels[load])
        return None

    def _short_mw(self, topology: Topology, snapshot: Snapshot, load: int, level: float) -> float:
        """What the sources cannot yet reach with the load on; 0 if they can, or if it is not safe to try."""
        arrays, island = self._arrays, topology.load_island[load]
        vital = arrays.loads.vital[snapshot.mode] & (topology.load_island == island)
        vital_mw = snapshot.demand_mw * np.where(arrays.loads.stepped, snapshot.allowed, 1) * vital
        vital_mw[load] = snapshot.demand_mw[load] * level
        short_mw = float(
            vital_mw.sum()
            + snapshot.fixed_mw[topology.bus_island == island].sum()
            - snapshot.high_mw[topology.source_island == island].sum()
        )
        running = topology.movable & (topology.generator_island == island)
        most_mw = min(
            MOST_BLOCK * arrays.generators.max_mw[running].sum(), vital_mw[load] - arrays.tolerance_mw
        )
        if not (vital[load] and level <= snapshot.ceiling[load] and 0 < short_mw <= most_mw):
            return 0.0
        return short_mw if self._can_carry(topology, snapshot, vital_mw, running) else 0.0

    def _can_carry(self, topology: Topology, snapshot: Snapshot, load_mw: Floats, running: Flags) -> bool:
        """Whether these generators and the lines could carry the loads for good."""
        arrays, cap_mw = self._arrays, snapshot.limits.generator_cap_mw * running
        loading = load_mw.sum() / max(cap_mw.sum(), arrays.tolerance_mw)
        source_mw = np.append(cap_mw * loading, np.zeros(len(arrays.stores.ids)))
        flow_mw = topology.flow_factors @ arrays.by_bus(source_mw, load_mw)
        return bool(loading <= 1 and (np.abs(flow_mw) <= snapshot.limits.line_mw).all())
