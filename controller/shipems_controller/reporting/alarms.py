"""What is wrong with the plant, as one decision found it."""

from collections.abc import Iterator

import numpy as np

from shipems_controller.alerts.findings import Finding, found
from shipems_controller.dispatch.decision import Decision
from shipems_controller.ship.ship_arrays import ShipArrays, each_of
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Flags, Floats
from shipems_protocol.ship.units import units_of

# Meter noise about a limit is no alarm.
OVER = 1.02
SOC_MARGIN = 0.01


class PlantChecks:
    """They run in every step, so each asks first, in as few operations as it can, whether all is well."""

    def __init__(self, arrays: ShipArrays) -> None:
        self._arrays, stores = arrays, arrays.stores
        self._generator_mw, self._line_mw = (
            (OVER * part.max_mw).tolist() for part in (arrays.generators, arrays.lines)
        )
        self._soc_limits = list(each_of(stores.soc_min - SOC_MARGIN, stores.soc_max + SOC_MARGIN))
        self._switched_ids = [*arrays.source_ids, *arrays.lines.ids]
        ends = zip(arrays.lines.from_bus.tolist(), arrays.lines.to_bus.tolist(), strict=True)
        self._buses_of = [*([bus] for bus in arrays.source_bus.tolist()), *map(list, ends)]

    def dark(self, topology: Topology) -> Iterator[Finding]:
        if any(topology.dark.tolist()):
            yield from found("dark", self._arrays.ship.buses, topology.dark[topology.bus_island])

    def supply(self, decision: Decision, *, stale: bool) -> Iterator[Finding]:
        arrays, snapshot, plan = self._arrays, decision.snapshot, decision.plan
        if np.count_nonzero(short := arrays.loads.vital[snapshot.mode] & (plan.served < 1.0)):
            yield from found("vital_shed", arrays.loads.ids, short & (snapshot.demand_mw > 0))
        verdict = decision.verdict
        # With no telemetry, the balance is that of a guess.
        if verdict.imbalance_mw > 10 * arrays.tolerance_mw and not stale:
            surplus = plan.source_mw.sum() >= snapshot.demand_mw @ plan.served + snapshot.fixed_mw.sum()
            power = units_of(arrays.ship).power(verdict.imbalance_mw)
            text = f"A {'surplus' if surplus else 'shortfall'} of {power} cannot be avoided"
            yield Finding("imbalance", detail=text)
        if verdict.overload_mw:
            yield Finding("limit", detail=f"The command could not keep every limit: {verdict.violation}")

    def limits(self, decision: Decision, source_mw: Floats, line_mw: list[float]) -> Iterator[Finding]:
        arrays = self._arrays
        for name, mw, most_mw in zip(
            arrays.generators.ids, source_mw.tolist(), self._generator_mw, strict=False
        ):
            if mw > most_mw:
                yield Finding("generator_overload", name)
        for name, mw, most_mw in zip(arrays.lines.ids, line_mw, self._line_mw, strict=True):
            if abs(mw) > most_mw:
                yield Finding("line_overload", name)
        for at, soc in enumerate(decision.snapshot.soc.tolist()):
            low, high = self._soc_limits[at]
            if (soc < low or soc > high) and decision.topology.storage_online[at]:
                yield Finding("soc", arrays.stores.ids[at])

    def trips(self, topology: Topology, tripped: list[int], was_online: Flags) -> Iterator[Finding]:
        """`tripped` holds the places of sources and then lines."""
        is_dark = topology.dark[topology.bus_island]
        for at in tripped:
            # When a board fails, all that is on it trips at once.
            dark = [self._arrays.ship.buses[bus] for bus in self._buses_of[at] if is_dark[bus]]
            detail = "has tripped" if was_online[at] else "is not available"
            board = Finding("dark", dark[0]).id if dark else ""
            yield Finding("offline", self._switched_ids[at], detail, common_cause=board)
        lines, island, first = self._arrays.lines, topology.bus_island, self._arrays.line_part.start
        opened = [at - first for at in tripped if at >= first]
        if any(island[lines.from_bus[at]] != island[lines.to_bus[at]] for at in opened):
            islands = "; ".join(map(self._buses, np.arange(topology.island_count)[:, None] == island))
            yield Finding("split", detail=f"{topology.island_count} islands: {islands}")

    def _buses(self, which: Flags) -> str:
        return " + ".join(self._arrays.ship.buses[at] for at in np.flatnonzero(which))
