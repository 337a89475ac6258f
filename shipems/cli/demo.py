"""`shipems demo`"""

import math
from pathlib import Path
from typing import Annotated

import typer

from shipems.cli.options import ForceOption, PlantOption, PolicyOption
from shipems.demo.session import Choices, run_demo
from shipems.examples import ShipName, example_ship, has_working_day
from shipems.speed import parse_speed
from shipems_controller.policies.catalogue import choose
from shipems_protocol.errors import InputError
from shipems_protocol.files.run_folder import check_free
from shipems_protocol.wire.formats import FormatName

# The 600 s mission then takes about 40 s, as does a hybrid's trip, which is twice as long.
SPEED = 16


def demo(
    example: Annotated[ShipName, typer.Option(help="Which built-in ship.")] = "one-bus",
    policy: PolicyOption = "lookahead",
    plant: PlantOption = "ideal",
    speed: Annotated[
        str | None,
        typer.Option(
            metavar="N|max",
            help="Times real time; max is lockstep. For workboat and offshore the default is twice this.",
            show_default=str(SPEED),
        ),
    ] = None,
    live: Annotated[
        bool, typer.Option("--live", help="Repeat the mission in real time until stopped.")
    ] = False,
    via: Annotated[
        FormatName | None, typer.Option(help="Put a bridge in the loop, speaking this format.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Keep the run in this folder.")] = None,
    force: ForceOption = False,
) -> None:
    """Run the controller, a simulated ship and the console together, and watch."""
    usual = 1 if live else SPEED * (1 + has_working_day(example_ship(example)))
    pace = usual if speed is None else parse_speed(speed)
    if choose(policy) == "fho":
        raise InputError("--policy fho needs the whole mission at once; use it with `shipems simulate`")
    if out is not None:
        if live:
            raise InputError("--live never ends, so it keeps no trace; leave out --out or --live")
        check_free(out, force)
    run_demo(
        Choices(example, policy, plant, "max" if math.isinf(pace) else f"{pace:g}", live, via, out, force)
    )
