"""Three versions of one ship. The file holds the fullest; the others leave parts of it out."""

import atexit
import re
import shutil
import tempfile
from functools import cache
from importlib import resources
from pathlib import Path

from shipems_protocol.errors import InputError
from shipems_protocol.files.ship_file import parse_ship
from shipems_protocol.names import quote, suggest
from shipems_protocol.ship.mission import Event
from shipems_protocol.ship.ship import Ship

SHIPS = ("one-bus", "strict", "ring")


def example_ship_text(name: str = "one-bus") -> str:
    """The ship's file, with its comments."""
    if name not in SHIPS:
        raise InputError(f"there is no built-in ship {quote(name)}; {suggest(name, SHIPS)}")
    text = (resources.files("shipems.examples") / "four-zone.toml").read_text(encoding="utf-8")
    if name != "ring":
        text = re.sub(r"(?m)^bus = .*\n|^\[\[line\]\]\n(.+\n)+\n", "", text)
    if name == "one-bus":
        text = re.sub(r"(?m)^vital = .*\n|^min_off_s = 0\n", "", text).replace(
            "min_off_s = 5", "min_off_s = 0"
        )
    return text


def example_ship(name: str = "one-bus") -> Ship:
    """A built-in ship: "one-bus", "strict" (with vital loads and off-times) or "ring" (on four buses)."""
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
    """The largest generator, and a line if there is one, lost for two minutes of the first peak."""
    largest = sorted(ship.generators, key=lambda generator: -generator.max_mw)
    lost = [device.id for devices in (largest, ship.lines) for device in devices[:1]]
    return (*(Event(100.0, "trip", name) for name in lost), *(Event(220.0, "restore", name) for name in lost))
