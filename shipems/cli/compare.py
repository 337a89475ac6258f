"""`shipems compare`"""

import math
import sys
from concurrent.futures import BrokenExecutor
from dataclasses import replace
from itertools import chain, count
from pathlib import Path
from typing import Annotated

import typer

from shipems.cli import options
from shipems.processes.stopping import INTERRUPTED_STATUS, interruptible, stop_requests
from shipems.simulation import FHO_TIME_LIMIT_S, Interrupted
from shipems.studies.cases import Case, CaseOption, ModeOption, load_case
from shipems.studies.compare import REFERENCE, comparison_rows, reference_caveat, run_policy
from shipems.studies.fuel import fuel_caveats
from shipems.terminal.progress import counter
from shipems.terminal.terminal_table import print_table
from shipems_controller.policies.catalogue import POLICIES, Choice, choose
from shipems_protocol.errors import InputError
from shipems_protocol.files.run_folder import check_free, write_run
from shipems_protocol.posix import shell_word
from shipems_protocol.ship.run import Run

DEFAULT_POLICIES = ("lookahead", "rho", "rules")
YARDSTICKS = ("rules", "lookahead")


def _split(value: str) -> list[str]:
    """At commas, unless the whole of it names a file."""
    return [value] if Path(value.rpartition(":")[0]).is_file() else value.split(",")


def _policies(names: list[Choice], *, foreseeable: bool) -> dict[str, Choice]:
    """By the name of each one's column and folder: for a user's, that of its class."""
    if REFERENCE in names and not foreseeable:
        raise InputError(f"--policy {REFERENCE} plans once, so it needs --plant ideal and --forecast mission")
    if not names or (len(names) == 1 and not isinstance(names[0], str)):
        names = [*names, *(YARDSTICKS if names else DEFAULT_POLICIES), *[REFERENCE] * foreseeable]
    policies: dict[str, Choice] = {}
    for choice in dict.fromkeys(names):
        # Some file systems take no notice of case, and a class must never pass for a built-in policy.
        taken = {label.lower() for label in (*policies, *POLICIES)}
        if isinstance(choice, str):
            policies[choice] = choice
        else:
            labels = chain([choice.name], (f"{choice.name}-{number}" for number in count(2)))
            policies[next(label for label in labels if label.lower() not in taken)] = choice
    return policies


def _try_policy(study: Case, policy: Choice, time_limit_s: float, title: str) -> Run | int:
    """The run, or an exit status. One policy's failure is told, and does not lose the others' results."""
    try:
        with counter(title, study.mission.steps(study.ship.control.period_s)) as progress, interruptible():
            run = run_policy(study, policy, time_limit_s, progress)
    except InputError as error:
        print(f"shipems: left out {policy}: {error}", file=sys.stderr)
        return 2
    except BrokenExecutor:
        print(f"shipems: left out {policy}: its process died, perhaps for want of memory", file=sys.stderr)
        return 1
    if "first_fallback" in run.notes:
        print(f"shipems: {policy} first fell back on rules {run.notes['first_fallback']}", file=sys.stderr)
    return run


def _keep_part(name: str, stop: KeyboardInterrupt, folder: Path | None, force: bool) -> None:
    """Part of a mission cannot be set beside the whole, so it gets a folder but no column."""
    words = f"shipems: stopped during {name}, which is left out of the table"
    if isinstance(stop, Interrupted) and folder:
        write_run(stop.run, folder, force)
        words += f"; its first {stop.run.steps:,} steps are in {folder}"
    print(words, file=sys.stderr)


def compare(
    ship: options.OptionalShipOption = None,
    mission: options.MissionOption = None,
    start: options.FromOption = None,
    end: options.ToOption = None,
    events: options.EventsOption = None,
    case: CaseOption = None,
    mode: ModeOption = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(
            help="Repeat it, or use commas. Default: all but the slow rho-exact. "
            "Your own, FILE.py:Name, if named alone, meets rules, lookahead and fho."
        ),
    ] = None,
    forecast: options.ForecastOption = "mission",
    plant: options.PlantOption = "ideal",
    time_limit: Annotated[float, typer.Option(help="Seconds that fho may search for.")] = FHO_TIME_LIMIT_S,
    out: Annotated[Path | None, typer.Option(help="Keep each run, in a folder inside this one.")] = None,
    force: options.ForceOption = False,
    every_step: options.EveryStepOption = False,
) -> None:
    """Run several policies on one mission, and print their results side by side."""
    named = [choose(name.strip()) for value in policy or () for name in _split(value) if name.strip()]
    policies = _policies(named, foreseeable=(forecast, plant) == ("mission", "ideal"))
    if not 0 < time_limit < math.inf:
        raise InputError(f"--time-limit is {time_limit:g}; give a number of seconds above 0")
    study = load_case(ship, mission, events, case, mode, start, end, forecast)
    study = replace(study, plant=plant, every_step=every_step)
    folders = {} if out is None else {name: out / name for name in policies}
    for folder in folders.values():
        check_free(folder, force)
    for choice in policies.values():
        if not isinstance(choice, str):
            choice.check()
    runs: dict[str, Run] = {}
    status = 0
    # One at a time, so that no policy slows another.
    with stop_requests() as stopped:
        for number, name in enumerate(policies, 1):
            try:
                if stopped():
                    raise KeyboardInterrupt
                result = _try_policy(
                    study, policies[name], time_limit, f"{name} ({number} of {len(policies)})"
                )
            except KeyboardInterrupt as stop:
                _keep_part(name, stop, folders.get(name), force)
                status = INTERRUPTED_STATUS
                break
            if isinstance(result, Run):
                runs[name] = result
                if folders:
                    write_run(result, folders[name], force)
            # A case that fho cannot plan is no mistake unless fho was asked for.
            elif name in named or (name, result) != (REFERENCE, 2):
                status = status or result
    if runs:
        print_table(comparison_rows(runs))
        print(f"\nMission: {study.mission.label}")
    for caveat in filter(None, (reference_caveat(runs), *fuel_caveats(runs))):
        print(f"\n{caveat}")
    if runs and out is not None:
        print(f"\nChart the runs with: shipems report {shell_word(out)}")
    raise typer.Exit(status)
