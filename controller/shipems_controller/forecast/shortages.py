"""What stored energy is worth when nothing says how long a shortage will last.

The price rises geometrically as storage empties, as in online knapsack and airline seat protection, toward a
share of the worth of the load that would be cut once it is empty. The deeper that shortages have lately been,
the sooner it rises.
"""

import math
from typing import ClassVar

import numpy as np

from shipems_controller.memory import Remembering, Remembers
from shipems_controller.ship.prices import Prices
from shipems_controller.ship.reserves import reserves_for
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Flags, Floats

# Of the worth of the load that the energy is kept for. Cutting a load nearly as good risks much for little.
MOST_PRICE = 0.35
# The price falls by a factor of e over this share of storage: before any shortage has been deep, and after
# one that would just have emptied it.
FIRST_SPREAD, LEARNED_SPREAD = 0.2, 0.32
# A shortage that storage could carry teaches little, and one that it could not teaches much.
LEARNING_POWER = 5
# In storage's own size. A deeper shortage teaches no more.
DEEPEST = 1.45
# Above this share of storage there is no price.
AMPLE = 0.9
# Between shortages, what the spare power will have stored in this many horizons counts as stored.
RESPITE_HORIZONS = 2.5
# A shortage's depth is remembered for this many horizons. Its return is feared for this many of its lengths.
MEMORY_HORIZONS, FEARED_LENGTHS = 120, 3.0
FORGOTTEN = 0.05


class Shortages(Remembering):
    """Each bus holds its island's figures, so that they outlast a split."""

    REMEMBERS: ClassVar[Remembers] = {
        "peak_mw": ("peak_mw", "loads"),
        "owed_mj": ("_owed_mj", "buses"),
        "deepest_mj": ("_deepest_mj", "buses"),
        "fear": ("_fear", "buses"),
        "price": ("price", "buses"),
    }

    def __init__(self, arrays: ShipArrays, every_s: float) -> None:
        self._arrays, self._every_s = arrays, every_s
        self._prices = Prices(arrays, arrays.control.horizon_steps)
        self._horizon_s = arrays.control.horizon_steps * arrays.period_s
        # Demand at the height of the last shortage.
        self.peak_mw = np.zeros(len(arrays.loads.ids))
        # What a store without limit would be down by, now and at most.
        self._owed_mj, self._deepest_mj = np.zeros(arrays.bus_count), np.zeros(arrays.bus_count)
        # 1 in a shortage, and fading after it.
        self._fear = np.zeros(arrays.bus_count)
        # In the units of `Prices`.
        self.price = np.zeros(arrays.bus_count)

    @property
    def feared(self) -> bool:
        return bool(self._fear.any())

    def update(self, topology: Topology, snapshot: Snapshot, standby_mw: Floats, looks: int = 1) -> None:
        """`standby_mw` is what each generator that is stopped could give once started."""
        supply_mw = topology.total(topology.generator_island, snapshot.limits.generator_cap_mw + standby_mw)
        supply_mw -= topology.total(topology.bus_island, snapshot.fixed_mw)
        short_mw = topology.total(topology.load_island, snapshot.demand_mw) - supply_mw
        span_s = looks * self._every_s
        self._deepest_mj *= math.exp(-span_s / (MEMORY_HORIZONS * self._horizon_s))
        if not (self.feared or (short_mw > 0).any()):
            self._owed_mj[:] = 0
            return
        stores = self._arrays.stores
        reserve = reserves_for(self._arrays, topology, snapshot.limits).of(snapshot)
        usable = stores.efficiency * (snapshot.limits.discharge_mw > 0)
        size_mj, free_mj = (
            topology.total(topology.storage_island, np.maximum(mj - reserve.reserve_mj, 0) * usable)
            for mj in (stores.span_mj - reserve.room_mj, snapshot.stored_mj)
        )
        charge_mw = topology.total(topology.storage_island, snapshot.limits.charge_mw)
        coming_mj = np.clip(-short_mw, 0, charge_mw) * RESPITE_HORIZONS * self._horizon_s
        self.price = np.zeros_like(self.price)
        for island in range(topology.island_count):
            buses, loads = topology.bus_island == island, topology.load_island == island
            peak_short_mw = self._learn(snapshot, buses, loads, supply_mw[island], size_mj[island], span_s)
            if free_mj[island] >= AMPLE * size_mj[island] and short_mw[island] < 0:
                self._owed_mj[buses] = 0
            if fear := self._fear[buses].max():
                share = _share(
                    free_mj[island] + coming_mj[island],
                    size_mj[island],
                    self._deepest_mj[buses].max(),
                    peak_short_mw * self._horizon_s,
                )
                worth = at_risk(self._prices, snapshot.mode, self.peak_mw * loads, supply_mw[island])
                self.price[buses] = fear * share * worth.max()

    def _learn(
        self, snapshot: Snapshot, buses: Flags, loads: Flags, supply_mw: float, size_mj: float, span_s: float
    ) -> float:
        """Returns how far the remembered peak is beyond the generators that there are now."""
        demand_mw, peak_mw = snapshot.demand_mw[loads], self.peak_mw[loads]
        short_mw, tolerance_mw = demand_mw.sum() - supply_mw, self._arrays.tolerance_mw
        owed_mj = min(max(self._owed_mj[buses].max() + short_mw * span_s, 0), DEEPEST * size_mj)
        deepest_mj = max(self._deepest_mj[buses].max(), owed_mj)
        self._owed_mj[buses], self._deepest_mj[buses] = owed_mj, deepest_mj
        fear = self._fear[buses].max()
        if short_mw > tolerance_mw:
            rising = not fear or demand_mw.sum() > peak_mw.sum()
            peak_mw += (demand_mw - peak_mw) * (1 if rising else min(span_s / self._horizon_s, 1))
            self.peak_mw[loads], fear = peak_mw, 1.0
        peak_short_mw = float(peak_mw.sum() - supply_mw)
        if peak_short_mw <= tolerance_mw or deepest_mj <= 0:
            fear = 0.0
        elif short_mw <= tolerance_mw:
            fear *= math.exp(-span_s * peak_short_mw / (FEARED_LENGTHS * deepest_mj))
        self._fear[buses] = fear * (fear > FORGOTTEN)
        return peak_short_mw


def at_risk(prices: Prices, mode: int, demand_mw: Floats, supply_mw: float) -> Floats:
    """The worth of a MW to each load that generators alone could not carry; 0 for the others."""
    order = np.argsort(-prices.worth(demand_mw, mode), kind="stable")
    uncarried = np.zeros(len(order), bool)
    uncarried[order] = np.cumsum(demand_mw[order]) > supply_mw
    return np.asarray(prices.weight_per_mw(demand_mw, mode) * (uncarried & (demand_mw > 0)))


def _share(free_mj: float, size_mj: float, deepest_mj: float, least_mj: float) -> float:
    """The price, as a share of the worth at risk. A shortage is taken to need at least `least_mj`."""
    if free_mj >= AMPLE * size_mj:
        return 0.0
    # Storage that is large beside any shortage yet seen is not rationed until it is nearly empty.
    first_mj = min(FIRST_SPREAD * size_mj, max(deepest_mj, least_mj))
    spread_mj = max(first_mj, LEARNED_SPREAD * size_mj * min(deepest_mj / size_mj, DEEPEST) ** LEARNING_POWER)
    ample = math.exp(-AMPLE * size_mj / spread_mj)
    return min((math.exp(-free_mj / spread_mj) - ample) / (1 - ample), MOST_PRICE)
