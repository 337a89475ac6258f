"""`shipems console`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from shipems.cli.options import CommandersOption, KeysOption, ShipOption, TelemetriesOption
from shipems_protocol.bus.pair import pair_up


def console(
    ship: ShipOption,
    listen: Annotated[
        str, typer.Option("--listen", metavar="HOST:PORT", help="Where to serve the page.")
    ] = "127.0.0.1:7780",
    token_file: Annotated[
        Path | None, typer.Option("--token-file", help="The operator's token. Without it, read-only.")
    ] = None,
    plant_control: Annotated[
        str | None,
        typer.Option(
            "--plant-control", help="A simulator's --control endpoint, for buttons that rehearse faults."
        ),
    ] = None,
    telemetry: TelemetriesOption = None,
    commands: CommandersOption = None,
    keys: KeysOption = None,
    insecure: Annotated[
        bool, typer.Option("--insecure", help="Allow serving the page beyond loopback, unencrypted.")
    ] = False,
) -> None:
    """Serve the operator's console, a live web page of the ship."""
    from shipems.console.server import serve

    ends = pair_up(telemetry, commands, keys, publish=token_file is not None)
    serve(ship, listen, [replace(end, insecure=insecure) for end in ends], token_file, plant_control)
