"""A workboat, and three versions of the four-zone ship. Its file holds the fullest of those."""

import atexit
import re
import shutil
import tempfile
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Literal, get_args

from shipems_protocol.errors import InputError
from shipems_protocol.files.ship_file import parse_ship
from shipems_protocol.names import quote, suggest
from shipems_protocol.ship.mission import Event
from shipems_protocol.ship.ship import Ship

ShipName = Literal["one-bus", "strict", "ring", "workboat"]
SHIPS: tuple[str, ...] = get_args(ShipName)


def example_ship_text(name: str = "one-bus") -> str:
    """The ship's file, with its comments."""
    if name not in SHIPS:
        raise InputError(f"there is no built-in ship {quote(name)}; {suggest(name, SHIPS)}")
    folder = resources.files("shipems.examples")
    if name == "workboat":
        return (folder / "workboat.toml").read_text(encoding="utf-8")
    text = (folder / "four-zone.toml").read_text(encoding="utf-8")
    if name != "ring":
        text = re.sub(r"(?m)^bus = .*\n|^\[\[line\]\]\n(.+\n)+\n", "", text)
    if name == "one-bus":
        text = re.sub(r"(?m)^vital = .*\n|^min_off_s = 0\n", "", text).replace(
            "min_off_s = 5", "min_off_s = 0"
        )
    return text


def example_ship(name: str = "one-bus") -> Ship:
    """A built-in ship: "one-bus", "strict" (with vital loads), "ring" (on four buses) or "workboat"."""
    return parse_ship(example_ship_text(name), name)


@cache
def example_ship_path(name: str = "one-bus") -> Path:
    """The ship as a file for child processes. It lasts as long as this process."""
    text = example_ship_text(name)
    folder = tempfile.mkdtemp(prefix="shipems-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    path = Path(folder, f"{name}.toml")
    path.write_text(text, encoding="utf-8")
    return path


def example_events(ship: Ship) -> tuple[Event, ...]:
    """The largest generator, and a line if there is one, lost for two minutes of the first peak.

    Where sets start and stop, the first is lost for ten minutes of the second hour, and the next fails.
    """
    if len(sets := [unit.id for unit in ship.generators if unit.start_s is not None]) > 1:
        faults = (Event(4000.0, "fail_start", sets[1]), Event(4000.0, "trip", sets[0]))
        return (*faults, *(Event(4600.0, "restore", name) for name in sets[:2]))
    largest = sorted(ship.generators, key=lambda generator: -generator.max_mw)
    lost = [device.id for devices in (largest, ship.lines) for device in devices[:1]]
    return (*(Event(100.0, "trip", name) for name in lost), *(Event(220.0, "restore", name) for name in lost))
