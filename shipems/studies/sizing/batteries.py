"""The ship with a battery of each size, and how fast a run wears one."""

from typing import Any

import numpy as np
import rainflow

from shipems_protocol.arrays import Floats
from shipems_protocol.files.toml_file import validate
from shipems_protocol.ship.accounts import MJ_PER_KWH
from shipems_protocol.ship.ship import Ship, Storage

# For a ship that has none. These are no maker's figures.
ADDED = {"kind": "battery", "efficiency": 0.95, "soc_min": 0.1, "soc_max": 0.9}
ADDED_C_RATE = 1.0
# The sizes to try if none is named, in hours of the mean demand.
USUAL_HOURS = (0, 0.25, 0.5, 1, 2, 4)
POWERS = ("max_mw", "max_charge_mw", "ramp_mw_s", "step_mw")


def batteries_of(ship: Ship) -> list[Storage]:
    return [unit for unit in ship.storage if unit.kind == "battery"]


def installed_kwh(ship: Ship) -> float:
    return round(sum(unit.capacity_mj for unit in batteries_of(ship)) / MJ_PER_KWH, 6)


def own_c_rate(ship: Ship) -> float:
    kwh = installed_kwh(ship)
    return 1000 * sum(unit.max_mw for unit in batteries_of(ship)) / kwh if kwh else ADDED_C_RATE


def usual_sizes_kwh(mean_kw: float, own_kwh: float) -> list[float]:
    """Round figures, each about twice the last. The ship's own takes the place of the nearest."""
    hour_kwh = float(f"{max(mean_kw, 1):.1g}")
    sizes = [hours * hour_kwh for hours in USUAL_HOURS]
    if own_kwh:
        sizes[sizes.index(min(sizes[1:], key=lambda kwh: abs(kwh - own_kwh)))] = own_kwh
    return sizes


def with_battery(ship: Ship, kwh: float, c_rate: float) -> Ship:
    """Its batteries scaled to this size, or one added beside its largest set. Other storage stays."""
    tables = [unit.model_dump() for unit in ship.storage if unit.kind != "battery"]
    if kwh and not batteries_of(ship):
        taken = {device.id for group in (ship.sources, ship.loads, ship.lines) for device in group}
        name = next(name for count in range(len(taken) + 1) if (name := "battery" + "+" * count) not in taken)
        bus = max(ship.generators, key=lambda unit: (unit.burns_fuel, unit.max_mw)).bus
        tables.append(ADDED | {"id": name, "bus": bus, "capacity_kwh": kwh, "max_kw": c_rate * kwh})
    for unit in batteries_of(ship) if kwh else ():
        table, larger = unit.model_dump(), kwh / installed_kwh(ship)
        stronger = larger * c_rate / own_c_rate(ship)
        table |= {key: table[key] * stronger for key in POWERS if table[key] is not None}
        tables.append(table | {"capacity_mj": unit.capacity_mj * larger, "initial_mw": 0.0})
    return changed(ship, f"with {kwh:g} kWh", storage=tables)


def changed(ship: Ship, how: str, **tables: Any) -> Ship:
    """Checked again, and with nothing cached from the old one."""
    return validate(Ship, ship.model_dump(by_alias=True) | tables, f"the ship {how}")


def full_cycles(soc: Floats, wear_exponent: float) -> float:
    """By rainflow. A cycle wears as its depth to this power, and one from empty to full counts 1."""
    # Only turns matter, and the package drops a last point that is the second.
    moved = np.append(soc[:1], soc[1:][np.diff(soc) != 0])
    cycles = rainflow.extract_cycles(np.append(moved, moved[-1:]).tolist())
    return float(sum(count * depth**wear_exponent for depth, _, count, _, _ in cycles))
