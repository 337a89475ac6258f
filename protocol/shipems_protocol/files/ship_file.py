"""The ship file."""

import re
from pathlib import Path

import tomli_w

from shipems_protocol.errors import InputError
from shipems_protocol.files.toml_file import parse_toml, validate
from shipems_protocol.ship.ship import MAX_DEVICES, Ship
from shipems_protocol.tables.text import read_text

FORMAT = 1


def load_ship(path: Path | str) -> Ship:
    """Read and check a ship file."""
    return parse_ship(read_text(Path(path)), str(path))


def parse_ship(text: str, name: str) -> Ship:
    """Check the text of a ship file; `name` stands for it in errors."""
    # Counted in the text, because parsing far too many takes long.
    if len(re.findall(r"(?m)^[ \t]*\[\[", text)) > MAX_DEVICES:
        raise InputError(f"{name}: has more devices than the limit of {MAX_DEVICES:,}; group small loads")
    data = parse_toml(text, name)
    version = next((value for key, value in data.items() if key.lower() == "format"), None)
    # Before anything else, since a later format will have keys that this one does not know.
    if type(version) is int and FORMAT < version < 1000:
        raise InputError(f"{name}: is in format {version}, and this shipems reads {FORMAT}; upgrade shipems")
    if type(version) is not int or version != FORMAT:
        raise InputError(f"{name}: a ship file starts with the line `format = {FORMAT}`; write just that")
    return validate(Ship, data, name)


def ship_to_toml(ship: Ship) -> str:
    """A ship file that reads back as this ship, with every default written out."""
    data = ship.model_dump(by_alias=True, exclude_none=True)
    return tomli_w.dumps({key: value for key, value in data.items() if value != ()})
