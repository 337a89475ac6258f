"""What a plant asks of its equations."""

from collections.abc import Sequence
from typing import Any, Protocol

from shipems_plant_sim.equipment.devices import Operation
from shipems_plant_sim.equipment.meters import Readings
from shipems_protocol.arrays import Floats
from shipems_protocol.bus.messages import Command


class Physics(Protocol):
    """Moves a State on, under its Orders."""

    # What the meters read within the last step, at each instant that was asked for.
    samples: dict[float, Readings]

    def advance(self, command: Command | None, time_s: float, sample_at_s: Sequence[float]) -> Operation:
        """Run one period, and return what ran in it."""

    def steady_until_s(self, time_s: float) -> float:
        """Up to when the last period would run again as it did, under the same orders and demand."""

    def protect(self, time_s: float) -> None:
        """Let the protection and the switchgear act on the step that has just ended at `time_s`."""

    def trip(self, target: str, tripped: bool) -> None:
        """Trip or restore a device or a bus now."""

    def readings(self, time_s: float) -> Readings:
        """What the meters get through to the controller."""

    def columns(self) -> dict[str, Floats]:
        """What only this plant has for the trace, of the last step."""

    def notes(self, time_s: float) -> dict[str, Any]:
        """Facts for the run's summary."""
