"""What a run used: each fuel, shore energy and CO2, as burnt and with its storage put back as it was."""

from dataclasses import dataclass

import numpy as np

from shipems_protocol.arrays import Floats
from shipems_protocol.ship.engine_figures import EngineFigures
from shipems_protocol.ship.ship import Ship

MJ_PER_KWH = 3.6


@dataclass(frozen=True)
class Account:
    # By `fuel_type`, in the ship file's order.
    fuel_kg: dict[str, float]
    shore_kwh: float
    co2_kg: float

    @property
    def first_fuel_kg(self) -> float:
        return next(iter(self.fuel_kg.values()), 0.0)

    def cost(self, ship: Ship) -> float | None:
        return ship.prices.cost(self.fuel_kg, self.shore_kwh, self.co2_kg)


def refill_mj(spent_mj: Floats, efficiency: Floats | float) -> Floats:
    """What puts back the energy that left the cells, through their losses. Negative for what they gained."""
    return np.asarray(spent_mj * np.where(spent_mj > 0, 1 / efficiency, efficiency))


def as_burnt(ship: Ship, engines: EngineFigures) -> Account:
    fuel_kg = dict.fromkeys(ship.fuel_types, 0.0)
    for unit, kg in zip(ship.generators, engines.fuel_kg.tolist(), strict=True):
        if unit.fuel_type in fuel_kg:
            fuel_kg[unit.fuel_type] += kg
    shore_mj = engines.energy_mj[[not unit.burns_fuel for unit in ship.generators]].sum()
    return Account(fuel_kg, float(shore_mj) / MJ_PER_KWH, float(engines.co2_kg.sum()))


def at_equal_soc(
    ship: Ship, burnt: Account, generator_mw: Floats, storage_mw: Floats, soc: Floats
) -> Account:
    """The difference is settled with the sources that charged the storage, each for its share of that.

    Storage that was never charged is refilled with the first fuel. Each fuel is burnt at its best point.
    """
    if not ship.storage or not len(soc):
        return burnt
    spent_mj = np.array(
        [(unit.initial_soc - end) * unit.capacity_mj for unit, end in zip(ship.storage, soc[-1], strict=True)]
    )
    owed_mj = float(refill_mj(spent_mj, np.array([unit.efficiency for unit in ship.storage])).sum())
    given_mw = np.maximum(generator_mw, 0.0)
    charging_mw = np.clip(-storage_mw.sum(axis=1), 0.0, given_mw.sum(axis=1))
    charged = (charging_mw / np.maximum(given_mw.sum(axis=1), 1e-12)) @ given_mw
    if charged.sum() < 1e-9:
        charged = np.array([float(bool(unit.fuel) or not ship.counts_fuel) for unit in ship.generators])
        charged *= np.cumsum(charged) == 1
    fuel_kg, shore_kwh, co2_kg = dict(burnt.fuel_kg), burnt.shore_kwh, burnt.co2_kg
    for unit, mj in zip(ship.generators, (owed_mj * charged / (charged.sum() or 1)).tolist(), strict=True):
        if not unit.burns_fuel:
            shore_kwh += mj / MJ_PER_KWH
        elif fuel_kg:
            best = ship.best_engine(unit.fuel_type if unit.fuel_type in fuel_kg else ship.fuel_types[0])
            fuel_kg[best.fuel_type] += mj * best.best_kg_mj
            co2_kg += mj * best.best_kg_mj * best.co2_kg_per_kg
    return Account(fuel_kg, shore_kwh, co2_kg)
