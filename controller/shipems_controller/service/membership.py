"""What a controller says of its place in a pair."""

import math
import socket
from collections.abc import Iterable
from typing import Any

from shipems_controller.service.partner import Partner
from shipems_protocol.bus.ends import COMMANDS_ENDPOINT
from shipems_protocol.bus.messages import MAX_SOURCE_CHARACTERS, Message
from shipems_protocol.bus.pair import pair_alarms
from shipems_protocol.bus.status import Alarm, Status
from shipems_protocol.ship.digest import released_digest, values_digest
from shipems_protocol.ship.ship import Ship

# A request to change over is passed on for this long, so that a plant which starts later does not act on it.
REQUEST_S = 2.0


def own_name(commands_endpoint: str) -> str:
    """Unlike its partner's, and the same after a restart."""
    if commands_endpoint == COMMANDS_ENDPOINT:
        # Only one can be there, and programs may know it by this name.
        return "controller"
    transport, _, address = commands_endpoint.partition("://")
    place = address.rpartition(":")[2] if transport == "tcp" else address.rpartition("/")[2]
    return f"controller {socket.gethostname()}:{place}"[:MAX_SOURCE_CHARACTERS]


class Membership:
    def __init__(self, name: str, ship: Ship) -> None:
        self._name = name
        self._request: dict[str, str] = {}
        self._request_until_s = -math.inf
        self.change_ship(ship)

    def change_ship(self, ship: Ship) -> None:
        self._digests = released_digest(ship), values_digest(ship)

    def pass_on(self, message: Message, now_s: float) -> None:
        """The plant's side binds no socket, so an operator reaches it through a controller's status."""
        request: dict[str, Any] = {key: message.body.get(key) for key in ("id", "from")}
        if all(type(text) is str and len(text) <= MAX_SOURCE_CHARACTERS for text in request.values()):
            self._request, self._request_until_s = request, now_s + REQUEST_S

    def describe(self, status: Status, partner: Partner, now_s: float) -> None:
        status["role"], status["name"] = partner.role, self._name
        status["ship_digest"], status["values_digest"] = self._digests
        status["in_step"] = partner.in_step
        if now_s < self._request_until_s:
            status["change_over"] = self._request
        told = partner.told.body if partner.told else {}
        if type(standby := told.get("standby")) is str and type(told.get("changeovers")) is int:
            status["standby"], status["changeovers"] = standby[:MAX_SOURCE_CHARACTERS], told["changeovers"]

    def alarms(self, partner: Partner) -> Iterable[Alarm]:
        told = partner.told.body if partner.told else {}
        standby = told.get("standby")
        return pair_alarms(standby, told.get("ships_differ") is True) if type(standby) is str else ()
