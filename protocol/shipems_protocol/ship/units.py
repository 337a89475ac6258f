"""The units in which a ship's power and energy are shown to people. Files and the bus keep MW and MJ."""

from dataclasses import dataclass

from shipems_protocol.ship.ship import Ship

# The console's format.js draws the same line.
KILOWATT_SHIP_MW = 5


@dataclass(frozen=True)
class Units:
    power_unit: str
    per_mw: float
    energy_unit: str
    per_mj: float
    # For energy in a table.
    energy_spec: str

    def power(self, mw: float, spec: str = "") -> str:
        """Such as "135 kW". With no format `spec`, four significant digits."""
        return f"{_number(mw * self.per_mw, spec)} {self.power_unit}"

    def energy(self, mj: float, spec: str = "") -> str:
        return f"{_number(mj * self.per_mj, spec)} {self.energy_unit}"


MEGAWATTS = Units("MW", 1.0, "MJ", 1.0, ",.1f")
KILOWATTS = Units("kW", 1000.0, "kWh", 1 / 3.6, ",.2f")


def units_of(ship: Ship) -> Units:
    """One choice for the whole ship, so that no two figures need converting to be compared."""
    rated_mw = sum(unit.max_mw for unit in ship.generators) or sum(unit.max_mw for unit in ship.storage)
    return KILOWATTS if rated_mw < KILOWATT_SHIP_MW else MEGAWATTS


def _number(value: float, spec: str) -> str:
    return format(value, spec or (",.0f" if abs(value) >= 9999.5 else "z.4g"))
