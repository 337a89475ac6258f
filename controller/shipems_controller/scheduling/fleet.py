"""What never changes about the generators: their starts, their fuel curves and their merit order."""

import numpy as np

from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.arrays import Floats
from shipems_protocol.ship.fuel import burn_kg_h
from shipems_protocol.ship.ship import Generator, Ship

# An engine with no curve is planned as this invented diesel.
TYPICAL_CURVE = ((0.25, 250.0), (0.5, 220.0), (0.8, 208.0), (1.0, 210.0))
# A set that has not closed after this many times its `start_s` has failed.
START_PATIENCE = 1.5
# Breakers and meters may lag an order by this many periods.
LAG_PERIODS = 3
# A set is unloaded to this share of its rating, or to its `min_mw`, before its breaker opens.
UNLOADED = 0.1
# However its curve reads, a start is taken to waste this share of full burn for its least run.
LEAST_WASTE, LEAST_RUN_S = 0.03, 120.0
G_KWH_PER_KG_MJ = 3600.0
# A fuel that costs nothing is planned at this share of the dearest, so that it is not wasted.
LEAST_PRICE = 1e-3


def _burn_kg_s(unit: Generator, mw: Floats) -> Floats:
    if not unit.burns_fuel:
        return np.zeros_like(mw)
    return burn_kg_h(unit.fuel or TYPICAL_CURVE, unit.max_mw, mw) / 3600


def _worth(ship: Ship) -> Floats:
    """What a kg of each set's fuel counts for: its price with its CO2, as a share of the dearest."""
    prices, units = ship.prices, ship.generators
    each = np.array(
        [(prices.fuel_of(u.fuel_type) or 0.0) + (prices.co2 or 0.0) * u.co2_kg_per_kg / 1000 for u in units]
    ) * [unit.burns_fuel for unit in units]
    if len(ship.fuel_types) < 2 or prices.fuel is None or not each.any():
        return np.ones(len(units))
    return np.asarray(np.maximum(each / each.max(), LEAST_PRICE))


def _lower_hull(mw: Floats, kg_s: Floats) -> tuple[Floats, Floats]:
    """The corners of the convex curve under these points, and the price of each span between them."""
    kept: list[int] = []
    for at in range(len(mw)):
        while len(kept) > 1:
            first, last = kept[-2:]
            if (kg_s[last] - kg_s[first]) * (mw[at] - mw[first]) < (kg_s[at] - kg_s[first]) * (
                mw[last] - mw[first]
            ):
                break
            kept.pop()
        kept.append(at)
    # Rounded, so that sets of one curve and different sizes share by rating.
    return mw[kept], (np.diff(kg_s[kept]) / np.diff(mw[kept])).round(8)


class Fleet:
    """Prices are in kg of fuel for each MJ. Where several fuels are priced, all kg are of the dearest."""

    def __init__(self, arrays: ShipArrays) -> None:
        ship, generators, period_s = arrays.ship, arrays.generators, arrays.period_s
        units = ship.generators
        self.period_s, self.worth = period_s, _worth(ship)
        self.managed = np.array([unit.start_s is not None for unit in units], bool)
        self.shore = np.array([not unit.burns_fuel for unit in units], bool)
        # Modes by generators.
        self.connected = np.array([[u.is_connected_in(mode) for u in units] for mode in ship.modes], bool)
        self.start_s = np.array([unit.start_s or 0.0 for unit in units])
        self.give_up_s = np.maximum(START_PATIENCE * self.start_s, self.start_s + LAG_PERIODS * period_s)
        self.min_run_s = np.array([unit.min_run_s for unit in units], float)
        self.unloaded_mw = np.maximum(generators.min_mw, UNLOADED * generators.max_mw)
        self.climb_s = np.maximum(generators.cap_mw / generators.reach_mw, 1) * period_s
        # How long storage must last for a standby to close, late, and to take up its load.
        self.bridge_s = float((self.give_up_s + self.climb_s / 2)[self.managed].max(initial=period_s))
        # By mode, how long it must last for vital loads. A board's loss may take the standbys with it.
        self.vital_s = [max(self.bridge_s, ship.control.reserve_s * bus) for bus in arrays.survives_bus]
        self.min_running = [ship.control.min_running_in(mode) for mode in ship.modes]
        self.likeness = [
            (
                unit.bus,
                unit.burns_fuel,
                unit.max_mw,
                unit.min_mw,
                unit.fuel,
                unit.start_s,
                unit.start_kg,
                worth,
            )
            for unit, worth in zip(units, self.worth.tolist(), strict=True)
        ]

        self._point_mw = [
            np.unique(
                np.clip([0, *(share * unit.max_mw for share, _ in unit.fuel or TYPICAL_CURVE), cap], 0, cap)
            )
            for unit, cap in zip(units, generators.cap_mw.tolist(), strict=True)
        ]
        self._point_kg_s = [
            worth * _burn_kg_s(unit, mw)
            for unit, mw, worth in zip(units, self._point_mw, self.worth, strict=True)
        ]
        hulls = [_lower_hull(*pair) for pair in zip(self._point_mw, self._point_kg_s, strict=True)]
        self.prices = np.unique(np.concatenate([[0.0], *(prices for _, prices in hulls)]))
        # Row k is what each set gives when all that is cheaper than price k is taken; the last is all.
        levels = np.append(self.prices, np.inf)
        by_set_mw = [mw[np.searchsorted(prices, levels)] for mw, prices in hulls]
        self.merit_mw = np.array(by_set_mw).reshape(len(units), len(levels)).T

        self.idle_kg_s = np.array([kg_s[0] for kg_s in self._point_kg_s])
        self.best_kg_mj = np.array([min(g for _, g in unit.fuel or TYPICAL_CURVE) for unit in units])
        self.best_kg_mj = self.best_kg_mj * self.worth / G_KWH_PER_KG_MJ
        # The worth of a MJ out of storage when nothing is known of what comes.
        counted = np.array([bool(unit.fuel) or not ship.counts_fuel for unit in units], bool)
        self.stored_kg_mj = float(self.best_kg_mj.min(where=counted, initial=np.inf))
        waste_kg_s = np.maximum(
            self.idle_kg_s, LEAST_WASTE * np.array([kg_s[-1] for kg_s in self._point_kg_s])
        )
        # A start commits a set to its least run, so it never costs less than idling through that.
        self.start_kg = np.maximum(
            self.worth * [unit.start_kg for unit in units],
            waste_kg_s * np.maximum(self.min_run_s, LEAST_RUN_S),
        )

    def burn_kg_s(self, generator: int, mw: Floats) -> Floats:
        return np.asarray(np.interp(mw, self._point_mw[generator], self._point_kg_s[generator]))
