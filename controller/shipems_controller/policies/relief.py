"""How `rules` brings overloaded lines back within their limits."""

from dataclasses import dataclass

import numpy as np

from shipems_controller.ship.merit_order import fill_in_order
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Floats, Integers

# A move that relieves a line by less than this share of its size is not worth making.
LEAST_EFFECT = 0.02
# Bounds the time taken, whatever the network.
MOST_MOVES = 100
# Relieving a line a little more than it needs saves many ever smaller moves.
OVERSHOOT = 0.002
# The most of a line's limit that is kept free in case a load stops.
MOST_MARGIN = 0.3


@dataclass
class Relief:
    """Each move adds supply ahead of the worst line and takes as much away behind it. Works in place."""

    arrays: ShipArrays
    topology: Topology
    snapshot: Snapshot
    worth: Floats
    source_mw: Floats
    load_mw: Floats
    # What each source can give without touching the reserve.
    free_mw: Floats

    def __post_init__(self) -> None:
        self._tolerance_mw = self.arrays.tolerance_mw / 10
        self._step_mw = self.snapshot.demand_mw * self.arrays.loads.step_fraction
        self._wanted_mw = self.snapshot.demand_mw * self.snapshot.ceiling
        # By bus: what is left to the governors there.
        self._surplus_mw = np.zeros(self.arrays.bus_count)

    def relieve_lines(self, *, margin: bool = True) -> None:
        """First with a `margin`, which is not worth the reserve or a vital load, and then to the limits."""
        topology = self.topology
        # How much of a MW put in at each bus loads each line, forward and then backward.
        push = np.concatenate([topology.flow_factors, -topology.flow_factors])
        island, max_mw = np.tile(topology.line_island, 2), np.tile(self.snapshot.limits.line_mw, 2)
        inside = topology.bus_island == island[:, None]
        if margin:
            effect = (push - np.where(inside, push, np.inf).min(1, keepdims=True)) * inside
            margin_mw = np.minimum((effect * self._stranded_mw()).max(1), MOST_MARGIN * max_mw)
            # A line that is being unloaded could still carry its rating.
            margin_mw *= max_mw == np.tile(self.arrays.lines.max_mw, 2)
            self._at_any_cost = False
            self._keep_within(push * inside, max_mw - margin_mw, island)
        self._at_any_cost = True
        self._keep_within(push * inside, max_mw, island)

    def _stranded_mw(self) -> Floats:
        """At each bus, the power that must leave by line if its largest switched load stops."""
        arrays, largest_mw = self.arrays, np.zeros(self.arrays.bus_count)
        np.maximum.at(largest_mw, self.topology.load_bus, self.load_mw * arrays.loads.stepped)
        reach_mw = np.concatenate(
            [self.topology.generator_reach_mw, arrays.stores.reach_mw * self.topology.storage_online]
        )
        return np.maximum(largest_mw - np.bincount(arrays.source_bus, reach_mw, arrays.bus_count), 0)

    def _keep_within(self, push: Floats, limit_mw: Floats, island: Integers) -> None:
        visits, hopeless = np.zeros(len(push)), np.zeros(len(push), bool)
        for _ in range(MOST_MOVES):
            injections_mw = self.snapshot.injections_mw(self.arrays, self.source_mw, self.load_mw)
            excess_mw = (push @ (injections_mw - self._surplus_mw) - limit_mw) * ~hopeless
            line = int(excess_mw.argmax())
            if excess_mw[line] <= self._tolerance_mw:
                return
            visits[line] += 1
            # Two lines could pass an overload back and forth, so every other move relieves them together.
            weights = visits * (island == island[line]) * ~hopeless
            choices = [push[line]] if visits[line] % 2 else [weights @ push / weights.sum(), push[line]]
            inside = self.topology.bus_island == island[line]
            wanted_mw = excess_mw[line] + OVERSHOOT * limit_mw[line]
            hopeless[line] = not any(self._move(np.where(inside, way, np.nan), wanted_mw) for way in choices)
            if hopeless[line] and self._at_any_cost:
                # Governors take up a surplus, but a line that stays overloaded trips.
                hopeless[line] = not self._move(np.where(inside, push[line], np.nan), wanted_mw, spill=True)

    def _move(self, push: Floats, excess_mw: float, *, spill: bool = False) -> bool:
        """Whether anything could be done. To `spill` is to leave a surplus if need be."""
        arrays, tolerance_mw = self.arrays, self._tolerance_mw
        can_fall_mw, shed_mw = self.source_mw - self.snapshot.low_mw, self._wanted_mw - self.load_mw
        smooth_mw = arrays.by_bus(can_fall_mw, -shed_mw * ~arrays.loads.stepped, self.topology.load_bus)
        takers = np.flatnonzero(
            (arrays.by_bus(can_fall_mw, -shed_mw, self.topology.load_bus) > tolerance_mw) & ~np.isnan(push)
        )
        if not len(takers):
            return False
        takers = takers[np.argsort(-push[takers], kind="stable")]
        behind = takers[0]
        least_mw, most_mw = 0.0, smooth_mw[behind]
        if most_mw <= tolerance_mw:
            waiting = (self.topology.load_bus == behind) & (shed_mw > tolerance_mw) & arrays.loads.stepped
            least_mw, most_mw = self._step_mw[waiting].min(initial=np.inf), shed_mw[waiting].sum()
        before = self.source_mw.copy(), self.load_mw.copy()
        left_mw = moved_mw = self._supply(np.nan_to_num(push[behind] - push), excess_mw, least_mw, most_mw)
        for bus in takers.tolist():
            left_mw = self._take(bus, left_mw)
        if left_mw > tolerance_mw:
            # A whole step is more than the sources can give up.
            if not spill:
                self.source_mw[:], self.load_mw[:] = before
                return False
            self._surplus_mw[behind] += left_mw
        return moved_mw > tolerance_mw

    def _supply(self, effect: Floats, excess_mw: float, least_mw: float, most_mw: float) -> float:
        """Free power ahead of the line: from a source, or else plain loads, the reserve, and vital loads."""
        arrays, source_mw, load_mw = self.arrays, self.source_mw, self.load_mw
        source_effect, load_effect = effect[arrays.source_bus], effect[self.topology.load_bus]
        sheddable = np.flatnonzero((load_effect > LEAST_EFFECT) & (load_mw > self._tolerance_mw))
        sheddable = sheddable[np.argsort(self.worth[sheddable] / load_effect[sheddable], kind="stable")]
        plain = sheddable[~arrays.loads.vital[self.snapshot.mode, sheddable]]
        last_resort = self._at_any_cost and not len(plain)
        can_rise_mw = (self.snapshot.high_mw if last_resort else self.free_mw) - source_mw
        rising = np.flatnonzero(
            (source_effect > LEAST_EFFECT) & (can_rise_mw > max(least_mw, self._tolerance_mw))
        )
        if len(rising):
            up = rising[source_effect[rising].argmax()]
            raised_mw = min(max(excess_mw / source_effect[up], least_mw), can_rise_mw[up], most_mw)
            source_mw[up] += raised_mw
            return float(raised_mw)
        freed_mw = 0.0
        for load in sheddable if last_resort else plain:
            cut_mw = min(max(excess_mw / load_effect[load], least_mw - freed_mw), most_mw - freed_mw)
            if cut_mw <= self._tolerance_mw:
                break
            if step_mw := self._step_mw[load]:
                cut_mw = np.ceil(cut_mw / step_mw - 1e-9) * step_mw
            cut_mw = min(cut_mw, load_mw[load])
            load_mw[load] -= cut_mw
            freed_mw += cut_mw
            excess_mw -= cut_mw * load_effect[load]
        return freed_mw

    def _take(self, bus: int, power_mw: float) -> float:
        """Restore shed loads on a bus, and then turn its sources down. Returns the power that is left."""
        if power_mw <= 0:
            return power_mw
        shed_mw = self._wanted_mw - self.load_mw
        loads = np.flatnonzero((self.topology.load_bus == bus) & (shed_mw > self._tolerance_mw))
        loads = loads[np.argsort(-self.worth[loads], kind="stable")]
        restored_mw = fill_in_order(power_mw, loads, shed_mw, self._step_mw)
        self.load_mw[loads] += restored_mw
        power_mw -= restored_mw.sum()
        for source in np.flatnonzero(self.arrays.source_bus == bus):
            taken_mw = max(min(power_mw, self.source_mw[source] - self.snapshot.low_mw[source]), 0)
            self.source_mw[source] -= taken_mw
            power_mw -= taken_mw
        return float(power_mw)
