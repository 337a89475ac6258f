"""One run of a study, cut down to the figures that travel back from a worker."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from shipems.studies.batch.packed_policy import PackedPolicy
from shipems.studies.cases import Case
from shipems.studies.compare import run_case
from shipems.studies.fuel import beside_the_meters
from shipems.studies.sizing.batteries import full_cycles
from shipems_protocol.arrays import Floats
from shipems_protocol.ship.accounts import MJ_PER_KWH

YEAR_H = 8760.0
CHART_POINTS = 1000


@dataclass(frozen=True)
class Outcome:
    """Fuel, shore energy, CO2 and cost are at equal SoC."""

    hours: float
    burnt_kg: float
    fuel_kg: dict[str, float]
    shore_kwh: float
    co2_kg: float
    # As if all had been served.
    cost: float
    asked_kwh: float
    shed_kwh: float
    running_h: float
    starts: int
    # For each battery.
    cycles: list[float]
    # Of a run as logged: its sets' fuel by their curves, and by their meters.
    meters_kg: list[float] | None
    # For charts, as the means of cells that begin at `at_s`.
    at_s: list[float]
    demand_kw: list[float]
    sets: list[float]
    soc: list[float]

    @property
    def first_fuel_kg(self) -> float:
        return next(iter(self.fuel_kg.values()))

    @property
    def unserved(self) -> float:
        return self.shed_kwh / (self.asked_kwh or 1)

    @property
    def all_served(self) -> float:
        return _all_served(self.asked_kwh, self.shed_kwh)


def _all_served(asked_kwh: float, shed_kwh: float) -> float:
    """The factor that charges what went unserved at the mean of the rest, so that shedding saves nothing."""
    return asked_kwh / (asked_kwh - shed_kwh) if asked_kwh > shed_kwh else 1.0


def run_one(case: Case, policy: PackedPolicy, wear_exponent: float) -> dict[str, Any]:
    """In a worker. The fields of an Outcome."""
    run = run_case(case, policy, 0.0)
    ship, summary, settled = run.ship, run.summary(), run.account_at_equal_soc
    kwh_a_mw = ship.control.period_s / MJ_PER_KWH
    asked_kwh, shed_kwh = float(run.demand_mw.clip(0).sum()) * kwh_a_mw, summary["shed_mj"] / MJ_PER_KWH
    batteries = [place for place, unit in enumerate(ship.storage) if unit.kind == "battery"]
    socs = [np.append(ship.storage[place].initial_soc, run.soc[:, place]) for place in batteries]
    engines, meters_kg = [unit.burns_fuel for unit in ship.generators], beside_the_meters(run)
    cells = np.arange(0, run.steps, -(-run.steps // CHART_POINTS))

    def thinned(values: Floats) -> list[float]:
        return list((np.add.reduceat(values, cells) / np.diff(cells, append=run.steps)).round(3).tolist())

    outcome = Outcome(
        hours=run.steps * ship.control.period_s / 3600,
        burnt_kg=summary["fuel_kg"],
        fuel_kg=settled.fuel_kg,
        shore_kwh=settled.shore_kwh,
        co2_kg=settled.co2_kg,
        cost=(settled.cost(ship) or 0.0) * _all_served(asked_kwh, shed_kwh),
        asked_kwh=asked_kwh,
        shed_kwh=shed_kwh,
        running_h=summary["running_h"],
        starts=summary["starts"],
        cycles=[full_cycles(soc, wear_exponent) for soc in socs],
        meters_kg=list(meters_kg) if meters_kg else None,
        at_s=run.time_s[cells].tolist(),
        demand_kw=thinned(1000 * run.demand_mw.sum(axis=1)),
        sets=thinned(run.generator_online[:, engines].sum(axis=1).astype(float)),
        soc=thinned(run.soc[:, batteries].mean(axis=1)) if batteries else [],
    )
    return asdict(outcome)
