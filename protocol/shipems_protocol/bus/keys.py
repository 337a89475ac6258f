"""CURVE keys on disk. Each program has a folder with its key; the controller's also lists the clients."""

import os
import re
import stat
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import zmq

from shipems_protocol.errors import InputError
from shipems_protocol.files.toml_file import parse_toml, read_toml
from shipems_protocol.systemd import runtime_folder
from shipems_protocol.tables.text import read_text

FORMAT = 1
KEY_FILE = "key.toml"
CLIENTS_FILE = "clients.toml"
_Z85_KEY = re.compile(r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")


@dataclass(frozen=True)
class Client:
    """One entry of the controller's list."""

    name: str
    public_key: bytes
    read_only: bool


@dataclass(frozen=True)
class ControllerKeys:
    secret_key: bytes = field(repr=False)
    clients: tuple[Client, ...]


@dataclass(frozen=True)
class ClientKeys:
    secret_key: bytes = field(repr=False)
    controller_key: bytes
    # Only lets a program fail early with a reason. The controller's list is what binds.
    read_only: bool


def find_keys(folder: Path | None) -> Path | None:
    """The folder given or, under systemd, the keys handed over by the last reload or else at the start."""
    if folder is not None:
        return folder
    places = (runtime_folder(), os.environ.get("CREDENTIALS_DIRECTORY"))
    return next((Path(place) for place in places if place and (Path(place) / KEY_FILE).exists()), None)


def load_controller_keys(folder: Path) -> ControllerKeys:
    path = folder / KEY_FILE
    table = _read_secret(path)
    if "controller_key" in table:
        raise InputError(f"{path} is a client's key; give the controller the folder named controller")
    _refuse_unknown(table, {"format", "public_key", "secret_key"}, str(path))
    return ControllerKeys(_secret_key(table, path), load_clients(folder / CLIENTS_FILE))


def load_client_keys(folder: Path) -> ClientKeys:
    path = folder / KEY_FILE
    table = _read_secret(path)
    if "controller_key" not in table:
        raise InputError(f"{path} is the controller's own key; give this program a client's folder")
    _refuse_unknown(table, {"format", "public_key", "secret_key", "controller_key", "read_only"}, str(path))
    return ClientKeys(
        _secret_key(table, path), _key(table, "controller_key", str(path)), _read_only(table, str(path))
    )


def load_clients(path: Path) -> tuple[Client, ...]:
    table = _check_format(read_toml(path), path)
    if path.stat().st_mode & stat.S_IWOTH:
        raise InputError(f"{path}: every user may add a key to it; run chmod 600 on it")
    _refuse_unknown(table, {"format", "client"}, str(path))
    entries = table.get("client", {})
    if not isinstance(entries, dict) or not all(isinstance(entry, dict) for entry in entries.values()):
        raise InputError(f"{path}: write each client as a table, [client.NAME]")
    clients: dict[bytes, Client] = {}
    for name, entry in entries.items():
        where = f"{path}: client {name!r}"
        # A misspelt read_only would otherwise give a viewer the right to publish.
        _refuse_unknown(entry, {"public_key", "read_only"}, where)
        client = Client(name, _key(entry, "public_key", where), _read_only(entry, where))
        if (first := clients.setdefault(client.public_key, client)) is not client:
            raise InputError(f"{where} has the same key as {first.name!r}; list each key once")
    return tuple(clients.values())


def _check_format(table: dict[str, Any], path: Path) -> dict[str, Any]:
    if type(table.get("format")) is not int:
        raise InputError(f"{path}: it must begin with format = {FORMAT}; copy it again, or make new keys")
    if table["format"] != FORMAT:
        raise InputError(f"{path}: this shipems reads only format = {FORMAT}; upgrade it, or make new keys")
    return table


def _read_secret(path: Path) -> dict[str, Any]:
    try:
        mode = path.stat().st_mode
    except (FileNotFoundError, NotADirectoryError):
        choices = ", ".join(str(found.parent) for found in sorted(path.parent.glob(f"*/{KEY_FILE}")))
        advice = f"give this program's own folder: {choices}" if choices else "run `shipems keygen`"
        raise InputError(f"{path.parent} holds no {KEY_FILE}; {advice}") from None
    except PermissionError:
        raise InputError(f"{path}: permission denied; run as the user who owns the key") from None
    # The group is left alone: systemd grants a credential through an ACL, which shows there.
    if mode & stat.S_IRWXO:
        raise InputError(f"{path}: this secret key is open to every user; run chmod 600 on it")
    text = read_text(path)
    try:
        table = parse_toml(text, str(path))
    except InputError:
        # That error quotes the line, which would put the secret in a log.
        raise InputError(f"{path} is not valid TOML; copy it again, or make a new key") from None
    return _check_format(table, path)


def _refuse_unknown(table: dict[str, Any], known: set[str], where: str) -> None:
    if unknown := sorted(table.keys() - known):
        raise InputError(f"{where}: unknown key {unknown[0]!r}; the keys are {', '.join(sorted(known))}")


def _read_only(table: dict[str, Any], where: str) -> bool:
    read_only = table.get("read_only")
    if not isinstance(read_only, bool):
        raise InputError(f"{where}: write read_only = true or read_only = false")
    return read_only


def _key(table: dict[str, Any], name: str, where: str) -> bytes:
    """The error never quotes the value, which may be a secret."""
    text = table.get(name)
    if isinstance(text, str) and _Z85_KEY.fullmatch(text):
        try:
            zmq.curve_public(text.encode())
        except zmq.ZMQError:
            pass  # The right letters, but a group of them overflows 32 bits.
        else:
            return text.encode()
    raise InputError(f"{where}: {name} is not a CURVE key of 40 characters; copy it again, or make a new one")


def _secret_key(table: dict[str, Any], path: Path) -> bytes:
    secret_key = _key(table, "secret_key", str(path))
    if zmq.curve_public(secret_key) != _key(table, "public_key", str(path)):
        raise InputError(f"{path}: public_key and secret_key are not a pair; copy the file again")
    return secret_key
