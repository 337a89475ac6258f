"""`shipems size`"""

import math
import re
import sys
import textwrap
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from shipems.cli import options
from shipems.cli.many_runs import LEDGER, Batch, DaskOption, JobsOption, many_runs
from shipems.inputs import load_forecast, load_inputs
from shipems.output_file import check_file_free, write_file
from shipems.studies.batch.packed_policy import pack
from shipems.studies.batch.tasks import Failure, Task
from shipems.studies.sizing import batteries, findings, periods
from shipems.studies.sizing.appraisal import FILE, Appraisal, Sample
from shipems.studies.sizing.cautions import cautions, period_finding
from shipems.studies.sizing.outcome import YEAR_H, Outcome
from shipems.studies.sizing.size_table import size_table
from shipems.studies.sizing.study import TODAY, Study, as_carried, name_of, priced
from shipems.terminal.terminal_table import print_table
from shipems_controller.policies.catalogue import check_live, choose
from shipems_protocol.errors import InputError
from shipems_protocol.files.run_folder import REPORT
from shipems_protocol.names import quote
from shipems_protocol.tables.text import read_text

MOST_SIZES = 100
# As `init --from` marks it.
GUESSED_RATING = re.compile(r"^max_[km]w = \S+ +# GUESS", re.MULTILINE)


def _sizes_kwh(values: list[str]) -> list[float]:
    sizes = set()
    for word in (word.strip() for value in values for word in value.split(",")):
        # "000" can only be the end of a number with a thousands mark.
        if not re.fullmatch(r"(0|[1-9]\d{0,8})(\.\d{1,3})?", word):
            raise InputError(f"--kwh has {quote(word)}; write sizes like 0,100,1500, with no thousands marks")
        sizes.add(float(word))
    if len(sizes) > MOST_SIZES:
        raise InputError(f"--kwh has {len(sizes)} sizes, and the limit is {MOST_SIZES}")
    return sorted(sizes)


def _check_ranges(**given: tuple[float | None, float, float]) -> None:
    for name, (value, low, high) in given.items():
        if value is not None and not (math.isfinite(value) and low <= value <= high):
            raise InputError(
                f"--{name.replace('_', '-')} is {value:g}; give a number from {low:g} to {high:g}"
            )


def _outcomes(batch: Batch, tasks: list[Task[dict[str, Any]]]) -> dict[str, Outcome]:
    results = batch.run(iter(tasks), len(tasks))
    return {name: Outcome(**result) for name, result in results if not isinstance(result, Failure)}


def _appraise(study: Study, batch: Batch) -> Appraisal | None:
    """None without the runs that every size is measured against."""
    outcomes = _outcomes(batch, study.tasks())
    if not {TODAY, name_of(0), study.unchanged} <= outcomes.keys():
        return None
    appraisal = Appraisal(study, outcomes)
    if study.is_coarse and (best := appraisal.best):
        print("Running a stretch at the ship's own period too, to see what that changes.", file=sys.stderr)
        tasks = study.sample_tasks(best.kwh)
        if len(sampled := _outcomes(batch, tasks)) == len(tasks):
            return replace(appraisal, sample=Sample.of(best.kwh, list(sampled.values())))
    return appraisal


def _tell(appraisal: Appraisal) -> None:
    print_table(size_table(appraisal))
    paragraphs = [findings.conclusion(appraisal), *findings.further_findings(appraisal)]
    paragraphs += [period_finding(appraisal)] * appraisal.study.is_coarse
    for paragraph in (*paragraphs, *cautions(appraisal)):
        print(f"\n{textwrap.fill(paragraph, 100, break_on_hyphens=False)}")
    print(f"\nMission: {appraisal.study.mission.label}")


def size(
    out: Annotated[Path, typer.Option(metavar="DIR", help=f"Folder for {FILE} and {REPORT}.")],
    ship: options.ShipOption,
    mission: options.MissionOption = None,
    start: options.FromOption = None,
    end: options.ToOption = None,
    kwh: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SIZES", help="Such as 0,100,400. Default: up to four hours of the mean demand."
        ),
    ] = None,
    c_rate: Annotated[
        float | None, typer.Option(help="kW for each kWh. Default: that of the ship's battery, or 1.")
    ] = None,
    forecast: options.ForecastOption = "persistence",
    policy: Annotated[
        str, typer.Option(help="What runs the ship with each size: a built-in policy, or FILE.py:Name.")
    ] = "lookahead",
    period: Annotated[
        float | None,
        typer.Option(help="Seconds between decisions. Default: the ship's, or up to 300 for a long log."),
    ] = None,
    hours_a_year: Annotated[float, typer.Option(help="How much of a year is like the mission.")] = YEAR_H,
    wear_exponent: Annotated[
        float, typer.Option(help="A cycle wears as its depth to this power: 1 for LFP, 2 for NMC.")
    ] = 1.0,
    skip_bad_rows: options.SkipBadRowsOption = False,
    force: options.ForceOption = False,
    jobs: JobsOption = None,
    dask: DaskOption = None,
) -> None:
    """Find which battery pays: what each size saves, how long it lasts, and when it pays back."""
    from shipems.report.sizes import write_sizes_report

    sizes_kwh, choice = _sizes_kwh(kwh or []), choose(policy)
    check_live(choice)
    if not isinstance(choice, str):
        choice.check()
    _check_ranges(
        c_rate=(c_rate, 0.01, 100),
        period=(period, 0.01, 3600),
        hours_a_year=(hours_a_year, 1, 8784),
        wear_exponent=(wear_exponent, 0.5, 4),
    )
    for name in (FILE, REPORT):
        check_file_free(out / name, force or (out / LEDGER).is_file())
    the_ship, the_mission, _ = load_inputs(ship, mission, None, start, end, skip_bad_rows=skip_bad_rows)
    the_ship, assumed = priced(the_ship)
    the_mission, carried = as_carried(the_ship, the_mission)
    mean_kw = 1000 * the_mission.demand_mw.sum(axis=1) @ the_mission.held_s / (the_mission.time_s[-1] or 1)
    if mean_kw <= 0:
        raise InputError(f"{the_mission.origin}: asks for no energy, so there is nothing to save")
    study = Study(
        ship=the_ship,
        mission=the_mission,
        forecast=load_forecast(forecast, the_ship, start, end, skip_bad_rows=skip_bad_rows),
        sizes_kwh=sizes_kwh or batteries.usual_sizes_kwh(float(mean_kw), batteries.installed_kwh(the_ship)),
        policy=pack(choice, travels=dask is not None),
        c_rate=c_rate or batteries.own_c_rate(the_ship),
        period_s=period or periods.usual_period_s(the_ship, the_mission),
        wear_exponent=wear_exponent,
        hours_a_year=hours_a_year,
        assumed_prices=assumed,
        carried=carried,
        guessed_ratings=ship.is_file() and bool(GUESSED_RATING.search(read_text(ship))),
    )
    with many_runs(jobs, dask, out) as batch:
        if appraisal := _appraise(study, batch):
            write_file(out / FILE, appraisal.as_csv(), force=True)
            write_sizes_report(appraisal, out / REPORT)
            _tell(appraisal)
            print(f"Wrote {out / FILE} and {out / REPORT}, which gives each assumption.")
    raise typer.Exit(batch.status)
