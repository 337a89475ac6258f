"""Two hybrids, and four versions of the four-zone ship. Its file holds the fullest of those."""

import atexit
import re
import shutil
import tempfile
from functools import cache
from importlib import resources
from itertools import groupby
from pathlib import Path
from typing import Literal, get_args

from shipems.examples.working_days import has_working_day, working_day
from shipems_protocol.errors import InputError
from shipems_protocol.files.ship_file import parse_ship
from shipems_protocol.names import quote, suggest
from shipems_protocol.ship.mission import Event, Mission
from shipems_protocol.ship.ship import Ship

ShipName = Literal["one-bus", "strict", "ring", "zonal", "workboat", "offshore"]
SHIPS: tuple[str, ...] = get_args(ShipName)


def example_ship_text(name: str = "one-bus") -> str:
    """The ship's file, with its comments."""
    if name not in SHIPS:
        raise InputError(f"there is no built-in ship {quote(name)}; {suggest(name, SHIPS)}")
    folder = resources.files("shipems.examples")
    if name in ("workboat", "offshore"):
        return (folder / f"{name}.toml").read_text(encoding="utf-8")
    text = (folder / "four-zone.toml").read_text(encoding="utf-8")
    if name != "zonal":
        text = re.sub(r"(?m)^(alternate_bus|transfer_s) = .*\n", "", text)
    if name not in ("ring", "zonal"):
        text = re.sub(r"(?m)^bus = .*\n|^\[\[line\]\]\n(.+\n)+\n", "", text)
    if name == "one-bus":
        text = re.sub(r"(?m)^vital = .*\n|^min_off_s = 0\n", "", text).replace(
            "min_off_s = 5", "min_off_s = 0"
        )
    return text


def example_ship(name: str = "one-bus") -> Ship:
    """A built-in ship: "one-bus", "strict" (with vital loads), "ring" (on four buses), "zonal" (with second
    feeds), "workboat" or "offshore" (a DP2 hybrid).
    """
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
    A working ship that must survive the loss of a board loses one instead.
    """
    if has_working_day(ship) and (events := board_lost(ship, working_day(ship))):
        return events
    if len(sets := [unit.id for unit in ship.generators if unit.start_s is not None]) > 1:
        faults = (Event(4000.0, "fail_start", sets[1]), Event(4000.0, "trip", sets[0]))
        return (*faults, *(Event(4600.0, "restore", name) for name in sets[:2]))
    largest = sorted(ship.generators, key=lambda generator: -generator.max_mw)
    lost = [device.id for devices in (largest, ship.lines) for device in devices[:1]]
    return (*(Event(100.0, "trip", name) for name in lost), *(Event(220.0, "restore", name) for name in lost))


def board_lost(ship: Ship, mission: Mission) -> tuple[Event, ...]:
    """The first bus, lost for the middle third of the first stretch in which the ship must survive that."""
    for mode, rows in groupby(zip(mission.modes or (), mission.time_s, strict=False), lambda row: row[0]):
        if ship.control.survive_in(mode) == "bus":
            times_s = [float(time_s) for _, time_s in rows]
            lost_s, back_s = times_s[len(times_s) // 3], times_s[2 * len(times_s) // 3]
            return Event(lost_s, "trip", ship.buses[0]), Event(back_s, "restore", ship.buses[0])
    return ()
