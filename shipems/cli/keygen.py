"""`shipems keygen`."""

from pathlib import Path
from typing import Annotated

import typer

from shipems_protocol.bus.keygen import CONTROLLER, make_keys


def keygen(
    folder: Annotated[Path, typer.Argument(help="Where the keys go, in a folder for each program.")],
    client: Annotated[
        list[str] | None, typer.Option("--client", metavar="NAME", help="Add a key that may publish.")
    ] = None,
    read_only: Annotated[
        list[str] | None, typer.Option("--read-only", metavar="NAME", help="Add a key that may only listen.")
    ] = None,
) -> None:
    """Make keys for the bus. With no names: controller, bridge, plant and a read-only console."""
    wanted = [(name, False) for name in client or ()] + [(name, True) for name in read_only or ()]
    made = make_keys(folder, wanted)
    if not made:
        print(f"{folder} already has keys, and they are kept. Add one with --client or --read-only.")
        return
    width = max(map(len, made))
    for name, only_listens in made.items():
        role = "listens only" if only_listens else "publishes and listens"
        role = "the controller" if name == CONTROLLER else role
        print(f"--keys {folder / name}{'':{width - len(name)}}  {role}")
    if CONTROLLER not in made:
        print("Reload the controller to admit the new keys.")
