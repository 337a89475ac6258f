"""The `shipems` command."""

import errno
import io
import os
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module, metadata
from typing import Annotated

import typer

from shipems.cli.help_page import Command, Group
from shipems_protocol.errors import InputError
from shipems_protocol.systemd import runtime_folder

# Each is a function of that name in a module of that name.
COMMANDS = (
    "demo", "init", "check", "simulate", "compare", "size", "tune", "report", "controller", "plant", "bridge",
    "console", "status", "order", "changeover", "keygen", "reload", "replay", "bench",
)  # fmt: skip
# An address that is taken, or that the network has not brought up yet.
PASSING_ERRORS = (errno.EADDRINUSE, errno.EADDRNOTAVAIL, errno.ENODEV)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"shipems {metadata.version('shipems')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """A real-time energy manager for ships. Start with `shipems demo`."""


def _exit_status(error: InputError | OSError) -> int:
    """systemd does not restart a service after 2, so there it is kept for what waiting cannot mend."""
    cause = error.__context__
    may_pass = isinstance(cause, socket.gaierror) or getattr(cause, "errno", None) in PASSING_ERRORS
    return 2 if isinstance(error, InputError) and not (may_pass and runtime_folder()) else 1


@contextmanager
def _lean_imports(words: list[str]) -> Iterator[None]:
    """Hides from the daemon 13 MB that its libraries would load if they could, and do as well without."""
    unused = {"rich", "ssl", "_hashlib"} if words[:1] == ["controller"] else set()
    if any(word.startswith("--state") for word in words):
        # Only OpenSSL's hash lets the loop run while a state file is summed.
        unused.discard("_hashlib")
    hidden = unused - sys.modules.keys()
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        yield
    finally:
        for name in hidden:
            del sys.modules[name]


def main() -> None:
    # Our matrices are tiny, and idle BLAS threads would spin on the cores that the loop needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal's encoding lacks is no reason to fail.
        sys.stdout.reconfigure(errors="backslashreplace")
    app = typer.Typer(cls=Group, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(_root)
    # Only the command in hand is imported, which keeps the daemon small and quick to start.
    with _lean_imports(sys.argv[1:]):
        from shipems_protocol.logs import configure_logs

        for name in [name for name in COMMANDS if sys.argv[1:2] == [name]] or COMMANDS:
            app.command(name, cls=Command)(getattr(import_module(f"shipems.cli.{name}"), name))
    configure_logs()
    try:
        app(prog_name="shipems")
    except (InputError, OSError) as error:
        print(f"shipems: {error}", file=sys.stderr)
        sys.exit(_exit_status(error))
    except MemoryError:
        remedy = "choose a shorter stretch with --from and --to, lengthen period_s, or allow it more"
        print(f"shipems: ran out of memory; {remedy}", file=sys.stderr)
        sys.exit(1)
