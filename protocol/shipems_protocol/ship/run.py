"""What a plant did, step by step, and the figures that sum it up."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from shipems_protocol.arrays import Flags, Floats
from shipems_protocol.ship.accounts import Account, as_burnt, at_equal_soc
from shipems_protocol.ship.engine_figures import EngineFigures, engine_figures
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
    # 0 where the controller was not asked.
    step_ms: Floats
    # For each of `ship.buses`: the furthest from nominal in the step, and 0 when dark.
    frequency_hz: Floats | None = None
    # For the generators, then the storage units, then the lines.
    online: Flags | None = None
    # Further facts for summary.json, such as the policy.
    notes: dict[str, Any] = field(default_factory=dict)
    # For the generators, then the storage units: the setpoints in force.
    told_mw: Floats | None = None
    # The fractions that the loads were told. None where they are those of `served`.
    allowed: Floats | None = None
    # For the generators, then the storage units: the most that the controller counted on.
    limit_mw: Floats | None = None
    # The same for each storage unit's charging. Both are None where they were always the ratings.
    charge_limit_mw: Floats | None = None
    # For each generator with `start_s`: whether it was told to be online, and whether it was not tripped.
    told_to_run: Flags | None = None
    available: Flags | None = None
    # The same for each line with `close_s`.
    told_closed: Flags | None = None
    line_available: Flags | None = None
    # For each load with `alternate_bus`: whether it was on that feed.
    alternate: Flags | None = None
    # For the generators, then the storage units, at the end of the step.
    mvar: Floats | None = None
    # For each of `ship.buses`: whether it had a source online. None where all always had.
    live: Flags | None = None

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

    @cached_property
    def generator_online(self) -> Flags:
        if self.online is None:
            return np.ones(self.generator_mw.shape, dtype=bool)
        return self.online[:, : len(self.ship.generators)]

    @cached_property
    def starting(self) -> Flags:
        """For each generator, the steps in which it was told to run, and could, but was not yet online."""
        wanted = np.zeros(self.generator_mw.shape, dtype=bool)
        if self.told_to_run is not None:
            startable = [unit.start_s is not None for unit in self.ship.generators]
            wanted[:, startable] = self.told_to_run & (True if self.available is None else self.available)
        return wanted & ~self.generator_online

    @cached_property
    def engines(self) -> EngineFigures:
        return engine_figures(self.ship, self.generator_mw, self.generator_online, self.starting)

    @cached_property
    def account(self) -> Account:
        return as_burnt(self.ship, self.engines)

    @cached_property
    def account_at_equal_soc(self) -> Account:
        return at_equal_soc(self.ship, self.account, self.generator_mw, self.storage_mw, self.soc)

    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        period_s = self.ship.control.period_s
        shed_mw = np.maximum(self.demand_mw, 0.0) * (1.0 - self.served)
        vital_shed_mw = sum(
            shed_mw[rows][:, [load.is_vital_in(mode) for load in self.ship.loads]].sum()
            for mode, rows in self._rows_by_mode.items()
        )
        timed_ms = self.step_ms[self.step_ms != 0]
        percentiles = np.percentile(timed_ms, [50, 99, 100]).tolist() if len(timed_ms) else [0.0] * 3
        figures: dict[str, Any] = {
            "format": FORMAT,
            "ship": self.ship.name,
            **{key: self.notes[key] for key in ("blackouts", "dark_s") if key in self.notes},
            "vital_shed_mj": float(vital_shed_mw * period_s),
            "steps": self.steps,
            "period_s": period_s,
            "operability": self.operability,
            "shed_mj": float(shed_mw.sum() * period_s),
            "imbalance_mj": float(np.abs(self.imbalance_mw).sum() * period_s),
            "step_ms": dict(zip(("p50", "p99", "max"), percentiles, strict=True)),
        }
        if self.ship.counts_fuel:
            figures |= self._fuel_figures()
        if self.ship.counts_fuel or any(not unit.burns_fuel for unit in self.ship.generators):
            figures |= self._money_figures()
        return figures | {key: value for key, value in self.notes.items() if key not in figures}

    def _fuel_figures(self) -> dict[str, Any]:
        ship, engines, burnt, settled = self.ship, self.engines, self.account, self.account_at_equal_soc
        return {
            "fuel_kg": burnt.first_fuel_kg,
            "fuel_at_equal_soc_kg": settled.first_fuel_kg,
            "fuel_by_type_kg": burnt.fuel_kg,
            "fuel_by_type_at_equal_soc_kg": settled.fuel_kg,
            "co2_kg": burnt.co2_kg,
            "co2_at_equal_soc_kg": settled.co2_kg,
            "starts": int(engines.starts.sum()),
            "running_h": float(engines.running_h[[unit.burns_fuel for unit in ship.generators]].sum()),
        }

    def _money_figures(self) -> dict[str, float | None]:
        burnt, settled = self.account, self.account_at_equal_soc
        return {
            "shore_kwh": burnt.shore_kwh,
            "shore_at_equal_soc_kwh": settled.shore_kwh,
            "cost": burnt.cost(self.ship),
            "cost_at_equal_soc": settled.cost(self.ship),
        }

    @cached_property
    def _rows_by_mode(self) -> dict[str, Flags]:
        modes = np.array(self.modes, dtype=object)
        return {mode: modes == mode for mode in dict.fromkeys(self.modes)}
