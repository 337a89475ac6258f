"""Invented working days of the two hybrids: harbour, transits to one to three sites, work there, harbour."""

from dataclasses import dataclass

import numpy as np

from shipems_protocol.arrays import Floats
from shipems_protocol.ship.mission import Mission
from shipems_protocol.ship.ship import Ship

LOADS = {"port", "stbd", "bow", "steering", "winch", "hotel"}
OFFSHORE_LOADS = {
    "azimuth_port", "azimuth_stbd", "bow_port", "bow_stbd", "retractable", "steering", "pumps_port",
    "pumps_stbd", "cargo", "hotel",
}  # fmt: skip
MODES = {"harbour", "transit", "dp"}
DAY_S = 14_400.0
SAMPLE_S = 5.0
# How long the shafts take to reach a new speed.
SPEED_CHANGE_S = 60.0
# A shorter day has fewer sites, so that each leg outlasts a start and a run time.
SITE_S = 3_600.0


@dataclass(frozen=True)
class Leg:
    mode: str
    # Relative to the day's other legs.
    length: float
    # The mean power of each shaft, as a share of its rating.
    shafts: float


def is_workboat(ship: Ship) -> bool:
    return {load.id for load in ship.loads} == LOADS and set(ship.modes) >= MODES


def has_working_day(ship: Ship) -> bool:
    return {load.id for load in ship.loads} in (LOADS, OFFSHORE_LOADS) and set(ship.modes) >= MODES


def working_day(ship: Ship, seed: int = 0, length_s: float = DAY_S) -> Mission:
    """For a ship with the modes and loads of the workboat or the offshore vessel, at any ratings."""
    random = np.random.default_rng(abs(seed))
    time_s = np.arange(0, length_s, SAMPLE_S, dtype=np.float64)
    legs = _legs(random, sites=min(int(random.integers(1, 4)), max(int(length_s / SITE_S), 1)))
    ends = np.cumsum([leg.length for leg in legs])
    at = np.searchsorted(ends / ends[-1] * length_s, time_s, side="right")
    modes = np.array([leg.mode for leg in legs])[at]
    on_station = modes == "dp"
    gusts = np.where(on_station, 0.4 * _drift(random, time_s, 40), 0.05 * _drift(random, time_s, 120))
    shafts = _eased(np.array([leg.shafts for leg in legs])[at]) * (1 + gusts)
    shares = {
        "port": shafts,
        "stbd": shafts,
        "bow": 1.25 * np.minimum(shafts, 0.35) * on_station,
        "steering": 0.625 * (modes != "harbour"),
        "winch": 0.75 * _hauls(random, time_s) * on_station,
        "hotel": random.uniform(0.6, 0.75) + 0.06 * _drift(random, time_s, 1500),
    }
    pumps = np.full_like(time_s, 0.75)
    for side in ("port", "stbd"):
        shares |= {
            f"azimuth_{side}": shafts,
            f"bow_{side}": shares["bow"],
            f"pumps_{side}": pumps,
        }
    shares |= {"retractable": shares["bow"], "cargo": shares["winch"]}
    demand_mw = np.array([shares[load.id].clip(0, 1).round(3) * load.rated_mw for load in ship.loads]).T
    return Mission(
        time_s, demand_mw.round(10), tuple(modes.tolist()), origin="built-in working day", invented=True
    )


def _legs(random: np.random.Generator, sites: int) -> list[Leg]:
    def transit() -> Leg:
        return Leg("transit", random.uniform(1.5, 2.5), random.uniform(0.35, 0.75))

    legs = [Leg("harbour", random.uniform(1.0, 2.0), 0.0), transit()]
    for _ in range(sites):
        legs += [Leg("dp", random.uniform(1.5, 3.0), random.uniform(0.12, 0.26)), transit()]
    return [*legs, Leg("harbour", random.uniform(1.0, 2.0), 0.0)]


def _eased(steps: Floats) -> Floats:
    span = round(SPEED_CHANGE_S / SAMPLE_S)
    eased: Floats = np.convolve(steps, np.full(span, 1 / span))[: len(steps)]
    return eased


def _drift(random: np.random.Generator, time_s: Floats, every_s: float) -> Floats:
    knot_s = np.arange(0, time_s[-1] + every_s, every_s)
    drift: Floats = np.interp(time_s, knot_s, random.normal(size=len(knot_s)).clip(-2.5, 2.5))
    return drift


def _hauls(random: np.random.Generator, time_s: Floats) -> Floats:
    hauling, start_s = np.zeros_like(time_s), random.uniform(0, 200)
    while start_s < time_s[-1]:
        hauling[(time_s >= start_s) & (time_s < start_s + random.uniform(60, 150))] = 1
        start_s += random.uniform(240, 600)
    return hauling
