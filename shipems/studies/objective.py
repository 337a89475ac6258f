"""The paper's four objectives, measured on a closed-loop run and each scaled to lie between 0 and 1."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from shipems.studies.measures import units_by_kind
from shipems_protocol.ship.run import Run


@dataclass(frozen=True)
class Objectives:
    # f1, over what serving every load would give.
    operability: float
    # f2, over every unit running at its rating throughout.
    throughput: float
    # f3, over the number of steps and of pairs of one kind.
    soc_difference: float
    # f4, over every unit ending at `soc_max`.
    final_soc: float

    @property
    def total(self) -> float:
        """The paper's f̄, which tuning lowers."""
        return -self.operability + self.throughput + self.soc_difference - self.final_soc


def measure_objectives(run: Run) -> Objectives:
    """For a ship that has storage."""
    units = run.ship.storage
    rating_mw = sum(max(unit.max_mw, unit.charge_limit_mw) for unit in units)
    pairs = [pair for group in units_by_kind(run.ship).values() for pair in combinations(group, 2)]
    differences = [np.abs(run.soc[:, one] - run.soc[:, other]).mean() for one, other in pairs]
    alpha = np.array([getattr(run.ship.control.alpha, unit.kind) for unit in units])
    full = float(alpha @ [max(unit.soc_max, unit.initial_soc) for unit in units])
    return Objectives(
        operability=run.operability,
        throughput=float(np.abs(run.storage_mw).sum(axis=1).mean()) / rating_mw,
        soc_difference=float(np.mean(differences)) if pairs else 0.0,
        final_soc=float(alpha @ run.soc[-1]) / full if full else 0.0,
    )
