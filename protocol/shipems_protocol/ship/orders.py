"""The orders that the crew may give, and the devices that take each."""

from typing import Literal

from shipems_protocol.ship.ship import Ship

Order = Literal["start", "stop", "out_of_service", "open", "close", "shed", "auto"]

# Each fits after a device's name and "is".
ORDER_TEXT: dict[Order, str] = {
    "start": "ordered to run",
    "stop": "ordered to stay stopped",
    "out_of_service": "taken out of service",
    "open": "ordered open",
    "close": "ordered closed",
    "shed": "ordered off",
    "auto": "given back to the controller",
}
SUITS: dict[Order, str] = {
    "start": "generator with start_s",
    "stop": "generator with start_s",
    "out_of_service": "generator, storage or line with close_s",
    "open": "line with close_s",
    "close": "line with close_s",
    "shed": "load",
    "auto": "generator, storage, load or line with close_s",
}


def orders_by_device(ship: Ship) -> dict[str, tuple[Order, ...]]:
    """A line with no `close_s` is listed, and takes none."""
    taken: dict[str, tuple[Order, ...]] = {unit.id: ("out_of_service", "auto") for unit in ship.sources}
    for unit in ship.generators:
        if unit.start_s is not None:
            taken[unit.id] = ("start", "stop", "out_of_service", "auto")
    for line in ship.lines:
        taken[line.id] = () if line.close_s is None else ("open", "close", "out_of_service", "auto")
    for load in ship.loads:
        taken[load.id] = ("shed", "auto")
    return taken
