"""Consequence analysis: each single loss by name, from the same rows that scheduling keeps safe."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from shipems_controller.ship.losses import Loss, Network, Outages, total_lack_mw
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Floats

# On a ship with more buses, lines and buses are studied in each step only where they must be survived.
FEW_BUSES = 8
KEPT = 8


class Consequence(NamedTuple):
    """What vital loads have after a loss, once the sources have ramped and all other loads are shed."""

    loss: Loss
    # With storage giving all that it can. One of the two is 0.
    lack_mw: float
    spare_mw: float
    # How long storage could keep that up; None if it is not needed.
    endurance_s: float | None
    # Vital loads, by place: those among which the lack is shared, and those that go with a lost bus.
    short: list[int]
    lost: list[int]


@lru_cache(maxsize=KEPT)
def _outages(arrays: ShipArrays, network: Network, live: bytes, beyond_sources: bool) -> Outages:
    online, sets = np.frombuffer(live, bool), arrays.generator_part.stop
    losses = [Loss("nothing")]
    losses += [Loss("generator" if at < sets else "storage", at) for at in np.flatnonzero(online).tolist()]
    if beyond_sources and arrays.bus_count > 1:
        losses += [Loss("line", at) for at, closed in enumerate(network.line_online) if closed]
        losses += [Loss("bus", at) for at in range(arrays.bus_count)]
    return Outages(arrays, [(network, loss) for loss in losses], online)


def must_survive(arrays: ShipArrays, mode: int, loss: Loss) -> bool:
    return loss.kind == "generator" or arrays.survives_bus[mode]


class Consequences:
    """Of the ship as it is, and then of each loss. With `every`, a large ship's lines and buses too."""

    def __init__(
        self, arrays: ShipArrays, topology: Topology, snapshot: Snapshot, *, every: bool = False
    ) -> None:
        self._arrays, self._topology, self._mode = arrays, topology, snapshot.mode
        every = every or arrays.survives_bus[snapshot.mode] or arrays.bus_count <= FEW_BUSES
        live = snapshot.online[: len(arrays.source_ids)].tobytes()
        self._rows = rows = _outages(arrays, Network.of(topology), live, every)
        self.losses, limits = rows.losses, snapshot.limits
        self._vital_mw = vital_mw = snapshot.demand_mw * arrays.loads.vital[snapshot.mode]
        bus_mw = np.bincount(topology.load_bus, vital_mw, arrays.bus_count).astype(float)
        demand_mw = rows.demand_mw(bus_mw, vital_mw[arrays.loads.two_fed])
        # What is dark already is no consequence of the next loss.
        lit = rows.buses @ ~topology.dark[topology.bus_island] > 0
        self._asks = (demand_mw > arrays.tolerance_mw) & (lit | (rows.case == 0))
        # What cannot be shed takes its power before any vital load does.
        demand_mw = (demand_mw + rows.buses @ np.maximum(snapshot.fixed_mw, 0)) * self._asks
        # A set that takes no orders is good for what it gives now.
        cap_mw = np.where(
            snapshot.uncontrolled, snapshot.source_mw[arrays.generator_part], limits.generator_cap_mw
        )
        needed_mw = rows.lack_mw(demand_mw, np.append(cap_mw, np.zeros_like(limits.discharge_mw)))
        # Rows by units. One that a loss leaves to hold the bus keeps a generator's margin.
        alone = (rows.generators @ topology.generator_online + rows.import_mw == 0)[:, None]
        margin = np.where(alone & ~topology.storage_alone, arrays.control.generator_load_limit, 1.0)
        energy_mj = snapshot.stored_mj * arrays.stores.efficiency
        power_mw = rows.stores * margin * np.minimum(limits.discharge_mw, energy_mj / arrays.period_s)
        self._lack_mw = needed_mw - power_mw.sum(1)
        self._lack_mw[np.abs(self._lack_mw) <= arrays.tolerance_mw] = 0
        drawn_mw = np.minimum(needed_mw, power_mw.sum(1))
        self._lasts_s = _lasts_s(drawn_mw * (drawn_mw > arrays.tolerance_mw), power_mw, energy_mj)

    def of(self, case: int) -> Consequence:
        """`case` is a place in `losses`."""
        rows, loads, topology = self._rows, self._arrays.loads, self._topology
        here = np.flatnonzero((rows.case == case) & self._asks)
        lack_mw, lasts_s = self._lack_mw[here], float(self._lasts_s[here].min(initial=np.inf))
        inside = rows.buses[here][:, topology.load_bus]
        inside[:, loads.two_fed] += rows.moved[here]
        inside, asking = inside > 0, self._vital_mw > 0
        return Consequence(
            self.losses[case],
            total_lack_mw(rows.buses[here], lack_mw),
            float(max(-lack_mw.max(), 0)) if len(here) else 0.0,
            lasts_s if lasts_s < np.inf else None,
            np.flatnonzero(inside[lack_mw > 0].any(0) & asking).tolist(),
            np.flatnonzero(~inside.any(0) & asking).tolist() if self.losses[case].kind == "bus" else [],
        )

    def worst(self, *, to_survive: bool = False) -> Consequence | None:
        """The largest lack, or else the shortest endurance, or else the least to spare.

        None if no vital load asks for power, or there is nothing to lose.
        """
        rows, counted = self._rows, self._asks & (self._rows.case > 0)
        if to_survive:
            counted &= np.array([must_survive(self._arrays, self._mode, loss) for loss in self.losses])[
                rows.case
            ]
        if not counted.any():
            return None
        if (short := counted & (self._lack_mw > 0)).any():
            cases = np.unique(rows.case[short]).tolist()
            each = (short & (rows.case == case) for case in cases)
            lacks_mw = [total_lack_mw(rows.buses[here], self._lack_mw[here]) for here in each]
            return self.of(cases[int(np.argmax(lacks_mw))])
        order = np.lexsort((-self._lack_mw, self._lasts_s, ~counted))
        return self.of(int(rows.case[order[0]]))


def _lasts_s(drawn_mw: Floats, power_mw: Floats, energy_mj: Floats) -> Floats:
    """How long each row's units can give this much together; infinite where it is nothing.

    Units that would outlast the others even at full power give that, and the rest share what is left.
    """
    if power_mw.shape[1] < 2 or not drawn_mw.any():
        lasts_s = np.full(len(drawn_mw), np.inf)
        np.divide(energy_mj.sum(), drawn_mw, out=lasts_s, where=drawn_mw > 0)
        return lasts_s
    own_s = np.divide(energy_mj, power_mw, out=np.zeros_like(power_mw), where=power_mw > 0)
    order = np.arange(len(own_s))[:, None], np.argsort(-own_s, axis=1)
    power_mw, held_mj = power_mw[order], (own_s * power_mw)[order]
    left_mw = drawn_mw[:, None] - (power_mw.cumsum(1) - power_mw)
    left_mj = held_mj[:, ::-1].cumsum(1)[:, ::-1]
    return np.asarray(
        np.divide(left_mj, left_mw, out=np.full_like(left_mj, np.inf), where=left_mw > 1e-9).min(1)
    )
