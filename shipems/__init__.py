"""A real-time energy manager for ships. What this module exports is the whole public Python API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from protocol.errors import InputError
    from protocol.events_file import load_events
    from protocol.messages import Command
    from protocol.mission import Event, Mission
    from protocol.mission_file import load_mission
    from protocol.run import Run
    from protocol.ship import Ship
    from protocol.ship_file import load_ship
    from shipems.api import Controller
    from shipems.simulation import simulate

__all__ = [
    "Command", "Controller", "Event", "InputError", "Mission", "Run", "Ship",
    "load_events", "load_mission", "load_ship", "simulate",
]  # fmt: skip

_HOMES = {
    "Command": "protocol.messages",
    "Controller": "shipems.api",
    "Event": "protocol.mission",
    "InputError": "protocol.errors",
    "Mission": "protocol.mission",
    "Run": "protocol.run",
    "Ship": "protocol.ship",
    "load_events": "protocol.events_file",
    "load_mission": "protocol.mission_file",
    "load_ship": "protocol.ship_file",
    "simulate": "shipems.simulation",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        # Imported on first use, so that each command loads only what it needs.
        if name not in _HOMES:
            raise AttributeError(f"module 'shipems' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return __all__
