"""The mission file."""

import csv
from pathlib import Path

import numpy as np

from protocol.mission import Mission
from protocol.ship import Ship
from protocol.text import read_text


def load_mission(path: Path | str, ship: Ship) -> Mission:
    rows = list(csv.DictReader(read_text(Path(path)).splitlines()))
    demand_mw = np.array([[float(row[load.column or load.id]) for load in ship.loads] for row in rows])
    modes = tuple(row["mode"] for row in rows) if "mode" in rows[0] else None
    return Mission(np.array([float(row["time_s"]) for row in rows]), demand_mw, modes)
