"""The orders that stand. They are kept apart from what devices report, which each report overwrites."""

from typing import Any, ClassVar, TypedDict

from shipems_controller.alerts.event_log import EventLog
from shipems_controller.memory import Remembering, Remembers
from shipems_protocol.bus.messages import MessageError, is_number
from shipems_protocol.ship.orders import ORDER_TEXT, Order, orders_by_device
from shipems_protocol.ship.ship import Ship


class StandingOrder(TypedDict):
    order: Order
    by: str
    time_s: float
    # Whether it has been carried out.
    done: bool


class OrderBook(Remembering):
    REMEMBERS: ClassVar[Remembers] = {"standing": ("_stored", "whole")}

    def __init__(self, ship: Ship, log: EventLog) -> None:
        self.takes, self.log = orders_by_device(ship), log
        self.standing: dict[str, StandingOrder] = {}

    def of(self, device: str) -> Order:
        return self.standing[device]["order"] if device in self.standing else "auto"

    def is_out_of_service(self, device: str) -> bool:
        return self.of(device) == "out_of_service" and self.standing[device]["done"]

    def enter(self, device: str, order: Order, by: str, time_s: float) -> None:
        """One that already stands keeps its author and its time."""
        if order == self.of(device):
            return
        if order == "auto":
            del self.standing[device]
        else:
            self.standing[device] = StandingOrder(order=order, by=by, time_s=time_s, done=False)
        self.log.note(time_s, "order", device, f"{device} is {ORDER_TEXT[order]}", f"by {by}")

    def add_to(self, devices: dict[str, dict[str, Any]]) -> None:
        """Each device's status."""
        for device, each in self.standing.items():
            devices[device].update(
                order=each["order"], order_by=each["by"], order_s=each["time_s"], order_done=each["done"]
            )

    def adopt(self, theirs: object, time_s: float) -> None:
        """The orders of the controller that is obeyed take the place of these. Raises MessageError."""
        if theirs == self.standing:
            return
        usable = self._usable(theirs)
        for device in [device for device in self.standing if device not in usable]:
            self.enter(device, "auto", "way of the active controller", time_s)
        for device, order in usable.items():
            self.enter(device, order["order"], order["by"], order["time_s"])
        self.standing = usable

    def _usable(self, orders: Any) -> dict[str, StandingOrder]:
        """They may be of another ship file, or of a later release."""
        if type(orders) is not dict or not all(map(_is_standing_order, orders.values())):
            raise MessageError("malformed", "orders must map devices to their order, by, time_s and done")
        return {
            device: order.copy()
            for device, order in orders.items()
            if order["order"] in self.takes.get(device, ()) and order["order"] != "auto"
        }

    @property
    def _stored(self) -> dict[str, StandingOrder]:
        return self.standing

    @_stored.setter
    def _stored(self, orders: dict[str, StandingOrder]) -> None:
        self.standing = self._usable(orders)
        for device in [device for device in orders if device not in self.standing]:
            text = f"The order {orders[device]['order']} to {device} has ended"
            self.log.note(None, "order", device, text, "the ship file has no such device to take it")


def _is_standing_order(order: object) -> bool:
    return (
        type(order) is dict
        and type(order.get("order")) is type(order.get("by")) is str
        and is_number(order.get("time_s"))
        and type(order.get("done")) is bool
    )
