"""A set's fuel curve, from the power that it gave and the fuel that it burnt."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from shipems_protocol.arrays import Floats
from shipems_protocol.ship.fuel import TYPICAL_CURVE, Curve, burn_kg_h, check_best_point, check_curve

SHARES = np.array([0.1, 0.25, 0.5, 0.75, 1.0])
# Below this share of its rating a set is starting, stopping or off.
RUNNING = 0.02
FEWEST_ROWS = 5
# The range of load, in shares of the rating, that tells a slope, and that tells a bend.
SLOPE_RANGE, BEND_RANGE, BEND_ROWS = 0.12, 0.4, 50
# A reading this many times further from the curve than the usual one is a meter's fault or a transient.
OUTLIER = 6.0


@dataclass(frozen=True)
class Fit:
    curve: Curve
    # Where it came from, in words.
    basis: str
    is_guess: bool
    # Whether it rests on the log at all, and so holds for those powers whatever the rating.
    is_measured: bool = True


def typical(why: str) -> Fit:
    return Fit(TYPICAL_CURVE, f"a typical diesel's, since {why}", is_guess=True, is_measured=False)


def fit_curve(max_mw: float, mw: Floats, kg_h: Floats, held_s: Floats) -> Fit:
    """A parabola in kg/h if the log can tell one, or else a line, or else the typical curve at its level."""
    running = (mw > RUNNING * max_mw) & (kg_h > 0) & (held_s > 0)
    if running.sum() < FEWEST_ROWS:
        return typical("too little flow is logged while it runs")
    share, kg_h, held_s = mw[running] / max_mw, kg_h[running], held_s[running]
    ran_h = held_s.sum() / 3600
    # A gap in the log is no more evidence than a few rows.
    held_s = np.minimum(held_s, 10 * np.quantile(held_s, 0.9))
    low, high = np.quantile(share, [0.01, 0.99], weights=held_s, method="inverted_cdf").tolist()
    seen = f"{ran_h:,.1f} h at {1000 * low * max_mw:,.0f} to {1000 * high * max_mw:,.0f} kW"
    bends = high - low >= BEND_RANGE and len(share) >= BEND_ROWS and len(np.unique(share.round(1))) > 3
    for degree in [2] * bends + [1] * (high - low >= SLOPE_RANGE):
        burn = _robust_fit(share, kg_h, held_s, degree)
        # Beyond what was seen it goes straight on.
        near = SHARES.clip(low, high)
        point_kg_h = burn(near) + burn.deriv()(near) * (SHARES - near)
        curve = _as_curve(SHARES, point_kg_h / (SHARES * max_mw))
        if curve and burn_kg_h(curve, max_mw, np.zeros(1))[0] > 0:
            scatter = np.median(np.abs(burn_kg_h(curve, max_mw, share * max_mw) / kg_h - 1))
            return Fit(curve, f"fitted to {seen}; half the readings are within {scatter:.1%}", is_guess=False)
    shares, g_kwh = np.array(TYPICAL_CURVE).T
    level = np.median(kg_h / burn_kg_h(TYPICAL_CURVE, max_mw, share * max_mw))
    if curve := _as_curve(shares, g_kwh * level):
        return Fit(curve, f"a typical shape at the level of {seen}, which tell no slope", is_guess=True)
    return typical(f"its flow makes {np.median(kg_h / share / max_mw):,.0f} g/kWh; check the flow's unit")


def _robust_fit(share: Floats, kg_h: Floats, held_s: Floats, degree: int) -> Polynomial:
    kept = np.ones(len(share), bool)
    for _ in range(4):
        burn = Polynomial.fit(share, kg_h, degree, w=np.sqrt(held_s) * np.where(kept, 1, 1e-6))
        miss = np.abs(burn(share) - kg_h)
        kept = miss <= OUTLIER * np.median(miss) + 0.01 * kg_h
    return burn


def _as_curve(shares: Floats, g_kwh: Floats) -> Curve | None:
    """None if no engine could have it."""
    try:
        curve = check_curve(tuple(zip(shares.tolist(), g_kwh.round(1).tolist(), strict=True)))
        check_best_point(curve, carbon_free=False)
    except ValueError:
        return None
    return curve
