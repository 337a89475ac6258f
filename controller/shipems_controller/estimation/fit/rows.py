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
# A fall in the balance is a known unmetered load that ends, if that is this share of it.
ENDING = 0.7
# The share of the supply by which sound meters may err in all.
METERING = 0.02
# A row that is let go may err by this many times the island's rating.
WIDE = 30.0


class Sag(NamedTuple):
    now: float
    # Its growth in a second, and in a period.
    rate: float
    step: float


def rows_of(whole: Evidence, at: Integers, buses: Flags, sag: Sag | None) -> Rows:
    """For the sources `at` those places. With a `sag`, each one that has a droop must lie on its line."""
    seen, count = whole.of(at, buses), len(at)
    gain_mw, balance_mw = seen.gain_mw * bool(sag), float(seen.balance_mw.sum())
    low_mw, high_mw, free = _aims_mw(seen, sag)
    error_mw, near_mw = seen.power_mw - (low_mw + high_mw) / 2, seen.following_mw + 2 * seen.metering_mw
    governed_mw = np.where(
        gain_mw > 0, gain_mw * free * (sag.now if sag else 0), error_mw * (seen.group != Group.NONE)
    )
    following = (
        seen.following_mw**2 + ((high_mw - low_mw) / (2 * BAND)) ** 2 + (DROOP_ERROR * governed_mw) ** 2
    )

    # What was written off before may have ended, or may itself have been the small errors of meters.
    known_mw, at_top = float(seen.unexplained_mw.sum()), seen.power_mw > seen.most_mw - near_mw
    ending = known_mw > -ENDING * balance_mw > 0
    balance = seen.balance_variance.sum() + min(abs(known_mw), METERING * np.abs(seen.power_mw).sum()) ** 2
    answering = seen.judged & (seen.is_set if seen.is_set.any() else True)
    starved = (
        not (sag or ending) and balance_mw < 0 and bool((at_top | (error_mw < -2 * near_mw))[answering].all())
    )
    if not (sag or starved):
        # On a DC bus the meters do not show what inertia gives, so a balance that is moving says little.
        balance += (seen.balance_moved_mw.sum() / 3) ** 2

    # The take-ups are the error of the frequency, what inertia gives, the shortfall, and each group's part.
    stopped = at_top | (np.abs(seen.power_mw - seen.least_mw) < near_mw) | (seen.is_set & (seen.power_mw < 0))
    groups = _groups(seen, stopped, seen.ordered & (gain_mw == 0))
    take_ups = np.zeros((count + 1, 3 + groups.shape[1]))
    take_ups[:count] = np.column_stack([gain_mw * free, seen.rating_mw * seen.is_set, 0 * gain_mw, groups])
    take_ups[count, 2] = -seen.rating_mw.sum() * starved
    sizes, together = np.ones((2, take_ups.shape[1]))
    sizes[:2], together[:2] = (SAG_ERROR**2, 1e-6 + (2 * INERTIA_S * (sag.rate if sag else 0)) ** 2), 0

    wide = float(WIDE * seen.rating_mw.sum()) ** 2
    metering = np.where(seen.judged | ~seen.ordered, seen.metering_mw**2, wide)
    return Rows(
        effect=np.hstack([_faults_effect(count), take_ups]),
        variance=np.concatenate(
            [np.where(seen.ordered, following, wide), metering, np.array([balance]), sizes]
        ),
        residual=np.append(error_mw, balance_mw),
        wide=wide,
        prices=prices_of(seen, error_mw, sag.now if sag else None, starved=starved, ending=ending),
        together=together,
        sag=sag.now / (2 * SAG_ERROR) if sag else 0.0,
    )


def _aims_mw(seen: Evidence, sag: Sag | None) -> tuple[Floats, Floats, Flags]:
    """The band in which each source should lie, and whether that is within its range."""
    low_mw, high_mw = seen.told_low_mw, seen.told_high_mw
    if sag:
        low_mw = low_mw + seen.gain_mw * min(sag.now, sag.now - sag.step)
        high_mw = high_mw + seen.gain_mw * max(sag.now, sag.now - sag.step)
    # Past the end of its range it may go a little further, or no further.
    bottom_mw, top_mw = seen.rating_mw * np.where(seen.is_set, [[-MOTORING], [1 + FULL_FUEL]], [[-1], [1]])
    return (
        np.maximum(np.minimum(low_mw, seen.most_mw), bottom_mw),
        np.minimum(np.maximum(high_mw, seen.least_mw), top_mw),
        (high_mw > seen.least_mw) & (low_mw < seen.most_mw),
    )


def _groups(seen: Evidence, stopped: Flags, unmeasured: Flags) -> Floats:
    """Sources by take-ups. One that is `stopped` at the end of its range goes no further with the rest."""
    key = np.where(stopped, Group.NONE + 1 + np.arange(len(stopped)), seen.group)
    shares = unmeasured & (seen.group != Group.NONE)
    keys = np.array(sorted(set(key[shares].tolist())), int)
    return np.asarray((key[:, None] == keys) * (seen.rating_mw * shares)[:, None])


@lru_cache(maxsize=64)
def _faults_effect(count: int) -> Floats:
    """The rows are each source's setpoint, each source's meter, and the unmetered load."""
    effect = np.zeros((count + 1, 2 * count + 1))
    effect[:count, :-1], effect[count, count:] = np.tile(np.eye(count), 2), 1
    return effect
