"""What a comparison's scores say, as tables of plain text for the terminal and the report alike."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from shipems.studies.compare import FAIR_GAP, REFERENCE
from shipems.studies.fuel import FAIR_SHED
from shipems.studies.missions.intervals import CONFIDENCE, Difference, Interval, mean_interval
from shipems.studies.missions.scores import Scores
from shipems_protocol.arrays import Floats

# The first row is the heading.
Rows = list[list[str]]
INTERVAL = f"{CONFIDENCE:.0%} interval"


@dataclass(frozen=True)
class Figure:
    key: str
    name: str
    unit: str = ""
    # From the summary's unit to this one.
    scale: float = 1.0
    decimals: int = 2
    # Whether each pair of policies is judged by it.
    judged: bool = False
    more_is_better: bool = False
    bounds: tuple[float, float] = (0.0, math.inf)

    @property
    def title(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    @property
    def negligible(self) -> float:
        """Less than would be printed is the solver's rounding."""
        return 0.5 * 10.0**-self.decimals

    def show(self, value: float, sign: str = "") -> str:
        return f"{value:{sign}z,.{self.decimals}f}"

    def span(self, interval: Interval, sign: str = "") -> str:
        if math.isinf(interval.low) or math.isinf(interval.high):
            return "–"
        return f"{self.show(interval.low, sign)} to {self.show(interval.high, sign)}"


OPERABILITY = Figure("operability", "Operability", "%", 100.0, 4, True, True, (0.0, 100.0))
UNBOUNDED = (-math.inf, math.inf)


@dataclass(frozen=True)
class Pair:
    first: str
    second: str
    difference: Difference


