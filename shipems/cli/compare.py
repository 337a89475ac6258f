"""`shipems compare`"""

import math
import sys
from itertools import chain, count
from pathlib import Path
from typing import Annotated

import typer

from shipems.cli import options
from shipems.cli.comparing import Contest
from shipems.cli.comparing.many_missions import compare_on_many
from shipems.cli.comparing.one_mission import compare_on_one
from shipems.cli.many_runs import DaskOption, JobsOption
from shipems.examples.variations import check_fault_count
from shipems.simulation import FHO_TIME_LIMIT_S
from shipems.studies.cases import Case, CaseOption, CaseSource, ModeOption
from shipems.studies.compare import REFERENCE
from shipems.studies.missions import mission_sets
from shipems_controller.policies.catalogue import POLICIES, Choice, choose
from shipems_protocol.errors import InputError
from shipems_protocol.files.missions.listing import list_missions
from shipems_protocol.names import quote_all

DEFAULT_POLICIES = ("lookahead", "rho", "rules")
YARDSTICKS = ("rules", "lookahead")


def _split(value: str) -> list[str]:
    """At commas, unless the whole of it names a file."""
    place, _, name = value.rpartition(":")
    return [value] if "," not in name and Path(place).is_file() else value.split(",")


def _policies(names: list[Choice], *, foreseeable: bool, many: bool) -> dict[str, Choice]:
    """By the name of each one's column and folder: for a user's, that of its class."""
    if REFERENCE in names and not foreseeable:
        raise InputError(f"--policy {REFERENCE} plans once, so it needs --plant ideal and --forecast mission")
    # fho is slow, and how far it gets in its time depends on the computer, so on many it must be named.
    if not names or (len(names) == 1 and not isinstance(names[0], str)):
        names = [
            *names,
            *(YARDSTICKS if names else DEFAULT_POLICIES),
            *[REFERENCE] * (foreseeable and not many),
        ]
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


def _one_case(source: CaseSource, mission: Path | None, seed: int | None, faults: int) -> Case:
    """Just as it would be among many."""
    if seed is not None:
        return mission_sets.seeded(source, mission, faults)(seed)
    if mission is not None and faults:
        return mission_sets.from_file(source, mission, faults)
    return mission_sets.with_faults(source.generate() if mission is None else source.read(mission), faults)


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
            help="Repeat it, or use commas. Default: lookahead, rho, rules and, on one mission, fho. "
            "Your own, FILE.py:Name, if named alone, takes the place of rho."
        ),
    ] = None,
    forecast: options.ForecastOption = "mission",
    plant: options.PlantOption = "ideal",
    time_limit: Annotated[float, typer.Option(help="Seconds that fho may search for.")] = FHO_TIME_LIMIT_S,
    out: Annotated[
        Path | None, typer.Option(help="A folder for each run, or for the figures of many missions.")
    ] = None,
    force: options.ForceOption = False,
    every_step: options.EveryStepOption = False,
    missions: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Run every mission in this folder.")
    ] = None,
    seeds: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Run N built-in missions, or N variations of --mission."),
    ] = None,
    seed: Annotated[
        int | None,
        typer.Option(min=0, help="The first of --seeds, or else the one to run. Default with --seeds: 1."),
    ] = None,
    faults: Annotated[
        int,
        typer.Option(
            min=0, metavar="N", help="Trip N devices at random in each mission, alike for each policy."
        ),
    ] = 0,
    jobs: JobsOption = None,
    dask: DaskOption = None,
    skip_bad_rows: options.SkipBadRowsOption = False,
) -> None:
    """Run several policies on one mission or on many, and print their results side by side."""
    named = [choose(name.strip()) for value in policy or () for name in _split(value) if name.strip()]
    many = missions is not None or seeds is not None
    policies = _policies(named, foreseeable=(forecast, plant) == ("mission", "ideal"), many=many)
    if not 0 < time_limit < math.inf:
        raise InputError(f"--time-limit is {time_limit:g}; give a number of seconds above 0")
    for flag, value in (("--mission", mission), ("--case", case), ("--seeds", seeds), ("--seed", seed)):
        if missions is not None and value is not None:
            raise InputError(f"--missions and {flag} both say which missions to run; give only one")
    source = CaseSource(
        ship, events, case, mode, start, end, forecast, plant, every_step, skip_bad_rows=skip_bad_rows
    )
    check_fault_count(source.ship, faults)
    contest = Contest(policies, REFERENCE in named, time_limit, jobs, dask)
    if missions is not None:
        if out and out.resolve() == missions.resolve():
            raise InputError(
                "--out is the folder of --missions, where the results would be taken for a mission"
            )
        paths, passed_over = list_missions(missions, (ship, events, out, Path(forecast)))
        if passed_over:
            print(f"shipems: not taken for missions: {quote_all(passed_over)}", file=sys.stderr)
        chosen = mission_sets.folder_set(source, paths, faults)
    elif seeds is not None:
        first = 1 if seed is None else seed
        chosen = mission_sets.seeded_set(source, mission, range(first, first + seeds), faults)
    else:
        raise typer.Exit(compare_on_one(_one_case(source, mission, seed, faults), contest, out, force))
    raise typer.Exit(compare_on_many(source.ship, chosen, contest, out, force))
