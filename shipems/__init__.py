"""A real-time energy manager for ships. What this module exports is the whole public Python API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from shipems.api import Controller
    from shipems.examples.generation import generate_mission
    from shipems.examples.variations import random_faults, vary_mission
    from shipems.inputs import load_mission
    from shipems.simulation import simulate
    from shipems.stepping import Simulation
    from shipems_controller.policies.user.interface import Setpoints, State
    from shipems_protocol.bus.messages import Command
    from shipems_protocol.errors import InputError
    from shipems_protocol.files.events_file import load_events
    from shipems_protocol.files.ship_file import load_ship
    from shipems_protocol.ship.mission import Event, Mission
    from shipems_protocol.ship.run import Run
    from shipems_protocol.ship.ship import Ship

__all__ = [
    "Command", "Controller", "Event", "InputError", "Mission", "Run", "Setpoints", "Ship", "Simulation",
    "State", "generate_mission", "load_events", "load_mission", "load_ship", "random_faults",
    "simulate", "vary_mission",
]  # fmt: skip

_HOMES = {
    "Command": "shipems_protocol.bus.messages",
    "Controller": "shipems.api",
    "Event": "shipems_protocol.ship.mission",
    "InputError": "shipems_protocol.errors",
    "Mission": "shipems_protocol.ship.mission",
    "Run": "shipems_protocol.ship.run",
    "Setpoints": "shipems_controller.policies.user.interface",
    "Ship": "shipems_protocol.ship.ship",
    "Simulation": "shipems.stepping",
    "State": "shipems_controller.policies.user.interface",
    "generate_mission": "shipems.examples.generation",
    "load_events": "shipems_protocol.files.events_file",
    "load_mission": "shipems.inputs",
    "load_ship": "shipems_protocol.files.ship_file",
    "random_faults": "shipems.examples.variations",
    "simulate": "shipems.simulation",
    "vary_mission": "shipems.examples.variations",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        # Imported on first use, so that each command loads only what it needs.
        if name == "gym":
            return import_module("shipems.gym")
        if name not in _HOMES:
            raise AttributeError(f"module 'shipems' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return __all__
