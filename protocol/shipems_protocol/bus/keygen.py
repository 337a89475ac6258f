"""Make keys. Nothing that exists is ever replaced."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import zmq

from shipems_protocol import posix
from shipems_protocol.bus.keys import CLIENTS_FILE, FORMAT, KEY_FILE, load_controller_keys
from shipems_protocol.errors import InputError
from shipems_protocol.tables.text import read_text

CONTROLLER = "controller"
# Each name, and whether it is read-only.
USUAL_CLIENTS = (("bridge", False), ("plant", False), ("console", True))
_NAME = re.compile(r"[a-zA-Z0-9][a-zA-Z0-9_-]{0,63}")
_CLIENTS_HEADER = f"""\
# Who may connect to the bus. To revoke a key, delete its table and restart the controller.
format = {FORMAT}
"""


def make_keys(root: Path, clients: Sequence[tuple[str, bool]] = ()) -> dict[str, bool]:
    """Add the clients, and the controller if it is new. Returns each name made, and whether read-only."""
    home = root / CONTROLLER
    is_new = not home.exists()
    if is_new and not clients:
        clients = USUAL_CLIENTS
    listed = [] if is_new else [client.name for client in load_controller_keys(home).clients]
    _check_names(root, [name for name, _ in clients], listed)
    if is_new:
        try:
            root.mkdir(mode=0o755, parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make {root}: {error.strerror}; choose another folder") from error
        _write_key(home, "")
        _write_private(home / CLIENTS_FILE, _CLIENTS_HEADER)
    controller_key = zmq.curve_public(load_controller_keys(home).secret_key).decode()
    for name, read_only in clients:
        access = f"read_only = {str(read_only).lower()}\n"
        public_key = _write_key(root / name, f'controller_key = "{controller_key}"\n{access}')
        _append(home / CLIENTS_FILE, f'\n[client.{name}]\npublic_key = "{public_key}"\n{access}')
    return ({CONTROLLER: False} if is_new else {}) | dict(clients)


def _check_names(root: Path, names: list[str], listed: list[str]) -> None:
    for name in names:
        if not _NAME.fullmatch(name) or name == CONTROLLER:
            raise InputError(f"{name!r} cannot name a client; use letters, digits, - and _, as in bridge2")
        if names.count(name) > 1:
            raise InputError(f"{name} is named twice; give it once")
        if name in listed:
            listing = root / CONTROLLER / CLIENTS_FILE
            raise InputError(f"{name} already has a key; to replace it, first delete it from {listing}")
        if (root / name).exists():
            raise InputError(f"{root / name} already exists; remove it, or choose another name")


def _write_key(folder: Path, more: str) -> str:
    public_key, secret_key = (key.decode() for key in zmq.curve_keypair())
    folder.mkdir(mode=0o700)
    pair = f'public_key = "{public_key}"\nsecret_key = "{secret_key}"\n'
    _write_private(folder / KEY_FILE, f"# Keep this file secret.\nformat = {FORMAT}\n{pair}{more}")
    return public_key


def _append(path: Path, text: str) -> None:
    """Through a new file, so that a full disk cannot leave half a list, nor UTF-16 a mixed one."""
    fresh = path.with_suffix(".new")
    fresh.unlink(missing_ok=True)
    _write_private(fresh, read_text(path) + text)
    posix.copy_owner(path, fresh)
    fresh.chmod(path.stat().st_mode)
    fresh.replace(path)


def _write_private(path: Path, text: str) -> None:
    """Private from its first instant, whatever the umask."""
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w", encoding="utf-8") as file:
        file.write(text)
