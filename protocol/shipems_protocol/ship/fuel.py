"""An engine's fuel curve: what it burns, and whether the curve can be right."""

import math
from itertools import pairwise

import numpy as np

from shipems_protocol.arrays import Floats

# Each point is a share of `max_mw`, and g/kWh there.
Curve = tuple[tuple[float, float], ...]

EXAMPLE = "[[0.25, 240], [0.5, 212], [1.0, 205]]"
# An invented diesel, for an engine whose own curve is not known.
TYPICAL_CURVE: Curve = ((0.25, 250.0), (0.5, 220.0), (0.8, 208.0), (1.0, 210.0))
MAX_POINTS = 1000
# Makers test up to 110%.
MAX_SHARE = 1.25
# Just over what a loss-free engine would need of methane, and of hydrogen.
LEAST_G_KWH, LEAST_CARBON_FREE_G_KWH = 80.0, 35.0
# Far above a small gas turbine on methanol at its best.
MOST_G_KWH = 1500.0


def burn_kg_h(curve: Curve, max_mw: float, mw: Floats) -> Floats:
    """Straight lines in kg/h through the points, carried on past both ends, and never under 0."""
    share, g_kwh = np.array(curve).T
    point_mw = share * max_mw
    point_kg_h = point_mw * g_kwh
    at = np.clip(np.searchsorted(point_mw, mw) - 1, 0, len(curve) - 2)
    slope = np.diff(point_kg_h) / np.diff(point_mw)
    burn: Floats = np.maximum(point_kg_h[at] + (mw - point_mw[at]) * slope[at], 0.0)
    return burn


def rescaled(curve: Curve, of_mw: float, max_mw: float) -> Curve:
    """The same kg/h at each power, from shares of `of_mw` to shares of `max_mw` that reach its rating."""
    if of_mw == max_mw:
        return curve
    moved = (share * of_mw / max_mw for share, _ in curve)
    shares = np.append([share for share in moved if 1e-3 <= share < 0.999] or [0.5], 1.0)
    g_kwh = burn_kg_h(curve, of_mw, shares * max_mw) / (shares * max_mw)
    return tuple(zip(shares.tolist(), g_kwh.tolist(), strict=True))


def check_pairs(curve: object) -> object:
    if not isinstance(curve, list | tuple) or any(
        not isinstance(point, list | tuple) or len(point) != 2 for point in curve
    ):
        raise ValueError(f"is not a list of [share of max_mw, g/kWh]; write it like {EXAMPLE}")
    return curve


def check_curve(points: Curve) -> Curve:
    """The curve in order of load. Raises ValueError, with the likely slip, if no engine could have it."""
    if not 2 <= len(points) <= MAX_POINTS:
        raise ValueError(
            f"has {len(points)} point{'s' * (len(points) != 1)}; give 2 to {MAX_POINTS}, which also say "
            f"what an idling set burns, as in {EXAMPLE}"
        )
    curve = tuple(sorted(points))
    _check_shares(curve)
    (low, low_g_kwh), (high, high_g_kwh) = curve[0], curve[-1]
    if (least := min(g_kwh for _, g_kwh in curve)) <= 0:
        raise ValueError(f"has {least:g} g/kWh; a running engine always burns some fuel")
    # A flow rises about in proportion to load, where g/kWh falls or barely rises.
    if high_g_kwh / low_g_kwh > math.sqrt(high / low):
        raise ValueError(
            f"rises with load from {low_g_kwh:g} to {high_g_kwh:g}, which looks like kg/h or l/h; "
            "write g/kWh, which is 1000 times kg/h over the point's kW"
        )
    for (share, g_kwh), (next_share, next_g_kwh) in pairwise(curve):
        if next_share * next_g_kwh < share * g_kwh * (1 - 1e-9):
            raise ValueError(
                f"burns fewer kg/h at a share of {next_share:g} than at {share:g}; check those two points"
            )
    return curve


def check_best_point(curve: Curve, *, carbon_free: bool) -> None:
    best_g_kwh = min(g_kwh for _, g_kwh in curve)
    if not (LEAST_CARBON_FREE_G_KWH if carbon_free else LEAST_G_KWH) <= best_g_kwh <= MOST_G_KWH:
        raise ValueError(
            f"has a fuel curve with {best_g_kwh:g} g/kWh at best, where a diesel has about 200; "
            "write g/kWh, not kg/h, kg/kWh or kJ/kWh (for hydrogen, set co2_kg_per_kg = 0)"
        )


def _check_shares(curve: Curve) -> None:
    shares = [share for share, _ in curve]
    if shares[-1] > MAX_SHARE and all(g_kwh <= MAX_SHARE for _, g_kwh in curve):
        raise ValueError(f"has its pairs the wrong way round; put the share first, as in {EXAMPLE}")
    if shares[-1] > MAX_SHARE:
        per_cent = f"{shares[-1]:g}% is {shares[-1] / 100:g}" if 10 <= shares[-1] <= 125 else "75% is 0.75"
        raise ValueError(
            f"has a point at {shares[-1]:g}; write each load as a share of max_mw, not in per cent "
            f"or as power: {per_cent}"
        )
    if shares[0] < 1e-3:
        raise ValueError(
            f"has a point at a share of {shares[0]:g}, where g/kWh has no meaning; leave it out, "
            "since the curve is carried on to idle"
        )
    for share, next_share in pairwise(shares):
        if next_share - share < 1e-6:
            raise ValueError(f"has two points at a share of {share:g}; keep one")
