"""The fuel, starts and hours of a run."""

from dataclasses import dataclass

import numpy as np

from shipems_protocol.arrays import Flags, Floats, Integers
from shipems_protocol.ship.ship import Ship


@dataclass(frozen=True, eq=False)
class EngineFigures:
    """Totals over a run, for each generator."""

    # Starts included.
    fuel_kg: Floats
    co2_kg: Floats
    # Those ordered, whether or not the set came.
    starts: Integers
    running_h: Floats
    energy_mj: Floats


def engine_figures(ship: Ship, mw: Floats, online: Flags, starting: Flags) -> EngineFigures:
    """The arrays are steps by generators. `starting` marks a set that is told to run, could, and does not."""
    period_s, generators = ship.control.period_s, ship.generators
    starts = starting[:1].sum(axis=0) + (starting[1:] & ~starting[:-1]).sum(axis=0)
    burnt_kg = [
        unit.burn_kg_h(mw[online[:, place], place]).sum() * period_s / 3600
        for place, unit in enumerate(generators)
    ]
    fuel_kg = np.array(burnt_kg) + starts * np.array([unit.start_kg for unit in generators])
    return EngineFigures(
        fuel_kg=fuel_kg,
        co2_kg=fuel_kg * np.array([unit.co2_kg_per_kg for unit in generators]),
        starts=starts,
        running_h=online.sum(axis=0) * period_s / 3600,
        energy_mj=mw.sum(axis=0) * period_s,
    )
