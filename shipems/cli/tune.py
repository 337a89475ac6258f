"""`shipems tune`"""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from shipems.cli import options
from shipems.cli.many_runs import JobsOption, open_workers
from shipems.output_file import check_file_free, write_file
from shipems.studies import tune as tuning
from shipems.studies.cases import CaseOption, ModeOption, load_case
from shipems.studies.trials import Omega, Trials
from shipems.terminal.progress import counter
from shipems.terminal.terminal_table import print_table
from shipems_protocol.errors import InputError

SWEEP_PAGE = Path("sweep.html")


def _parse_start(text: str) -> Omega:
    remedy = (
        f"--start is {text!r}; give three weights from 0 to {tuning.MAX_WEIGHT:g}, such as 0.01,0.03,0.05"
    )
    try:
        first, second, third = map(float, text.strip("[]() ").split(","))
    except ValueError as error:
        raise InputError(remedy) from error
    if not all(0 <= weight <= tuning.MAX_WEIGHT for weight in (first, second, third)):
        raise InputError(remedy)
    return first, second, third


def _descend(trials: Trials, start: Omega, allowance_percent: float) -> str:
    """Print each iterate, and return the settings."""
    descent = tuning.Descent(trials, start, allowance_percent / 100)
    print(f"step{'omega':>27}  operability      f2      f3      f4     f-bar", file=sys.stderr)
    points: list[tuning.Point] = []
    for point in descent.points():
        f, omega = point.objectives, " ".join(f"{weight:8g}" for weight in point.omega)
        figures = f"{f.operability:12.6f} {f.throughput:7.4f} {f.soc_difference:7.4f} {f.final_soc:7.4f}"
        print(f"{len(points):4} {omega} {figures} {f.total:9.5f}", file=sys.stderr)
        points.append(point)
    first, last = points[0], points[-1]
    cost = f"{100 * max(0.0, last.cost):.4f}% of operability, with {allowance_percent:g}% allowed"
    if last.excess:
        if last.objectives.final_soc < descent.least_final_soc:
            cost += ", and leave storage emptier than the default ones do"
        remedy = "try another --start, or raise --allowance"
        print(f"shipems: refused: the best weights found cost {cost}; {remedy}", file=sys.stderr)
        raise typer.Exit(1)
    ending = "converged" if descent.converged else "stopped before it converged"
    return (
        f"# Tuning {ending} after {len(trials.results)} runs: "
        f"f-bar went from {first.objectives.total:.5f} to {last.objectives.total:.5f}.\n"
        f"# These weights cost {cost}.\n"
        "# Put this line in the ship file's [control] table.\n"
        f"omega = {list(last.omega)}\n"
    )


def _sweep(trials: Trials, omega: Omega, title: str, page: Path, force: bool) -> list[list[str]]:
    """Write the page, and return a table of operability."""
    from shipems.report.sweep import write_sweep

    lines = tuning.sweep(trials, omega)
    write_sweep(lines, omega, title, page, force)
    rows = zip(tuning.SWEEP_WEIGHTS, *lines, strict=True)
    heading = ["Operability at", "ω1", "ω2", "ω3"]
    return [heading, *([f"{weight:g}", *(f"{f.operability:.6f}" for f in row)] for weight, *row in rows)]


def tune(
    ship: options.OptionalShipOption = None,
    mission: options.MissionOption = None,
    since: options.FromOption = None,
    until: options.ToOption = None,
    events: options.EventsOption = None,
    case: CaseOption = None,
    mode: ModeOption = None,
    policy: Annotated[
        Literal["lookahead", "rho", "rho-exact"], typer.Option(help="The policy to tune.")
    ] = "lookahead",
    forecast: options.ForecastOption = "mission",
    start: Annotated[str | None, typer.Option(metavar="W1,W2,W3", help="Default: the ship's ω.")] = None,
    allowance: Annotated[float, typer.Option(help="Per cent of operability that ω may cost.")] = 0.01,
    sweep: Annotated[bool, typer.Option("--sweep", help="Chart each weight's effect instead.")] = False,
    jobs: JobsOption = None,
    out: Annotated[
        Path | None, typer.Option(help=f"A file for the settings, or for the chart (default {SWEEP_PAGE}).")
    ] = None,
    force: options.ForceOption = False,
    skip_bad_rows: options.SkipBadRowsOption = False,
) -> None:
    """Find the weights ω of the secondary objectives by gradient descent."""
    study = load_case(ship, mission, events, case, mode, since, until, forecast, skip_bad_rows=skip_bad_rows)
    omega = study.ship.control.omega if start is None else _parse_start(start)
    if not study.ship.storage:
        raise InputError(f"{ship}: has no [[storage]], and ω only decides how storage is used")
    if not 0 <= allowance <= 100:
        raise InputError(f"--allowance is {allowance:g}; give a percentage from 0 to 100")
    if sweep or out:
        check_file_free(out or SWEEP_PAGE, force)
    if out and out.exists() and any(given and out.samefile(given) for given in (ship, mission, events)):
        raise InputError(f"{out} is an input, and would be replaced whole; choose another --out")
    print(f"Mission: {study.mission.label}", file=sys.stderr)
    runs = 3 * len(tuning.SWEEP_WEIGHTS) if sweep else None
    with counter("Runs", runs) as progress, open_workers(jobs, None) as workers:
        trials = Trials(study, policy, workers, progress)
        title = f"{study.ship.name}: the effect of ω under {policy}, on {study.mission.label}"
        rows = _sweep(trials, omega, title, out or SWEEP_PAGE, force) if sweep else []
        settings = "" if sweep else _descend(trials, omega, allowance)
    if sweep:
        print_table(rows)
        print(f"\nWrote {out or SWEEP_PAGE}")
        return
    print(settings, end="")
    if out:
        write_file(out, settings, force)
