"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from shipems_protocol.bus.ends import COMMANDS_ENDPOINT, TELEMETRY_ENDPOINT

PlantKind = Literal["ideal", "dynamic"]

ShipOption = Annotated[Path, typer.Option("--ship", help="Ship file (TOML).")]
OptionalShipOption = Annotated[
    Path | None, typer.Option("--ship", help="Ship file (TOML). Without it, the built-in ship.")
]
MissionOption = Annotated[
    Path | None, typer.Option("--mission", help="Mission: CSV, .xlsx, or a folder with a file for each tag.")
]
FromOption = Annotated[
    str | None,
    typer.Option(
        "--from",
        metavar="TIME",
        help="Start here in the mission: 2024-03-01T14:30, or 90s, 2h or 3d into it.",
    ),
]
ToOption = Annotated[
    str | None, typer.Option("--to", metavar="TIME", help="End here, written as for --from.")
]
SkipBadRowsOption = Annotated[
    bool,
    typer.Option(
        "--skip-bad-rows", help="Get past a few rows of the log that cannot be read, and count them."
    ),
]
EventsOption = Annotated[
    Path | None, typer.Option("--events", help="Trips, restores and faults of equipment (CSV).")
]
PolicyOption = Annotated[
    str,
    typer.Option(
        "--policy",
        help="What decides: lookahead, rho, rho-exact, rules, fho or as-logged (not for a live controller), "
        "or your own, as FILE.py:Name or module:Name.",
    ),
]
ForecastOption = Annotated[
    str,
    typer.Option(
        "--forecast",
        metavar="mission|persistence|FILE",
        help="Tell the controller the true demand, nothing, or the mission that was expected.",
    ),
]
PlantOption = Annotated[PlantKind, typer.Option("--plant", help="How the simulated plant behaves.")]
EveryStepOption = Annotated[
    bool,
    typer.Option(
        "--every-step", help="Decide at every step, as the daemon does, even if nothing has changed."
    ),
]
ForceOption = Annotated[bool, typer.Option("--force", help="Replace an earlier result.")]
TelemetryOption = Annotated[str, typer.Option("--telemetry", help="Where the controller hears telemetry.")]
CommandsOption = Annotated[str, typer.Option("--commands", help="Where the controller publishes commands.")]
TelemetriesOption = Annotated[
    list[str] | None,
    typer.Option(
        "--telemetry",
        help="Where the controller hears telemetry. Twice for a pair.",
        show_default=TELEMETRY_ENDPOINT,
    ),
]
CommandersOption = Annotated[
    list[str] | None,
    typer.Option(
        "--commands",
        help="Where the controller publishes commands. Twice for a pair, in the same order.",
        show_default=COMMANDS_ENDPOINT,
    ),
]
KeysOption = Annotated[Path | None, typer.Option("--keys", help="Folder of keys from `shipems keygen`.")]
InsecureOption = Annotated[
    bool, typer.Option("--insecure", help="Allow binding beyond loopback without keys.")
]
