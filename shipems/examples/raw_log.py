"""An invented week from a research vessel's logger, as raw as a battery study starts from."""

from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from shipems_protocol.arrays import Floats

NOTE = "An invented log of a research vessel with three sets of 450 kW."
HEADER = (
    "Timestamp,Speed (kn),Propulsion (kW),Winch (kW),"
    "DG1 power (kW),DG2 power (kW),DG3 power (kW),DG1 fuel (l/h),DG2 fuel (l/h),DG3 fuel (l/h)"
)
START = datetime(2025, 5, 5)
DAY_MINUTES = 1440


class Work(NamedTuple):
    minutes: int
    drive_kw: float
    # The share by which the drive's power wanders.
    unrest: float
    winch_kw: float
    # The crew keeps a second set running whenever the ship is at sea.
    sets: int


QUAY = Work(0, 0, 0, 0, 1)
MANOEUVRE, TRANSIT = Work(20, 130, 0.4, 0, 2), Work(110, 470, 0.06, 0, 2)
SURVEY, STATION = Work(120, 190, 0.12, 0, 2), Work(100, 70, 0.5, 60, 2)


def _wander(random: np.random.Generator, minutes: int, keeps: float) -> Floats:
    """Noise of spread 1 that keeps this share of itself from one minute to the next."""
    noise = np.convolve(random.normal(size=minutes + 99), keeps ** np.arange(100), "valid")
    return np.asarray(noise * np.sqrt(1 - keeps**2))


def _day(random: np.random.Generator) -> list[Work]:
    tasks = [(SURVEY, STATION)[choice] for choice in random.integers(2, size=random.integers(2, 5))]
    minutes = [QUAY] * int(random.integers(330, 450))
    for work in (MANOEUVRE, TRANSIT, *tasks, TRANSIT, MANOEUVRE):
        varied = work._replace(drive_kw=work.drive_kw * random.uniform(0.8, 1.2))
        minutes += [varied] * int(work.minutes * random.uniform(0.6, 1.4))
    return (minutes + [QUAY] * DAY_MINUTES)[:DAY_MINUTES]


def write_raw_log(path: Path, days: int = 7, seed: int = 1) -> None:
    """A row a minute. The hotel load has no meter of its own, as is usual."""
    random = np.random.default_rng(seed)
    _, drive_kw, unrest, winch_kw, sets = np.array([work for _ in range(days) for work in _day(random)]).T
    count, minute = len(sets), np.arange(len(sets))
    drive_kw = (drive_kw * (1 + unrest * _wander(random, count, 0.8))).clip(0)
    winch_kw = winch_kw * (_wander(random, count, 0.9) > 0.5)
    hotel_kw = 62 - 12 * np.cos(2 * np.pi * minute / DAY_MINUTES) + 4 * _wander(random, count, 0.95)
    # The sets take turns, a day at a time.
    running = (np.arange(3) - minute[:, None] // DAY_MINUTES) % 3 < sets[:, None]
    kw = running * ((drive_kw + winch_kw + hotel_kw) / sets)[:, None]
    kg_h = running * (11.5 + 0.165 * kw + 4e-5 * kw**2) * [1.0, 1.02, 0.99]
    meters = np.hstack(
        [kw * random.normal(1, 0.003, kw.shape), kg_h / 0.85 * random.normal(1, 0.02, kw.shape)]
    )
    table = np.column_stack([1.35 * np.cbrt(drive_kw), drive_kw, winch_kw, meters])
    rows = (
        f"{START + timedelta(minutes=row)},{','.join(f'{value:.1f}' for value in values)}"
        for row, values in enumerate(table.tolist())
    )
    path.write_text("\n".join([f"# {NOTE}", HEADER, *rows, ""]), encoding="utf-8")
