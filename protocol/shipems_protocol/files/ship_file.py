"""The ship file."""

import re
from pathlib import Path
from typing import Any

import tomli_w

from shipems_protocol.errors import InputError
from shipems_protocol.files.toml_file import parse_toml, validate
from shipems_protocol.ship.ship import MAX_DEVICES, Ship
from shipems_protocol.tables.text import read_text

FORMAT = 1
# The first release's keys that have defaults. Any other is written only where it differs from its default,
# so that a ship which uses none of them can still be read by that release.
ALWAYS_WRITTEN = frozenset((
    "format", "control", "period_s", "horizon_steps", "generator_load_limit", "modes", "min_off_s", "omega",
    "alpha", "battery", "supercapacitor", "lookahead_s", "reserve_s", "silent_periods",
    "dynamics", "frequency_hz", "inertia_s", "generator_droop", "storage_droop", "generator_lag_s",
    "storage_lag_s", "command_delay_s", "blackout_below", "restart_s", "overload_above", "overload_s",
    "meter_noise", "meter_delay_s", "meter_loss",
    "bus", "min_mw", "efficiency", "soc_min", "soc_max", "initial_soc", "initial_mw", "vital", "reactance",
))  # fmt: skip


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
    """A ship file that reads back as this ship."""
    whole = ship.model_dump(by_alias=True, exclude_none=True)
    return tomli_w.dumps(_written(whole, ship.model_dump(by_alias=True, exclude_defaults=True)))


def _written(whole: Any, changed: Any) -> Any:
    """What is written of a value, given the part of it that differs from the defaults."""
    if isinstance(whole, dict):
        return {
            key: _written(value, changed.get(key, {}))
            for key, value in whole.items()
            if key in changed or key in ALWAYS_WRITTEN
        }
    if isinstance(whole, tuple) and changed:
        return [_written(*pair) for pair in zip(whole, changed, strict=True)]
    return whole
