"""What a plant asks of its equations."""

from typing import Any, Protocol

from shipems_plant_sim.equipment.devices import Operation
from shipems_plant_sim.equipment.meters import Readings
from shipems_protocol.arrays import Floats
from shipems_protocol.bus.messages import Command


class Physics(Protocol):
    """Moves a State on, under its Orders."""

    # For each bus over the last step; None for a plant that has no frequency.
    frequency_hz: Floats | None

    def advance(self, command: Command | None, time_s: float) -> Operation:
        """Run one period, and return what ran in it."""

    def steady_until_s(self, time_s: float) -> float:
        """Up to when the last period would run again as it did, under the same orders and demand."""

    def protect(self, time_s: float) -> None:
        """Let the protection and the starters act on the step that has just ended at `time_s`."""

    def trip(self, place: int, tripped: bool) -> None:
        """Trip or restore one of the state's switched devices now."""

    def readings(self, time_s: float) -> Readings:
        """What the meters get through to the controller."""

    def notes(self) -> dict[str, Any]:
        """Facts for the run's summary."""
