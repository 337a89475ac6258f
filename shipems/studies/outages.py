"""What went wrong in a run. Every summary and report leads with it."""

from typing import Any

import numpy as np

from shipems.studies.measures import stretches
from shipems_plant_sim.equipment.blackouts import LISTED
from shipems_protocol.ship.run import Run
from shipems_protocol.ship.units import units_of

NAMED = 3
# Less than this is a solver's rounding.
NEGLIGIBLE_MJ = 1e-6


def blackouts(run: Run) -> tuple[list[dict[str, Any]], float]:
    """Each one's `time_s` and `buses`, and for how long any bus with a load was dark."""
    if _has_own_list(run):
        return run.notes["blackouts"], run.notes["dark_s"]
    # A recording, or a run of an earlier release, shows them only by its breakers.
    loaded, before = {load.bus for load in run.ship.loads}, frozenset[str]()
    found, steps = [], 0
    for stretch in stretches(run) if run.steps else ():
        dark = stretch.dark_buses & loaded
        if dark - before:
            found.append({"time_s": float(run.time_s[stretch.rows.start]), "buses": sorted(dark - before)})
        steps, before = steps + bool(dark) * (stretch.rows.stop - stretch.rows.start), dark
    return found, steps * run.ship.control.period_s


def vital_lost_mj(run: Run) -> dict[str, float]:
    """For each load that went short while it was vital, the worst first."""
    lost_mj, modes = np.zeros(len(run.ship.loads)), np.array(run.modes, dtype=object)
    for mode in dict.fromkeys(run.modes):
        if vital := [place for place, load in enumerate(run.ship.loads) if load.is_vital_in(mode)]:
            cells = np.ix_(modes == mode, vital)
            short_mw = np.maximum(run.demand_mw[cells], 0.0) * (1.0 - run.served[cells])
            lost_mj[vital] += short_mw.sum(axis=0) * run.ship.control.period_s
    worst_first = np.argsort(-lost_mj, kind="stable")
    return {run.ship.loads[at].id: float(lost_mj[at]) for at in worst_first if lost_mj[at] > NEGLIGIBLE_MJ}


def describe_blackouts(listed: list[dict[str, Any]], dark_s: float) -> str:
    if not listed:
        return "none"
    number = f"{len(listed):,}{' or more' * (len(listed) == LISTED)}, {'the first ' * (len(listed) > 1)}"
    return f"{number}at {listed[0]['time_s']:,.1f} s on {_some(listed[0]['buses'])}; dark for {dark_s:,.1f} s"


def outage_figures(run: Run) -> dict[str, str]:
    """In words."""
    vital = "none" if any(load.vital for load in run.ship.loads) else "no load is marked vital"
    if lost_mj := vital_lost_mj(run):
        vital = f"{units_of(run.ship).energy(sum(lost_mj.values()))}, of {_some(list(lost_mj))}"
    return {"Blackouts": describe_blackouts(*blackouts(run)), "Vital load lost": vital}


def _has_own_list(run: Run) -> bool:
    """A summary.json may have been edited."""
    listed = run.notes.get("blackouts")
    return (
        isinstance(run.notes.get("dark_s"), int | float)
        and isinstance(listed, list)
        and all(
            isinstance(each, dict)
            and isinstance(each.get("time_s"), int | float)
            and isinstance(each.get("buses"), list)
            for each in listed
        )
    )


def _some(names: list[str]) -> str:
    return ", ".join(map(str, names[:NAMED])) + f" and {len(names) - NAMED} more" * (len(names) > NAMED)
