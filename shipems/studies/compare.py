"""Several policies on one case, side by side."""

import random
import time
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from shipems.simulation import Interrupted, simulate
from shipems.studies.batch.packed_policy import PackedPolicy
from shipems.studies.batch.processes import note_progress
from shipems.studies.cases import Case
from shipems.studies.corrections import correction_figures
from shipems.studies.fuel import fuel_figures
from shipems.studies.measures import delta_f1, rank_figures
from shipems.studies.outages import blackouts
from shipems_protocol import posix
from shipems_protocol.ship.run import Run
from shipems_protocol.ship.units import units_of

REFERENCE = "fho"
# A fifth of the loss that the paper reports for its receding horizon.
FAIR_GAP = 1e-4


def run_case(case: Case, policy: PackedPolicy, time_limit_s: float) -> Run:
    """In a worker. `time_limit_s` is for `fho`."""
    # A policy that draws from these must not depend on what its worker ran before.
    random.seed(case.seed)
    np.random.seed(case.seed % 2**32)
    return simulate(
        case.ship,
        case.mission,
        case.events,
        policy=policy.unpack(),
        forecast=case.forecast,
        plant=case.plant,
        seed=case.seed,
        time_limit_s=time_limit_s,
        progress=note_progress,
        every_step=case.every_step,
    )


def measured_run(case: Case, policy: PackedPolicy, time_limit_s: float, own_process: bool) -> Run:
    """Its notes have its time, and its memory if it has a process to itself. Ctrl-C gives the part done."""
    start_s = time.perf_counter()
    try:
        run = run_case(case, policy, time_limit_s)
    except Interrupted as stop:
        run = stop.run
    costs = {"total_s": time.perf_counter() - start_s}
    if own_process:
        costs["peak_memory_mb"] = posix.peak_memory_bytes() / 1e6
    return replace(run, notes=run.notes | costs)


def comparison_rows(runs: Mapping[str, Run]) -> list[list[str]]:
    """A table with a column for each policy. The first row is the heading."""
    columns = [_figures(run, runs) for run in runs.values()]
    names = dict.fromkeys(name for column in columns for name in column)
    return [["", *runs], *([name, *(column.get(name, "–") for column in columns)] for name in names)]


def reference_caveat(runs: Mapping[str, Run]) -> str:
    """Why Δf1 may understate each policy's loss; empty if `fho` is a fair yardstick."""
    reference = runs.get(REFERENCE)
    gap = reference.notes.get("proven_gap") if reference else None
    if gap is None or gap <= FAIR_GAP:
        return ""
    return (
        f"{REFERENCE} may be up to {gap:.2%} short of its best plan, and Δf1 as much too low. "
        "A higher --time-limit narrows that."
    )


def _figures(run: Run, runs: Mapping[str, Run]) -> dict[str, str]:
    summary, reference = run.summary(), runs.get(REFERENCE)
    units, (listed, dark_s) = units_of(run.ship), blackouts(run)
    figures = {
        "Blackouts": f"{len(listed):,}, for {dark_s:,.1f} s" if listed else "0",
        f"Vital load lost ({units.energy_unit})": format(
            summary["vital_shed_mj"] * units.per_mj, units.energy_spec
        ),
    }
    figures |= rank_figures(run, runs) | {"Operability": f"{run.operability:.6f}"}
    if reference is not None:
        delta = f"{100 * delta_f1(run, reference):+z.4f}"
        figures[f"Δf1 against {REFERENCE} (%)"] = "–" if run is reference else delta
    for name, key in (("Shed", "shed_mj"), ("Imbalance", "imbalance_mj")):
        figures[f"{name} ({units.energy_unit})"] = format(summary[key] * units.per_mj, units.energy_spec)
    figures |= fuel_figures(run, runs)
    if run.ship.storage:
        figures["Lowest final SoC"] = f"{run.soc[-1].min():.3f}"
    for name, key in (("Median step (ms)", "p50"), ("p99 step (ms)", "p99"), ("Longest step (ms)", "max")):
        # The reference solves the whole mission at once, so only its total time means anything.
        figures[name] = "–" if run is reference else f"{summary['step_ms'][key]:,.2f}"
    if any(each.notes.get("decided_steps", each.steps) < each.steps for each in runs.values()):
        figures["Steps decided"] = f"{run.notes.get('decided_steps', 0):,}"
    figures["Total time (s)"] = f"{run.notes['total_s']:,.1f}"
    if "peak_memory_mb" in run.notes:
        figures["Peak memory (MB)"] = f"{run.notes['peak_memory_mb']:,.0f}"
    if run.notes.get("proven_gap") is not None:
        figures["Proven gap (%)"] = f"{100 * run.notes['proven_gap']:.4f}"
    return figures | correction_figures(run)
