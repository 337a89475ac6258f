"""The `[prices]` table of a ship file, in any one currency."""

from collections.abc import Mapping

from shipems_protocol.ship.fields import NonNegative, Table


class Prices(Table):
    """For each kg of fuel, kWh from shore, kWh of battery installed, and tonne of CO2."""

    fuel: NonNegative | dict[str, NonNegative] | None = None
    shore: NonNegative | None = None
    battery: NonNegative | None = None
    co2: NonNegative | None = None

    def fuel_of(self, fuel_type: str) -> float | None:
        return self.fuel.get(fuel_type) if isinstance(self.fuel, dict) else self.fuel

    def cost(self, fuel_kg: Mapping[str, float], shore_kwh: float, co2_kg: float) -> float | None:
        """None where nothing has a price. What has none is otherwise free."""
        if (self.fuel, self.shore, self.co2) == (None, None, None):
            return None
        fuel = sum(kg * (self.fuel_of(name) or 0.0) for name, kg in fuel_kg.items())
        return fuel + shore_kwh * (self.shore or 0.0) + co2_kg / 1000 * (self.co2 or 0.0)
