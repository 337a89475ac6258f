"""Fuel, compared fairly between runs."""

from collections.abc import Mapping

import numpy as np

from shipems.as_logged import AS_LOGGED
from shipems.studies.measures import same_mission
from shipems.studies.ship_checks import mixed_fuels
from shipems_protocol.arrays import Floats
from shipems_protocol.bus.messages import is_number
from shipems_protocol.ship.run import Run

# What a saving is measured against, the likeliest first.
BASELINES = (AS_LOGGED, "rules")
# Of the energy asked for. Less than this moves a saving by under a tenth of a point.
FAIR_SHED = 1e-3
# Loads and sets whose energies are further apart than this share were not metered alike.
METERS_DIFFER = 0.03
# Under this share of its rating, a diesel fouls.
LOW_LOAD = 0.3


def baseline_for(run: Run, runs: Mapping[str, Run]) -> str | None:
    """The label of another run, as logged or else under `rules`, that had the same work to do."""
    for policy in () if run.notes.get("policy") == AS_LOGGED else BASELINES:
        for label, other in runs.items():
            is_baseline = other is not run and other.notes.get("policy") == policy and other.ship.counts_fuel
            if is_baseline and same_mission(run, other) and other.account_at_equal_soc.first_fuel_kg > 0:
                return label
    return None


def beside_the_meters(run: Run) -> tuple[float, float] | None:
    """Of a run as logged: what the sets that have fuel meters burnt by their curves, and by those meters."""
    metered = run.notes.get("metered_fuel_kg")
    if not isinstance(metered, dict) or not run.ship.counts_fuel:
        return None
    engines, first = run.engines, run.ship.fuel_types[0]
    curves_kg = meters_kg = 0.0
    for place, unit in enumerate(run.ship.generators):
        if unit.fuel and unit.fuel_type == first and is_number(metered.get(unit.id)):
            # `start_kg` also stands for wear, which no meter sees.
            curves_kg += float(engines.fuel_kg[place] - engines.starts[place] * unit.start_kg)
            meters_kg += metered[unit.id]
    return (curves_kg, meters_kg) if meters_kg > 0 else None


def fuel_figures(run: Run, runs: Mapping[str, Run]) -> dict[str, str]:
    """Rows for a table, by name; none for a ship with no fuel curve."""
    if not run.ship.counts_fuel:
        return {}
    ship, burnt, settled, summary = run.ship, run.account, run.account_at_equal_soc, run.summary()
    label, figures = baseline_for(run, runs), {}
    # The same rows for every run, so that one with storage can be read beside one without.
    equal = " at equal SoC" * any(each.ship.storage for each in (run, *runs.values()))
    for name, kg in burnt.fuel_kg.items():
        fuel = f"Fuel, {name}," if len(burnt.fuel_kg) > 1 else "Fuel"
        figures[f"{fuel.rstrip(',')} (kg)"] = f"{kg:,.1f}"
        figures[f"{fuel if equal else fuel.rstrip(',')}{equal} (kg)"] = f"{settled.fuel_kg[name]:z,.1f}"
        if label and (others_kg := runs[label].account_at_equal_soc.fuel_kg.get(name, 0)) > 0:
            figures[f"{fuel} saved against {label} (%)"] = (
                f"{100 * (1 - settled.fuel_kg[name] / others_kg):z.2f}"
            )
    if meters := beside_the_meters(run):
        figures["Fuel by the meters (kg)"] = f"{meters[1]:,.1f}"
        figures["Curves against the meters (%)"] = f"{100 * (meters[0] / meters[1] - 1):+z.1f}"
    figures[f"CO₂{equal} (kg)"] = f"{settled.co2_kg:z,.1f}"
    if not all(unit.burns_fuel for unit in ship.generators):
        figures[f"Shore energy{equal} (kWh)"] = f"{settled.shore_kwh:z,.1f}"
    if (cost := settled.cost(ship)) is not None:
        figures[f"Cost{equal}"] = f"{cost:z,.2f}"
    return figures | {"Starts": f"{summary['starts']:,}", "Running hours": f"{summary['running_h']:,.2f}"}


def fuel_caveats(runs: Mapping[str, Run]) -> list[str]:
    """Where a saving is not all that it seems."""
    caveats = list(dict.fromkeys(each for run in runs.values() for each in mixed_fuels(run.ship)))
    for label, run in runs.items():
        if run.ship.counts_fuel and (other := baseline_for(run, runs)):
            served_mj, others_mj = _served_mj(run), _served_mj(runs[other])
            if abs(served_mj - others_mj) > FAIR_SHED * others_mj > 0:
                more = f"{abs(served_mj / others_mj - 1):.1%} {'more' if served_mj > others_mj else 'less'}"
                caveats.append(
                    f"{label} served {more} energy than {other}; its fuel is not corrected for that."
                )
        logged_mj, given_mj = run.notes.get("logged_mj"), float(run.engines.energy_mj.sum())
        if is_number(logged_mj) and abs(run.notes["logged_mj"] - given_mj) > METERS_DIFFER * given_mj > 0:
            caveats.append(
                f"By their own meters the sets gave {run.notes['logged_mj'] / given_mj:.0%} of what they "
                f"give in {label}; the ship file lacks a load or a source."
            )
    return caveats


def burnt_so_far_kg(run: Run, fuel_type: str) -> Floats:
    """A running total of one fuel."""
    ordered = np.diff(run.starting.astype(int), axis=0, prepend=0) > 0
    step_kg = np.zeros(run.steps)
    for place, unit in enumerate(run.ship.generators):
        if unit.fuel_type != fuel_type:
            continue
        burn_kg_h = unit.burn_kg_h(run.generator_mw[:, place]) * run.generator_online[:, place]
        step_kg += burn_kg_h * run.ship.control.period_s / 3600 + unit.start_kg * ordered[:, place]
    return step_kg.cumsum()


def _served_mj(run: Run) -> float:
    return float((np.maximum(run.demand_mw, 0.0) * run.served).sum() * run.ship.control.period_s)
