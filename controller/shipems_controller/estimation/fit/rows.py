"""The fit of one island: its residuals, and what each row's error does to them.

e_i = meter − aim   = ε_setpoint + ε_meter + r_i x      for each source
b   = supply − load = Σ ε_meter + ε_unmetered − shortfall
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from shipems_controller.estimation.fit.evidence import Evidence, Group
from shipems_controller.estimation.fit.least_squares import Rows
from shipems_controller.estimation.fit.prices import prices_of
from shipems_protocol.arrays import Flags, Floats, Integers

# As shares of its rating: what an engine gives at its fuel stop, and what it takes to turn with no fuel.
FULL_FUEL, MOTORING = 0.1, 0.15
# The standard deviation of a sag that is read, and of a governor's part as a share of that part.
SAG_ERROR, DROOP_ERROR = 0.0005, 0.15
# H, in seconds. No ship file gives it, and engines have from 1 to 3.
INERTIA_S = 2.0
# The ends of a band are this many standard deviations from its middle.
BAND = 1.7
# A row that is let go may err by this many times the island's rating.
WIDE = 30.0


class Sag(NamedTuple):
    now: float
    # Its growth in a second, and in a period.
    rate: float
    step: float


def rows_of(seen: Evidence, at: Integers, buses: Flags, sag: Sag | None) -> Rows:
    """For the sources `at` those places. With a `sag`, each one that has a droop must lie on its line."""
    rating_mw, power_mw, ordered, is_set = (
        seen.rating_mw[at],
        seen.power_mw[at],
        seen.ordered[at],
        seen.is_set[at],
    )
    low_mw, high_mw, least_mw, most_mw = (
        seen.told_low_mw[at],
        seen.told_high_mw[at],
        seen.least_mw[at],
        seen.most_mw[at],
    )
    gain_mw, following_mw, metering_mw = (
        seen.gain_mw[at] * bool(sag),
        seen.following_mw[at],
        seen.metering_mw[at],
    )
    if sag:
        low_mw = low_mw + gain_mw * min(sag.now, sag.now - sag.step)
        high_mw = high_mw + gain_mw * max(sag.now, sag.now - sag.step)
    # Past the end of its range a source may go a little further, or no further.
    bottom_mw = np.where(is_set, -MOTORING * rating_mw, -rating_mw)
    free = (high_mw > least_mw) & (low_mw < most_mw)
    low_mw = np.maximum(np.minimum(low_mw, most_mw), bottom_mw)
    high_mw = np.minimum(np.maximum(high_mw, least_mw), rating_mw * (1 + FULL_FUEL * is_set))
    error_mw, near_mw = power_mw - (low_mw + high_mw) / 2, following_mw + 2 * metering_mw

    in_droop, group = gain_mw > 0, seen.group[at]
    governed_mw = np.where(
        in_droop, gain_mw * free * abs(sag.now if sag else 0), error_mw * (group != Group.NONE)
    )
    following = following_mw**2 + ((high_mw - low_mw) / (2 * BAND)) ** 2 + (DROOP_ERROR * governed_mw) ** 2
    wide = float(WIDE * rating_mw.sum()) ** 2
    # One that stands at the end of its range goes no further with the rest, so it has a take-up of its own.
    at_top = power_mw > most_mw - near_mw
    stopped = at_top | (np.abs(power_mw - least_mw) < near_mw) | (is_set & (power_mw < 0))
    shares = ordered & ~in_droop & (group != Group.NONE)
    key = np.where(stopped, Group.NONE + 1 + at, group)[shares]
    keys = np.array(sorted(set(key.tolist())), int)

    count, balance_mw = len(at), float(seen.balance_mw[buses].sum())
    answering = seen.judged[at] & (is_set if is_set.any() else True)
    # What was written off before may have ended, or may itself have been the small errors of meters.
    known_mw = float(seen.unexplained_mw[buses].sum())
    ending = known_mw > -0.7 * balance_mw > 0
    starved = (
        not (sag or ending) and balance_mw < 0 and bool((at_top | (error_mw < -2 * near_mw))[answering].all())
    )
    take_ups = np.zeros((count + 1, 3 + len(keys)))
    take_ups[:count, 0], take_ups[:count, 1] = gain_mw * free, rating_mw * is_set
    take_ups[count, 2] = -rating_mw.sum() * starved
    take_ups[:count, 3:][shares] = (key[:, None] == keys) * rating_mw[shares, None]
    # The error of the frequency, what inertia gives, the shortfall, and each group's part.
    sizes, together = np.ones((2, 3 + len(keys)))
    sizes[:2], together[:2] = (SAG_ERROR**2, 1e-6 + (2 * INERTIA_S * sag.rate) ** 2 if sag else 1e-6), 0
    # On a DC bus the meters do not show what inertia gives, so a balance that is moving says little.
    unsettled = 0.0 if sag or starved else (float(seen.balance_moved_mw[buses].sum()) / 3) ** 2
    unsettled += min(abs(known_mw), 0.02 * np.abs(power_mw).sum()) ** 2
    variance = [
        np.where(ordered, following, wide),
        np.where(seen.judged[at] | ~ordered, metering_mw**2, wide),
        np.array([seen.balance_variance[buses].sum() + unsettled]),
        sizes,
    ]
    return Rows(
        np.hstack([_faults_effect(count), take_ups]),
        np.concatenate(variance),
        np.append(error_mw, balance_mw),
        wide,
        prices_of(
            seen,
            at,
            error_mw,
            sag.now if sag else None,
            starved=starved,
            ending=ending,
        ),
        together,
        sag.now / (2 * SAG_ERROR) if sag else 0.0,
    )


@lru_cache(maxsize=64)
def _faults_effect(count: int) -> Floats:
    """The rows are each source's setpoint, each source's meter, and the unmetered load."""
    effect = np.zeros((count + 1, 2 * count + 1))
    effect[:count, :-1], effect[count, count:] = np.tile(np.eye(count), 2), 1
    return effect
