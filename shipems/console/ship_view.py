"""The ship file as the page draws it, read again whenever it changes."""

import hashlib
import json
from pathlib import Path
from typing import Any

import structlog

from shipems_protocol.errors import InputError
from shipems_protocol.files.ship_file import load_ship
from shipems_protocol.ship.events import targets_by_kind
from shipems_protocol.ship.orders import orders_by_device
from shipems_protocol.ship.ship import Ship

log = structlog.get_logger()

_LOAD_KEYS = {"id", "bus", "alternate_bus", "rated_mw", "vital"}


class ShipView:
    """Follows the file, as the controller does on SIGHUP, and keeps the old ship if the new one is bad."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._stamp = self._stamp_now()
        self._adopt(load_ship(path))

    def refresh(self) -> None:
        if (stamp := self._stamp_now()) == self._stamp:
            return
        self._stamp = stamp
        try:
            self._adopt(load_ship(self._path))
        except (InputError, OSError) as error:
            log.warning("kept the old ship", error=str(error))

    def _adopt(self, ship: Ship) -> None:
        self.ship = ship
        self.json = json.dumps(_drawing(ship))
        self.version = hashlib.sha256(self.json.encode()).hexdigest()[:16]

    def _stamp_now(self) -> tuple[int, int] | None:
        try:
            found = self._path.stat()
        except OSError:
            return None
        return found.st_mtime_ns, found.st_size


def _drawing(ship: Ship) -> dict[str, Any]:
    return {
        "name": ship.name,
        "modes": ship.control.modes,
        "buses": ship.buses,
        "generators": [generator.model_dump() for generator in ship.generators],
        "storage": [unit.model_dump() for unit in ship.storage],
        "lines": [line.model_dump() for line in ship.lines],
        "loads": [load.model_dump(include=_LOAD_KEYS) for load in ship.loads],
        "frequency_hz": ship.control.frequency_hz,
        "orders": [(name, orders) for name, orders in orders_by_device(ship).items() if orders],
        "events": targets_by_kind(ship),
    }
