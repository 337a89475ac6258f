"""How sure a mean over some missions is of the mean over all that they were drawn from."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from shipems_protocol.arrays import Floats

CONFIDENCE = 0.95
# Fewer could all favour one policy by chance more than one time in twenty, as tosses of a coin would.
FEWEST_DIFFERING = 6


@dataclass(frozen=True)
class Interval:
    mean: float
    # Infinite with one value.
    low: float
    high: float


def mean_interval(values: Floats) -> Interval:
    """Student's interval, widened on the side of a long tail by Hall's transformation (1992).

    Shortages are rare and large. On such values Student's alone misses several times as often as it says.
    """
    count, mean = len(values), float(values.mean())
    if count < 2:
        return Interval(mean, -math.inf, math.inf)
    if not (spread := float(values.std(ddof=1))):
        return Interval(mean, mean, mean)
    quantile, error = t_quantile(count - 1), spread / math.sqrt(count)
    cubes = float((((values - mean) / spread) ** 3).sum())
    skew = cubes * math.sqrt(count) / ((count - 1) * (count - 2)) if count > 2 else 0.0
    below, above = (
        max(quantile, _untransformed(quantile, skew)),
        max(quantile, -_untransformed(-quantile, skew)),
    )
    return Interval(mean, mean - below * error, mean + above * error)


def _untransformed(quantile: float, skew: float) -> float:
    """`skew` is that of the mean: the values' own, over the root of their number."""
    return 3 / skew * (math.cbrt(1 + skew * (quantile - skew / 6)) - 1) if abs(skew) > 1e-9 else quantile


@cache
def t_quantile(freedom: int) -> float:
    """The two-sided point of Student's t. scipy has it, but would double the size of an installation."""
    # With t = √freedom × tan(angle), the density is a power of the angle's cosine.
    angle = np.linspace(0.0, min(math.pi / 2, 10 / math.sqrt(freedom)), 20_001)
    density = np.cos(angle) ** (freedom - 1)
    area = np.append(0.0, (density[1:] + density[:-1]).cumsum())
    return math.sqrt(freedom) * math.tan(np.interp(CONFIDENCE * area[-1], area, angle))


@dataclass(frozen=True)
class Difference:
    """One policy's figure less another's, mission by mission."""

    interval: Interval
    higher: int
    lower: int

    @classmethod
    def of(cls, ours: Floats, theirs: Floats, negligible: float = 0.0) -> "Difference":
        gaps = np.where(np.abs(ours - theirs) > negligible, ours - theirs, 0.0)
        return cls(mean_interval(gaps), int((gaps > 0).sum()), int((gaps < 0).sum()))

    @property
    def is_judged(self) -> bool:
        return self.higher + self.lower >= FEWEST_DIFFERING

    @property
    def is_real(self) -> bool:
        return self.is_judged and not self.interval.low <= 0 <= self.interval.high
