"""What a ship reads from a log: each load's demand and, if it is there, what its sets gave and burnt."""

from dataclasses import dataclass, replace

import numpy as np

from shipems_protocol.names import quote
from shipems_protocol.ship.flow_units import kg_h_per
from shipems_protocol.ship.mission import Mission
from shipems_protocol.ship.ship import Generator, Ship
from shipems_protocol.tables.headers import MW_PER_UNIT

# The keys of the ship file that name a column.
DEMAND, OUTPUT, FLOW = "column", "logged", "logged_fuel"
UNIT_KEYS = {DEMAND: "unit", OUTPUT: "logged_unit", FLOW: "logged_fuel_unit"}
# Far more than any set burns for each MW of its rating.
MOST_KG_H_MW = 250.0


@dataclass(frozen=True)
class Channel:
    """One quantity of one device. It is read in MW, or a flow in kg/h."""

    key: str
    id: str
    column: str
    # Where the log gives none. A flow has none to fall back on.
    unit: str
    rated: float
    feeds_back: bool = False
    fuel_kg_l: float = 1.0
    # A set that has not yet been logged is not running. A load may be read from a set's column too.
    of_a_set: bool = True

    @property
    def owner(self) -> str:
        return "load" if self.key == DEMAND else "generator"

    @property
    def usual_units(self) -> str:
        return "its fuel flow in kg/h or l/h" if self.key == FLOW else "its power in W, kW or MW"

    def per(self, unit: str) -> float | None:
        """How many of `unit` make one of ours; None for a unit of something else."""
        if self.key == FLOW:
            return 1 / kg_h if (kg_h := kg_h_per(unit, self.fuel_kg_l)) else None
        # Dividing by a whole number gives 135 kW the very float that 0.135 MW is.
        return round(1 / MW_PER_UNIT[unit.lower()]) if unit.lower() in MW_PER_UNIT else None

    def takes(self, unit: str | None) -> bool:
        return not unit or self.per(unit) is not None


def channels_of(ship: Ship) -> list[Channel]:
    """The loads come first."""
    outputs = {unit.logged for unit in ship.generators if unit.logged}
    demands = [
        Channel(
            DEMAND,
            load.id,
            load.column or load.id,
            load.unit or "MW",
            load.rated_mw,
            load.feeds_back,
            of_a_set=(load.column or load.id) in outputs,
        )
        for load in ship.loads
        if not load.unmetered
    ]
    return demands + [channel for unit in ship.generators for channel in _logged(unit)]


def _logged(unit: Generator) -> list[Channel]:
    flow_unit, most_kg_h = unit.logged_fuel_unit or "", MOST_KG_H_MW * unit.max_mw
    both = (
        Channel(OUTPUT, unit.id, unit.logged or "", unit.logged_unit or "MW", unit.max_mw),
        Channel(FLOW, unit.id, unit.logged_fuel or "", flow_unit, most_kg_h, fuel_kg_l=unit.fuel_kg_l),
    )
    return [channel for channel in both if channel.column]


def sort_out(read: Mission, channels: list[Channel], ship: Ship) -> Mission:
    """From a mission with a column for each of these channels to one with a column for each load."""
    columns = {(each.key, each.id): read.demand_mw[:, place] for place, each in enumerate(channels)}
    logged_mw = {name: values for (key, name), values in columns.items() if key == OUTPUT}
    logged_kg_h = {name: values for (key, name), values in columns.items() if key == FLOW}
    demand_mw = read.demand_mw[:, : sum(each.key == DEMAND for each in channels)]
    warnings = read.warnings
    for name in [name for name, kg_h in logged_kg_h.items() if not kg_h.any()]:
        if name in logged_mw and logged_mw[name].any():
            del logged_kg_h[name]
            warnings += (f"the fuel meter of {quote(name)} shows nothing while it runs, and is left out",)
    for place, load in enumerate(ship.loads):
        if load.unmetered:
            rest_mw = np.maximum(sum(logged_mw.values(), -demand_mw.sum(axis=1)), 0.0)
            demand_mw = np.insert(demand_mw, place, rest_mw, axis=1)
            if any(unit.logged and unit.id not in logged_mw for unit in ship.generators):
                warnings += ("the log lacks a set's `logged` power, so the unmetered load is too low",)
    return replace(read, demand_mw=demand_mw, warnings=warnings, logged_mw=logged_mw, logged_kg_h=logged_kg_h)
