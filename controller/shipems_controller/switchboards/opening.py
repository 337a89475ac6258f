"""Takes the flow off a line that is to open, no faster than the sources on each side can follow."""

from dataclasses import replace

import numpy as np

from shipems_controller.scheduling.unloading import UNLOAD_S
from shipems_controller.ship.reserves import reserves_for
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_controller.ship.topology import Topology
from shipems_controller.ship.zones import zones_for

# A line is unloaded below this share of its rating, or of the sources on its weaker side.
UNLOADED = 0.04
# Sources use this share of their ramp for it, which leaves the rest for the load.
PACE = 0.5
# One that has not been unloaded in this time opens as soon as both sides can take the step.
PATIENCE_S = 60.0


class Opening:
    """One line at one instant. `after` is the ship without it. With `sheds`, only vital loads are kept."""

    def __init__(
        self,
        arrays: ShipArrays,
        now: Topology,
        after: Topology,
        snapshot: Snapshot,
        line: int,
        *,
        sheds: bool,
    ) -> None:
        self._arrays, self._now, self._after, self._snapshot, self._line = arrays, now, after, snapshot, line
        self._zones = zones = zones_for(arrays, after)
        # Islands are the first zones, so these are rows too.
        self._sides = after.bus_island[[arrays.lines.from_bus[line], arrays.lines.to_bus[line]]]
        self._splits = bool(self._sides[0] != self._sides[1])
        self._near = zones.buses @ (now.bus_island == now.line_island[line]) > 0
        load_mw = snapshot.demand_mw * np.minimum(snapshot.allowed, snapshot.ceiling)
        fixed_mw = zones.buses @ snapshot.fixed_mw
        self._load_mw = zones.loads @ load_mw + fixed_mw
        self._kept_mw = zones.loads @ (load_mw * (arrays.loads.vital[snapshot.mode] | (not sheds))) + fixed_mw
        self._free_mw = reserves_for(arrays, now, snapshot.limits).free_mw(snapshot)
        injections_mw = snapshot.injections_mw(arrays, snapshot.source_mw, load_mw)
        if self._splits:
            self._flow_mw = float(np.abs(zones.buses[self._sides] @ injections_mw).min())
        else:
            self._flow_mw = abs(float(now.flow_factors[line] @ injections_mw))
        rated_mw = zones.sources[self._sides] @ (arrays.rating_mw * snapshot.online[: len(arrays.rating_mw)])
        self._light_mw = UNLOADED * float(rated_mw.min(where=rated_mw > 0, initial=arrays.lines.max_mw[line]))

    def may_open(self, measured_mw: float, unloading_s: float) -> bool:
        """A line in a loop hands its flow to the others, so it need only be one that they can take."""
        zones, tolerance_mw = self._zones, self._arrays.tolerance_mw
        short_mw = self._kept_mw - zones.sources @ self._free_mw
        surplus_mw = zones.sources @ self._snapshot.low_mw - self._load_mw
        beyond_mw = np.maximum(short_mw, surplus_mw) - zones.import_mw
        light = max(self._flow_mw, abs(measured_mw)) <= self._light_mw
        return bool(beyond_mw[self._near].max() <= tolerance_mw) and (
            light or not self._splits or unloading_s >= PATIENCE_S
        )

    def unloaded(self) -> Snapshot:
        """The snapshot with the line's limit a step below its flow. It binds any policy, by the guard."""
        arrays, snapshot, zones = self._arrays, self._snapshot, self._zones
        if self._shared_across():
            return snapshot
        low_mw, high_mw = (
            np.clip(snapshot.source_mw + way * PACE * arrays.reach_mw, snapshot.low_mw, self._free_mw)
            for way in (-1, 1)
        )
        short_mw = self._kept_mw - zones.sources @ high_mw
        if self._splits:
            least_mw = np.maximum(short_mw, zones.sources @ low_mw - self._load_mw)[self._sides].max()
        else:
            neediest = np.where(self._near, short_mw - zones.import_mw, -np.inf).argmax()
            least_mw = self._flow_mw - PACE * zones.sources[neediest] @ (high_mw - snapshot.source_mw)
        line_mw = snapshot.limits.line_mw.copy()
        step_mw = line_mw[self._line] * arrays.period_s / UNLOAD_S
        wished_mw = max(least_mw + arrays.tolerance_mw, self._flow_mw - step_mw, self._light_mw / 4)
        line_mw[self._line] = min(line_mw[self._line], wished_mw)
        return snapshot._replace(limits=replace(snapshot.limits, line_mw=line_mw))

    def _shared_across(self) -> bool:
        """Whether isochronous sets on both sides decide its flow, so that no setpoint can."""
        if (isochronous := self._snapshot.isochronous) is None:
            return False
        return bool((self._zones.generators[self._sides] @ isochronous).all())
