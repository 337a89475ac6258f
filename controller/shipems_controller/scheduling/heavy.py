"""Heavy consumers ask first, and get no more until the plant can carry all that they ask for."""

from typing import ClassVar

import numpy as np

from shipems_controller.memory import Remembering, Remembers
from shipems_controller.scheduling.contingency import ContingencyCheck
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_protocol.arrays import Flags, Floats

# A switched load that asks for this many times what it had is making a new request.
NEW_REQUEST = 2.0


class HeavyConsumers(Remembering):
    """What each has now follows from the last command, so only its demand at that time is remembered."""

    REMEMBERS: ClassVar[Remembers] = {"demand_mw": ("_demand_mw", "loads")}

    def __init__(self, arrays: ShipArrays) -> None:
        self._arrays = arrays
        self._heavy = np.array([load.heavy for load in arrays.ship.loads], bool)
        self._demand_mw = np.full(len(self._heavy), np.nan)
        # Those that wait, and the demand that sets should be started for.
        self.waiting, self.asked_mw = np.zeros_like(self._heavy), np.zeros(len(self._heavy))

    def shape(
        self,
        snapshot: Snapshot,
        contingency: ContingencyCheck,
        running: Flags,
        usable: Flags,
        disobedient: Flags,
    ) -> Snapshot:
        """The snapshot with their ceilings. `usable` is the sets that run or could."""
        arrays, loads, zones = self._arrays, self._arrays.loads, contingency.zones
        demand_mw, ceiling = snapshot.demand_mw, snapshot.ceiling.copy()
        # On joining a ship that is under way, what draws power has been let in.
        before_mw = np.where(np.isnan(self._demand_mw), demand_mw * (snapshot.time_s > 0), self._demand_mw)
        had_mw = np.minimum(before_mw * snapshot.allowed, demand_mw) * self._heavy
        self._demand_mw = np.where(disobedient, before_mw, demand_mw)
        self.asked_mw, self.waiting = demand_mw.copy(), np.zeros_like(self._heavy)
        # One that is slow to run up shows no demand here, but still asks, and keeps what it has.
        idle = self._heavy & (demand_mw <= arrays.tolerance_mw)
        ceiling[idle] = np.minimum(ceiling, snapshot.allowed * disobedient)[idle]
        load_mw = np.where(self._heavy, had_mw, demand_mw * ceiling)
        vital = loads.vital[snapshot.mode]
        asking = np.flatnonzero(self._heavy & (demand_mw * ceiling > had_mw + arrays.tolerance_mw))
        for at in asking[np.lexsort((-loads.weight[snapshot.mode, asking], ~vital[asking]))].tolist():
            inside = zones.loads[:, at]
            load_mw[at] = demand_mw[at] * ceiling[at]
            possible = (
                self._spare_mw(snapshot, contingency, contingency.supply_mw(usable), load_mw)[inside].min()
                >= 0
            )
            # If no start could make room for a vital one, lesser loads have to.
            counted_mw = load_mw * vital if vital[at] and not possible else load_mw
            if (
                self._spare_mw(snapshot, contingency, contingency.supply_mw(running), counted_mw)[
                    inside
                ].min()
                < 0
            ):
                most = self._held(at, had_mw[at] / demand_mw[at], snapshot.allowed[at])
                self.waiting[at] = most < ceiling[at]
                ceiling[at] = min(ceiling[at], most)
                if not possible and not vital[at]:
                    self.asked_mw[at] *= ceiling[at]
            elif not loads.stepped[at]:
                # It comes up as fast as the sources do, and so displaces nothing.
                reach_mw = zones.buses @ np.bincount(arrays.source_bus, snapshot.high_mw, arrays.bus_count)
                short_mw = -self._spare_mw(snapshot, contingency, reach_mw + zones.import_mw, counted_mw)[
                    inside
                ].min()
                if short_mw > 0 and not vital[at]:
                    ceiling[at] = (
                        max(load_mw[at] - short_mw - 2 * arrays.tolerance_mw, had_mw[at]) / demand_mw[at]
                    )
            load_mw[at] = demand_mw[at] * ceiling[at]
        return snapshot._replace(ceiling=ceiling)

    def held_as(self, expected: Snapshot, last: Snapshot) -> Snapshot:
        """The next step's snapshot, if they are held as in the last."""
        return expected._replace(ceiling=np.where(self._heavy, last.ceiling, expected.ceiling))

    def _held(self, load: int, share_had: float, allowed: float) -> float:
        if self._arrays.loads.stepped[load]:
            return allowed if share_had * NEW_REQUEST >= allowed else 0.0
        return share_had

    def _spare_mw(
        self, snapshot: Snapshot, contingency: ContingencyCheck, supply_mw: Floats, load_mw: Floats
    ) -> Floats:
        arrays = self._arrays
        bus_mw = (
            np.bincount(arrays.loads.bus_on(snapshot.alternate), load_mw, arrays.bus_count)
            + snapshot.fixed_mw
        )
        return np.asarray(supply_mw - contingency.zones.buses @ bus_mw + arrays.tolerance_mw)
