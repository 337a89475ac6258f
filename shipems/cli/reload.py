"""`shipems reload`"""

from pathlib import Path
from typing import Annotated

import typer

from shipems_controller.service.reload_socket import ask_for_reload
from shipems_protocol import posix
from shipems_protocol.bus.keys import CLIENTS_FILE, KEY_FILE, load_client_keys, load_controller_keys

# Less than the 90 s for which systemd waits, so that the reason is ours to give.
TIMEOUT_S = 80.0


def reload(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The service's RUNTIME_DIRECTORY.")],
    keys: Annotated[Path | None, typer.Option(help="Check these keys, and hand them to the service.")] = None,
    controller: Annotated[
        bool, typer.Option("--controller", help="It is a controller: have it reload, and wait until it has.")
    ] = False,
) -> None:
    """What `systemctl reload` runs: renew a service's keys, and a controller's ship."""
    if keys is not None:
        (load_controller_keys if controller else load_client_keys)(keys)
        # The key goes last, since it is what makes a program look in this folder.
        for name in (CLIENTS_FILE, KEY_FILE) if controller else (KEY_FILE,):
            posix.hand_over(folder / name, (keys / name).read_bytes())
    if controller:
        ask_for_reload(folder, TIMEOUT_S)
