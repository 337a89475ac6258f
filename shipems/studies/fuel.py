"""Fuel, compared fairly between runs."""

from collections.abc import Mapping

import numpy as np

from shipems.studies.measures import same_mission
from shipems_protocol.arrays import Floats
from shipems_protocol.ship.run import Run

BASELINE = "rules"
# Of the energy asked for. Less than this moves a saving by under a tenth of a point.
FAIR_SHED = 1e-3


def baseline_for(run: Run, runs: Mapping[str, Run]) -> str | None:
    """The label of another run, under `rules`, that had the same work to do."""
    for label, other in runs.items():
        is_baseline = other is not run and other.notes.get("policy") == BASELINE and other.ship.counts_fuel
        if is_baseline and same_mission(run, other) and other.summary()["fuel_at_equal_soc_kg"] > 0:
            return label
    return None


def fuel_figures(run: Run, runs: Mapping[str, Run]) -> dict[str, str]:
    """Rows for a table, by name; none for a ship with no fuel curve."""
    if not run.ship.counts_fuel:
        return {}
    summary = run.summary()
    figures = {"Fuel (kg)": f"{summary['fuel_kg']:,.1f}"}
    if run.ship.storage:
        figures["Fuel at equal SoC (kg)"] = f"{summary['fuel_at_equal_soc_kg']:z,.1f}"
    if label := baseline_for(run, runs):
        saved = 1 - summary["fuel_at_equal_soc_kg"] / runs[label].summary()["fuel_at_equal_soc_kg"]
        figures[f"Fuel saved against {label} (%)"] = f"{100 * saved:z.2f}"
    return figures | {
        "CO₂ (kg)": f"{summary['co2_kg']:,.1f}",
        "Starts": f"{summary['starts']:,}",
        "Running hours": f"{summary['running_h']:,.2f}",
    }


def fuel_caveats(runs: Mapping[str, Run]) -> list[str]:
    """Where a saving is not all that it seems."""
    caveats = []
    for label, run in runs.items():
        if run.ship.counts_fuel and (other := baseline_for(run, runs)):
            served_mj, others_mj = _served_mj(run), _served_mj(runs[other])
            if abs(served_mj - others_mj) > FAIR_SHED * others_mj > 0:
                more = f"{abs(served_mj / others_mj - 1):.1%} {'more' if served_mj > others_mj else 'less'}"
                caveats.append(
                    f"{label} served {more} energy than {other}; its fuel is not corrected for that."
                )
    return caveats


def burnt_so_far_kg(run: Run) -> Floats:
    """A running total that ends at the run's `fuel_kg`."""
    ordered = np.diff(run.starting.astype(int), axis=0, prepend=0) > 0
    step_kg = np.zeros(run.steps)
    for place, unit in enumerate(run.ship.generators):
        burn_kg_h = unit.burn_kg_h(run.generator_mw[:, place]) * run.generator_online[:, place]
        step_kg += burn_kg_h * run.ship.control.period_s / 3600 + unit.start_kg * ordered[:, place]
    return step_kg.cumsum()


def _served_mj(run: Run) -> float:
    return float((np.maximum(run.demand_mw, 0.0) * run.served).sum() * run.ship.control.period_s)
