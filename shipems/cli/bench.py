"""`shipems bench`"""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from shipems.bench.figures import first_part, measure
from shipems.cli import options
from shipems.inputs import load_forecast, load_inputs
from shipems.output_file import check_file_free, write_file
from shipems.speed import parse_speed
from shipems.studies.cases import Case
from shipems.terminal.terminal_table import print_table
from shipems_controller.policies.catalogue import check_live, choose
from shipems_protocol.errors import InputError

ROWS = {
    "in_process_ms": "Step, in process",
    "over_bus_ms": "Telemetry to command, over the bus",
    "trip_ms": "Trip to command, over the bus",
    "echo_ms": "A bare echo, which decides nothing",
}
NOTABLE_THEFT = 0.01


def bench(
    ship: options.OptionalShipOption = None,
    mission: options.MissionOption = None,
    start: options.FromOption = None,
    end: options.ToOption = None,
    policy: options.PolicyOption = "lookahead",
    forecast: options.ForecastOption = "mission",
    plant: options.PlantOption = "ideal",
    seconds: Annotated[float, typer.Option(help="How much of the mission to play.")] = 600,
    speed: Annotated[str, typer.Option(metavar="N|max", help="Times real time; max is lockstep.")] = "50",
    out: Annotated[Path | None, typer.Option(help="Write the figures to this JSON file.")] = None,
    force: options.ForceOption = False,
    skip_bad_rows: options.SkipBadRowsOption = False,
) -> None:
    """Measure whether this computer can hold the period for a ship. Exits 1 if it cannot."""
    check_live(choose(policy))
    pace = parse_speed(speed)
    the_ship, the_mission, _ = load_inputs(ship, mission, None, start, end, skip_bad_rows=skip_bad_rows)
    period_s = the_ship.control.period_s
    if not seconds >= period_s or the_mission.steps(period_s) < 2:
        raise InputError(f"--seconds and the mission must each last at least one period, {period_s:g} s")
    if out is not None:
        check_file_free(out, force)
    case = Case(
        the_ship,
        first_part(the_mission, seconds),
        (),
        load_forecast(forecast, the_ship, start, end, skip_bad_rows=skip_bad_rows),
        plant,
    )
    figures = measure(case, policy, pace, _announce)
    if out is not None:
        write_file(out, json.dumps(figures, indent=1) + "\n", force)
    print(f"Mission: {the_mission.label}")
    _show(figures)
    if out is not None:
        print(f"Wrote {out}")
    if not figures["holds_period"]:
        raise typer.Exit(1)


def _announce(name: str) -> None:
    if sys.stderr.isatty():
        print(f"Measuring {name}", file=sys.stderr)


def _show(figures: dict[str, Any]) -> None:
    rows = [["ms", "count", "p50", "p99", "worst", "first"]]
    for key, name in ROWS.items():
        times = figures[key]
        cells = [f"{times[part]:.2f}" if part in times else "" for part in ("p50", "p99", "max", "first")]
        rows.append([name, str(times["count"]), *cells])
    print_table(rows)
    memory, hardware = figures["memory_mb"], figures["hardware"]
    step, trip = (figures[key]["p50"] / figures["echo_ms"]["p50"] for key in ("over_bus_ms", "trip_ms"))
    print(f"\nAt the median, a step takes {step:.1f} times as long as the echo, and a trip {trip:.1f} times")
    print(f"Answered from a plan made while idle: {figures['prepared_share']:.1%} of the steps")
    print("Memory: {total:.0f} MB (controller {controller:.0f}, solver {solver:.0f})".format(**memory))
    print("On: {processor}, {cores} cores, {system}, Python {python}, highspy {highspy}".format(**hardware))
    if (stolen := figures["stolen_share"]) >= NOTABLE_THEFT:
        print(f"The host took {stolen:.0%} of this virtual machine's processor time, which slows the steps.")
    period = f"the {figures['deadline_ms']:g} ms period with policy {figures['policy']}"
    if figures["holds_period"]:
        print(f"This computer holds {period}.")
    else:
        print(f"Commands over the bus that were late or left to rules: {figures['missed_deadlines']}")
        print(f"This computer does NOT hold {period}.")
