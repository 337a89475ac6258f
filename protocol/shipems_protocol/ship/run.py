"""What a plant did, step by step, and the figures that sum it up."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from shipems_protocol.arrays import Flags, Floats
from shipems_protocol.ship.ship import Ship

FORMAT = 1


@dataclass(frozen=True, eq=False)
class Run:
    """One row for each step. Columns follow the ship's devices; power is the mean over the step."""

    ship: Ship
    time_s: Floats
    modes: tuple[str, ...]
    generator_mw: Floats
    storage_mw: Floats
    # At the end of the step.
    soc: Floats
    demand_mw: Floats
    served: Floats
    line_mw: Floats
    imbalance_mw: Floats
    step_ms: Floats
    # For each of `ship.buses`: the furthest from nominal in the step, and 0 when dark.
    frequency_hz: Floats | None = None
    # For the generators, then the storage units, then the lines.
    online: Flags | None = None
    # Further facts for summary.json, such as the policy.
    notes: dict[str, Any] = field(default_factory=dict)

    @property
    def steps(self) -> int:
        return len(self.time_s)

    @cached_property
    def operability(self) -> float:
        """The paper's O: the share served, by weight and rating. A load that asks nothing is served."""
        lost = total = 0.0
        for mode, rows in self._rows_by_mode.items():
            worth = np.array([load.weight_in(mode) * load.rated_mw for load in self.ship.loads])
            lost += float(np.sum(1.0 - self.served[rows], axis=0, where=self.demand_mw[rows] > 0) @ worth)
            total += float(worth.sum() * rows.sum())
        return 1.0 - lost / total if total else 1.0

    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        period_s = self.ship.control.period_s
        shed_mw = self.demand_mw * (1.0 - self.served)
        vital_shed_mw = sum(
            shed_mw[rows][:, [load.is_vital_in(mode) for load in self.ship.loads]].sum()
            for mode, rows in self._rows_by_mode.items()
        )
        percentiles = np.percentile(self.step_ms, [50, 99, 100]).tolist() if self.steps else [0.0] * 3
        figures = {
            "format": FORMAT,
            "ship": self.ship.name,
            "steps": self.steps,
            "period_s": period_s,
            "operability": self.operability,
            "shed_mj": float(shed_mw.sum() * period_s),
            "vital_shed_mj": float(vital_shed_mw * period_s),
            "imbalance_mj": float(np.abs(self.imbalance_mw).sum() * period_s),
            "step_ms": dict(zip(("p50", "p99", "max"), percentiles, strict=True)),
        }
        return figures | {key: value for key, value in self.notes.items() if key not in figures}

    @cached_property
    def _rows_by_mode(self) -> dict[str, Flags]:
        modes = np.array(self.modes, dtype=object)
        return {mode: modes == mode for mode in dict.fromkeys(self.modes)}
