"""`shipems simulate`"""

from pathlib import Path
from typing import Annotated

import structlog
import typer

from shipems import simulation
from shipems.as_logged import AS_LOGGED
from shipems.cli import options
from shipems.inputs import load_forecast, load_inputs
from shipems.processes.stopping import INTERRUPTED_STATUS, interruptible, stop_requests
from shipems.studies.corrections import broken_limits
from shipems.studies.fuel import fuel_caveats
from shipems.studies.outages import outage_figures
from shipems.terminal.overview import describe_accounts
from shipems.terminal.progress import counter
from shipems_controller.policies.catalogue import choose
from shipems_protocol.files.run_folder import check_free, write_run
from shipems_protocol.posix import shell_word
from shipems_protocol.ship.run import Run
from shipems_protocol.ship.units import units_of

log = structlog.get_logger()


def simulate(
    out: Annotated[Path, typer.Option(help="Folder for summary.json and trace.csv.")],
    ship: options.OptionalShipOption = None,
    mission: options.MissionOption = None,
    start: options.FromOption = None,
    end: options.ToOption = None,
    events: options.EventsOption = None,
    policy: options.PolicyOption = "lookahead",
    forecast: options.ForecastOption = "mission",
    plant: options.PlantOption = "ideal",
    seed: Annotated[int, typer.Option(min=0, help="For the dynamic plant's meter noise.")] = 0,
    time_limit: Annotated[
        float, typer.Option(min=0, help="Seconds that fho may search.")
    ] = simulation.FHO_TIME_LIMIT_S,
    force: options.ForceOption = False,
    every_step: options.EveryStepOption = False,
    skip_bad_rows: options.SkipBadRowsOption = False,
) -> None:
    """Run a mission with controller and plant in one process, repeatably."""
    choice = choose(policy)
    inputs = load_inputs(ship, mission, events, start, end, skip_bad_rows=skip_bad_rows)
    expected = load_forecast(forecast, inputs[0], start, end, skip_bad_rows=skip_bad_rows)
    check_free(out, force)
    steps = inputs[1].steps(inputs[0].control.period_s)
    with stop_requests():
        try:
            with counter(f"Steps with {choice}", steps) as count, interruptible():
                run = simulation.simulate(
                    *inputs,
                    policy=choice,
                    forecast=expected,
                    plant=plant,
                    seed=seed,
                    time_limit_s=time_limit,
                    progress=lambda done, _steps: count(done),
                    every_step=every_step,
                )
        except simulation.Interrupted as stop:
            # The run that --force would have replaced is worth more than an empty one.
            if not (run := stop.run).steps:
                raise typer.Exit(INTERRUPTED_STATUS) from None
        write_run(run, out, force)
    _print_summary(run, inputs[1].label)
    if run.steps < steps:
        print(f"Stopped      after {run.steps:,} of {steps:,} steps; the figures are for those alone")
    print(f"Wrote {out}; see it with: shipems report {shell_word(out)}")
    if run.steps < steps:
        raise typer.Exit(INTERRUPTED_STATUS)


def _print_summary(run: Run, mission: str) -> None:
    for refusal in run.notes.get("orders_refused", ()):
        log.warning("an order was refused", order=refusal)
    if "first_fallback" in run.notes:
        log.warning("rules had to decide some steps", first=run.notes["first_fallback"])
    summary = run.summary()
    step_ms = summary["step_ms"]
    units = units_of(run.ship)
    for label, words in zip(("Blackouts", "Vital lost"), outage_figures(run).values(), strict=True):
        print(f"{label:13}{words}")
    print(f"Mission      {mission}")
    print("Operability  {operability:.5f} over {steps} steps, policy {policy}".format(**summary))
    shed, imbalance = units.energy(summary["shed_mj"]), units.energy(summary["imbalance_mj"], ".2f")
    print(f"Shed         {shed}, with {imbalance} of imbalance")
    for label, words in describe_accounts(run).items():
        print(f"{label:13}{words}")
    for caveat in fuel_caveats({summary["policy"]: run}):
        log.warning(caveat)
    if summary["policy"] == AS_LOGGED:
        return
    print(
        f"Step         {step_ms['p50']:.2f} ms median, {step_ms['p99']:.2f} p99, {step_ms['max']:.2f} worst"
    )
    if (decided := summary["decided_steps"]) < run.steps:
        print(f"Decided      {decided:,} steps; in the rest the command stood (--every-step decides all)")
    if "corrected_steps" in summary:
        print(
            "Corrected    {corrected_steps:,} steps; {fallback_steps:,} were left to rules".format(**summary)
        )
        for limit, words in broken_limits(summary).items():
            print(f"  {limit:<16} {words}")
    if run.notes.get("proven_gap") is not None:
        print(f"Proven gap   {100 * run.notes['proven_gap']:.4f}%")
