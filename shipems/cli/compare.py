"""`shipems compare`"""

import math
from dataclasses import replace
from itertools import chain, count
from pathlib import Path
from typing import Annotated

import typer

from shipems.cli import options
from shipems.cli.comparing import Contest
from shipems.cli.comparing.one_mission import compare_on_one
from shipems.cli.many_runs import DaskOption, JobsOption
from shipems.simulation import FHO_TIME_LIMIT_S
from shipems.studies.cases import CaseOption, ModeOption, load_case
from shipems.studies.compare import REFERENCE
from shipems_controller.policies.catalogue import POLICIES, Choice, choose
from shipems_protocol.errors import InputError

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
    jobs: JobsOption = None,
    dask: DaskOption = None,
) -> None:
    """Run several policies on one mission, and print their results side by side."""
    named = [choose(name.strip()) for value in policy or () for name in _split(value) if name.strip()]
    policies = _policies(named, foreseeable=(forecast, plant) == ("mission", "ideal"))
    if not 0 < time_limit < math.inf:
        raise InputError(f"--time-limit is {time_limit:g}; give a number of seconds above 0")
    study = load_case(ship, mission, events, case, mode, start, end, forecast)
    study = replace(study, plant=plant, every_step=every_step)
    contest = Contest(policies, REFERENCE in named, time_limit, jobs, dask)
    raise typer.Exit(compare_on_one(study, contest, out, force))
