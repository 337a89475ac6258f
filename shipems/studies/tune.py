"""The paper's Algorithm 1: gradient descent on ω over f̄.

A plan changes only where a weight crosses a threshold, so f̄ is a staircase whose steps are decades wide.
The descent therefore moves in the logarithm of each weight, and takes wide differences. Nor is f̄ convex:
with ω1 well above ω3, storage never refills, and no small change helps. So it looks afar before it stops.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from shipems.studies.objective import Objectives
from shipems.studies.trials import Omega
from shipems_protocol.arrays import Floats
from shipems_protocol.ship.control import Control

Measure = Callable[[Sequence[Omega]], list[Objectives]]

EPSILON = 1e-4
MAX_ITERATIONS = 30
# Tuned weights must refill storage this nearly as well as the default ones, as a share of full. On a short
# mission, f̄ alone would rather leave a large battery empty than pay for the throughput.
REFILL_SLACK = 0.01
# Added before taking the logarithm, so that a weight can start from 0 and return to it.
FLOOR = 1e-4
MAX_WEIGHT = 1000.0
# Half-widths of the differences, in decades. The next is tried when one finds no way down.
WIDTHS = (1.0, 0.3)
# The paper's gamma is chosen by trial: it moves the steepest weight by these multiples of the width.
STRIDES = (0.5, 1.0, 2.0)
FAR_WEIGHTS = (0.001, 0.01, 0.1, 1.0, 10.0)
SWEEP_WEIGHTS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0)


@dataclass(frozen=True)
class Point:
    omega: Omega
    objectives: Objectives
    # The share of the reference operability that these weights lose.
    cost: float
    # How far that passes the allowance, plus how far storage falls short of being refilled.
    excess: float

    def gain_over(self, other: "Point") -> float:
        """How much better this is. Any excess comes first."""
        if self.excess or other.excess:
            return np.inf if not self.excess else other.excess - self.excess
        return other.objectives.total - self.objectives.total


def _position(omega: Omega) -> Floats:
    return np.array([np.log10(weight + FLOOR) for weight in omega])


def _omega(position: Floats) -> Omega:
    """At or above 0, and rounded, so that the weights printed are the very ones that were run."""
    first, second, third = (float(f"{round(w, 7):.3g}") for w in (10**position - FLOOR).clip(0, MAX_WEIGHT))
    return first + 0.0, second + 0.0, third + 0.0


class Descent:
    """`allowance` is the share of operability that may be lost, against the best of three plain choices."""

    def __init__(self, measure: Measure, start: Omega, allowance: float) -> None:
        self._measure, self._start, self._allowance = measure, start, allowance
        plain = measure([start, (0.0, 0.0, 0.0), Control().omega])
        self.reference = max(objectives.operability for objectives in plain)
        self.least_final_soc = plain[-1].final_soc - REFILL_SLACK
        self.converged = False

    def points(self) -> Iterator[Point]:
        """The start, then each iterate, until f̄ falls by less than ε."""
        [point] = self._visit([self._start])
        yield point
        for _ in range(MAX_ITERATIONS):
            better = next((step for step in self._moves(point) if step.gain_over(point) >= EPSILON), None)
            if better is None:
                self.converged = True
                return
            yield (point := better)

    def _moves(self, point: Point) -> Iterator[Point]:
        """Each is worked out only if those before it gain nothing."""
        for width in WIDTHS:
            yield self._step(point, width)
        far = [omega for line in _lines(point.omega, FAR_WEIGHTS) for omega in line]
        yield _best(self._visit([*far, Control().omega]))

    def _visit(self, omegas: Sequence[Omega]) -> list[Point]:
        points = []
        for omega, objectives in zip(omegas, self._measure(omegas), strict=True):
            cost = 1.0 - objectives.operability / self.reference if self.reference else 0.0
            unfilled = max(0.0, self.least_final_soc - objectives.final_soc)
            points.append(Point(omega, objectives, cost, max(0.0, cost - self._allowance - 1e-12) + unfilled))
        return points

    def _step(self, point: Point, width: float) -> Point:
        """The best point down the gradient, or among those that measured it."""
        position = _position(point.omega)
        probes = self._visit(
            [_omega(position + shift) for shift in width * np.vstack([np.eye(3), -np.eye(3)])]
        )
        gradient = np.array([_slope(point, probes[axis], probes[axis + 3], axis) for axis in range(3)])
        if steepest := np.abs(gradient).max():
            probes += self._visit(
                [_omega(position - stride * width * gradient / steepest) for stride in STRIDES]
            )
        return _best(probes)


def _best(points: Sequence[Point]) -> Point:
    return min(points, key=lambda point: (point.excess, point.objectives.total))


def _lines(omega: Omega, weights: Sequence[float]) -> list[list[Omega]]:
    """Each weight in turn takes every value, while the other two stay."""
    first, second, third = omega
    return [
        [(weight, second, third) for weight in weights],
        [(first, weight, third) for weight in weights],
        [(first, second, weight) for weight in weights],
    ]


def _slope(point: Point, above: Point, below: Point, axis: int) -> float:
    """A central difference, which is one-sided where a probe has an excess."""
    if point.excess:
        rise = above.excess - below.excess
    else:
        above, below = (point if probe.excess else probe for probe in (above, below))
        rise = above.objectives.total - below.objectives.total
    distance = float(_position(above.omega)[axis] - _position(below.omega)[axis])
    return rise / distance if distance else 0.0


def sweep(measure: Measure, omega: Omega) -> list[list[Objectives]]:
    """For each weight, the objectives at each of SWEEP_WEIGHTS, with the other two as in `omega`."""
    lines = _lines(omega, SWEEP_WEIGHTS)
    results = iter(measure([each for line in lines for each in line]))
    return [[next(results) for _ in line] for line in lines]