class Standings:
    """Only missions that every policy finished are counted, so that each mean is over the same ones."""

    def __init__(self, scores: Scores) -> None:
        self.scores = scores
        self._failed = {policy: np.isnan(scores.column(policy, "operability")) for policy in scores.values}
        self.policies = [policy for policy, failed in self._failed.items() if not failed.all()]
        self._counted = np.ones(len(scores.missions), bool) & bool(self.policies)
        for policy in self.policies:
            self._counted &= ~self._failed[policy]
        self.missions = [
            name for name, counted in zip(scores.missions, self._counted, strict=True) if counted
        ]
        units = scores.units
        figures = (
            Figure("blackouts", "Blackouts", "a mission", judged=True),
            Figure("vital_shed_mj", "Vital load lost", units.energy_unit, units.per_mj, judged=True),
            OPERABILITY,
            Figure("shed_mj", "Shed", units.energy_unit, units.per_mj),
            Figure("fuel_at_equal_soc_kg", "Fuel at equal SoC", "kg", judged=True, bounds=UNBOUNDED),
            Figure("co2_kg", "CO₂", "kg"),
            Figure("cost", "Cost", judged=True, bounds=UNBOUNDED),
            Figure("starts", "Starts"),
        )
        self.figures = [figure for figure in figures if self.missions and self._all_have(figure.key)]

    def values(self, policy: str, figure: Figure) -> Floats:
        return self._column(policy, figure.key) * figure.scale

    def pairs(self, figure: Figure) -> list[Pair]:
        """The policy with the better mean comes first in each."""
        values = {policy: self.values(policy, figure) for policy in self.policies}
        order = sorted(values, key=lambda policy: values[policy].mean(), reverse=figure.more_is_better)
        return [
            Pair(first, second, Difference.of(values[first], values[second], figure.negligible))
            for first, second in combinations(order, 2)
        ]

    def judged(self) -> Iterator[tuple[Figure, list[Pair]]]:
        """Each figure in which some two policies ever differ."""
        for figure in self.figures:
            pairs = self.pairs(figure) if figure.judged else []
            if any(pair.difference.higher or pair.difference.lower for pair in pairs):
                yield figure, pairs

    def mean_table(self) -> Rows:
        columns = [self._means(policy) for policy in self.policies]
        rows = dict.fromkeys(row for column in sorted(columns, key=len, reverse=True) for row in column)
        heading = [f"Mean of {len(self.missions):,} mission{'s' * (len(self.missions) != 1)}", *self.policies]
        body = ([row[1], *(column.get(row, "–") for column in columns)] for row in rows)
        return [heading, *(row for row in body if set(row[1:]) != {"–"})]

    def difference_table(self, figure: Figure, pairs: list[Pair]) -> Rows:
        rows = [[figure.title, "Difference", INTERVAL, "Better in", "Worse in", "Real?"]]
        for pair in pairs:
            difference = pair.difference
            counts = (difference.higher, difference.lower)[:: 1 if figure.more_is_better else -1]
            sizes = figure.show(difference.interval.mean, "+"), figure.span(difference.interval, "+")
            rows.append([f"{pair.first} − {pair.second}", *sizes, *map(str, counts), _verdict(difference)])
        return rows

    def caveats(self) -> Iterator[str]:
        total = len(self.scores.missions)
        for policy, failed in self._failed.items():
            if failed.any():
                yield f"{policy} has no result for {failed.sum():,} of {total:,} missions."
        if 0 < len(self.missions) < total:
            yield f"Only the {len(self.missions):,} missions that every policy here finished are counted."
        if not self.missions:
            return
        for policy in self.policies:
            if (failing := self._column(policy, "fallback_steps") > 0).any():
                yield (
                    f"Rules answered for {policy} in some steps of {failing.sum():,} of the missions, so its "
                    f"figures are partly theirs. To see why, run {self.missions[failing.argmax()]} alone."
                )
        if REFERENCE in self.policies and (gap := self._column(REFERENCE, "proven_gap").mean()) > FAIR_GAP:
            yield (
                f"{REFERENCE} may be up to {gap:.2%} short of its best plan on average, and Δf1 as much too "
                "low. A higher --time-limit narrows that."
            )
        served = [self._column(policy, "operability").mean() for policy in self.policies]
        if self._all_have("fuel_at_equal_soc_kg") and max(served) - min(served) > FAIR_SHED:
            yield "The policies served different amounts, and their fuel is not corrected for that."

    def _column(self, policy: str, key: str) -> Floats:
        return self.scores.column(policy, key)[self._counted]

    def _all_have(self, key: str) -> bool:
        return not any(np.isnan(self._column(policy, key)).any() for policy in self.policies)

    def _means(self, policy: str) -> dict[tuple[str, str], str]:
        """Cells by their figure and their row's name."""
        cells: dict[tuple[str, str], str] = {}
        for figure in self.figures:
            values = self.values(policy, figure)
            if figure.key == "blackouts":
                cells[figure.key, "Blackouts, in all"] = f"{values.sum():,.0f}"
                cells[figure.key, "Missions with a blackout"] = f"{np.count_nonzero(values):,}"
            else:
                cells |= _mean_cells(figure, values)
            if figure is OPERABILITY:
                cells |= self._operability_cells(policy, values)
        for key, name in (("corrected_steps", "corrected"), ("fallback_steps", "left to rules")):
            if not math.isnan(share := self._column(policy, key).sum() / self._column(policy, "steps").sum()):
                cells[key, f"Steps {name} (%)"] = f"{100 * share:.1f}"
        return cells

    def _operability_cells(self, policy: str, values: Floats) -> dict[tuple[str, str], str]:
        means = [round(self.values(other, OPERABILITY).mean(), 4) for other in self.policies]
        ahead = sum(mean > round(values.mean(), 4) for mean in means)
        cells = {
            ("rank", "  rank"): f"{ahead + 1} of {len(means)}",
            ("worst", "  at worst"): OPERABILITY.show(values.min()),
            ("worst", "  worst mission"): self.missions[values.argmin()]
            if np.ptp(values) > OPERABILITY.negligible
            else "–",
        }
        if REFERENCE in self.policies and policy != REFERENCE:
            best = self.values(REFERENCE, OPERABILITY)
            delta = 100 * np.divide(best - values, best, out=np.zeros(len(best)), where=best > 0)
            cells |= _mean_cells(
                Figure("f1", f"Δf1 against {REFERENCE}", "%", 1.0, 4, True, bounds=UNBOUNDED), delta
            )
        return cells


def _mean_cells(figure: Figure, values: Floats) -> dict[tuple[str, str], str]:
    interval, (least, most) = mean_interval(values), figure.bounds
    cells = {(figure.key, figure.title): figure.show(interval.mean)}
    if figure.judged and len(values) > 1:
        bounded = replace(interval, low=max(interval.low, least), high=min(interval.high, most))
        cells[figure.key, f"  {INTERVAL}"] = (
            figure.span(bounded) if np.ptp(values) > figure.negligible else "–"
        )
    return cells


def _verdict(difference: Difference) -> str:
    if not difference.higher + difference.lower:
        return "no: the same"
    if not difference.is_judged:
        return "too few differ"
    return "yes" if difference.is_real else "not shown"
