"""The events file."""

import csv
from pathlib import Path

from protocol.mission import Event
from protocol.ship import Ship
from protocol.text import read_text


def load_events(path: Path | str, ship: Ship) -> tuple[Event, ...]:
    rows = csv.DictReader(read_text(Path(path)).splitlines())
    return tuple(
        Event(float(row["time_s"]), "trip" if row["event"] == "trip" else "restore", row["target"])
        for row in rows
    )
