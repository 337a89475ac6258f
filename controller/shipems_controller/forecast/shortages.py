"""What stored energy is worth when nothing says how long a shortage will last.

As in Littlewood's rule for airline seats: the worth of the load that is cut once storage is empty, times the
chance that the shortage outlasts storage. Lengths of shortages are taken to follow a Weibull distribution.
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
PRICE_SHARE, MOST_PRICE = 0.5, 0.35
# The distribution's shape, and its scale in horizons before any shortage has been seen.
SHAPE, FIRST_HORIZONS = 3, 4.5
# The scale moves this far, in ratio, toward a little more than each length seen, since it exceeds the mean.
LEARNING, OVER_THE_MEAN = 0.25, 1.2
# A shortage that draws less than this share of storage teaches that much less, since it may be a mere blip.
TELLING = 0.1
# It is at least this share of the present shortage's age.
OF_ITS_AGE = 0.8
# Between shortages, what the spare power will have stored in this many horizons counts as stored.
RESPITE_HORIZONS = 5.0
# A shortage's return is feared for this many of its usual lengths.
FEARED_LENGTHS, FORGOTTEN = 3.0, 0.05


class Shortages(Remembering):
    """Each bus holds its island's figures, so that they outlast a split."""

    REMEMBERS: ClassVar[Remembers] = {
        "peak_mw": ("peak_mw", "loads"),
        "age_s": ("_age_s", "buses"),
        "drawn_mj": ("_drawn_mj", "buses"),
        "usual_s": ("_usual_s", "buses"),
        "fear": ("_fear", "buses"),
        "price": ("price", "buses"),
    }

    def __init__(self, arrays: ShipArrays, every_s: float) -> None:
        self._arrays, self._every_s = arrays, every_s
        self._prices = Prices(arrays, arrays.control.horizon_steps)
        self._horizon_s = arrays.control.horizon_steps * arrays.period_s
        # Demand over the last horizon of the last shortage.
        self.peak_mw = np.zeros(len(arrays.loads.ids))
        # How long this shortage has lasted, what it has asked of storage, and the distribution's scale.
        self._age_s, self._drawn_mj = np.zeros((2, arrays.bus_count))
        self._usual_s = np.full(arrays.bus_count, FIRST_HORIZONS * self._horizon_s)
        # 1 in a shortage, and fading after it.
        self._fear = np.zeros(arrays.bus_count)
        # In the units of `Prices`.
        self.price = np.zeros(arrays.bus_count)

    @property
    def feared(self) -> bool:
        return any(self._fear.tolist())

    def update(self, topology: Topology, snapshot: Snapshot, standby_mw: Floats, looks: int = 1) -> None:
        """`standby_mw` is what each generator that is stopped could give once started."""
        supply_mw = topology.total(topology.generator_island, snapshot.limits.generator_cap_mw + standby_mw)
        supply_mw -= topology.total(topology.bus_island, snapshot.fixed_mw)
        short_mw = topology.total(topology.load_island, snapshot.demand_mw) - supply_mw
        if not (self.feared or max(short_mw.tolist()) > 0):
            return
        stores, span_s = self._arrays.stores, looks * self._every_s
        reserve = reserves_for(self._arrays, topology, snapshot.limits).of(snapshot)
        usable = stores.efficiency * (snapshot.limits.discharge_mw > 0)
        size_mj, free_mj = (
            topology.total(topology.storage_island, np.maximum(mj - reserve.reserve_mj, 0) * usable)
            for mj in (stores.span_mj - reserve.room_mj, snapshot.stored_mj)
        )
        charge_mw = topology.total(topology.storage_island, snapshot.limits.charge_mw)
        coming_mj = np.minimum(np.maximum(-short_mw, 0.0), charge_mw) * RESPITE_HORIZONS * self._horizon_s
        was, self.price = self.price, np.zeros(len(self.price))
        for island in range(topology.island_count):
            buses, loads = topology.bus_island == island, topology.load_island == island
            age_s, usual_s, fear = self._learn(
                snapshot, buses, loads, float(short_mw[island]), float(size_mj[island]), span_s
            )
            draw_mw = float(self.peak_mw @ loads - supply_mw[island])
            if draw_mw <= self._arrays.tolerance_mw and short_mw[island] <= self._arrays.tolerance_mw:
                self._fear[buses] = fear = 0.0
            stored_mj = free_mj[island] + coming_mj[island]
            if fear and stored_mj < size_mj[island] and draw_mw > 0:
                chance = outlasts(stored_mj / draw_mw, age_s, usual_s)
                worth = at_risk(self._prices, snapshot.mode, self.peak_mw * loads, supply_mw[island])
                self.price[buses] = fear * min(PRICE_SHARE * chance, MOST_PRICE) * worth.max()
        # It hardly falls in a shortage and never rises between two, so a load is switched once each way.
        self.price = np.where(
            self._age_s > 0,
            np.maximum(self.price, was * math.exp(-span_s / self._horizon_s)),
            np.minimum(self.price, was),
        )

    def _learn(
        self, snapshot: Snapshot, buses: Flags, loads: Flags, short_mw: float, size_mj: float, span_s: float
    ) -> tuple[float, float, float]:
        """Returns an island's age of shortage, scale and fear."""
        figures = self._age_s, self._drawn_mj, self._usual_s, self._fear
        age_s, drawn_mj, usual_s, fear = (max(each[buses].tolist()) for each in figures)
        if short_mw > self._arrays.tolerance_mw:
            age_s, drawn_mj = age_s + span_s, drawn_mj + short_mw * span_s
            weight = min(span_s / self._horizon_s, 1) if fear else 1
            self.peak_mw[loads] += weight * (snapshot.demand_mw - self.peak_mw)[loads]
            usual_s, fear = max(usual_s, OF_ITS_AGE * age_s), 1.0
        else:
            if drawn_mj:
                rate = LEARNING * drawn_mj / max(TELLING * size_mj, drawn_mj)
                usual_s *= (OVER_THE_MEAN * age_s / usual_s) ** rate
            age_s, drawn_mj, fear = 0.0, 0.0, fear * math.exp(-span_s / (FEARED_LENGTHS * usual_s))
        self._age_s[buses], self._drawn_mj[buses], self._usual_s[buses] = age_s, drawn_mj, usual_s
        self._fear[buses] = fear = fear * (fear > FORGOTTEN)
        return age_s, usual_s, fear


def outlasts(more_s: float, age_s: float, usual_s: float) -> float:
    """The chance that a shortage of this age goes on for longer than `more_s`."""
    return math.exp((age_s / usual_s) ** SHAPE - ((age_s + more_s) / usual_s) ** SHAPE)


def at_risk(prices: Prices, mode: int, demand_mw: Floats, supply_mw: float) -> Floats:
    """The worth of a MW to each load that generators alone could not carry; 0 for the others."""
    order = (-prices.worth(demand_mw, mode)).argsort(kind="stable")
    uncarried = np.zeros(len(order), bool)
    uncarried[order] = demand_mw[order].cumsum() > supply_mw
    return np.asarray(prices.weight_per_mw(demand_mw, mode) * (uncarried & (demand_mw > 0)))
