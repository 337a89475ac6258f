"""How the plant's process talks to whatever controls it."""

import time
from typing import Any, Protocol

import structlog

from shipems_protocol.bus.controllers import TOPICS, Controllers
from shipems_protocol.bus.ends import BusOptions, PeerBus
from shipems_protocol.bus.messages import COMMAND, STATUS, Command, Message, MessageError
from shipems_protocol.logs import Throttle
from shipems_protocol.ship.limit_log import LimitsInForce, limits_in

log = structlog.get_logger()


class Link(Protocol):
    """Carries telemetry out and commands in."""

    def publish(self, messages: list[Message]) -> None:
        """Send one step's messages, without blocking. The same step may be sent again."""

    def receive(self, timeout_s: float) -> Command | None:
        """The next command, as soon as it comes; None if none does in time.

        Its `time_s` is that of the telemetry it answers. The plant holds it until `time_s + valid_s`.
        """

    def close(self) -> None: ...


class BusLink:
    """The plant as a peer on the ZeroMQ bus: of the one controller at an address, or of those joined."""

    def __init__(self, bus: BusOptions | Controllers) -> None:
        self._bus = Controllers([PeerBus(bus, TOPICS)]) if isinstance(bus, BusOptions) else bus
        self._throttle = Throttle()
        # What the controller's last status said; None until there is one.
        self.has_forecast: bool | None = None
        self.policy: str | None = None
        self.corrections: dict[str, Any] = {}
        self.limits: LimitsInForce = {}

    @property
    def problem(self) -> str:
        """Why the controller turns the plant away; empty if it does not."""
        return self._bus.problem

    def publish(self, messages: list[Message]) -> None:
        self._bus.publish(messages)

    def receive(self, timeout_s: float) -> Command | None:
        deadline_s = time.monotonic() + timeout_s
        while True:
            try:
                if (message := self._bus.receive(max(0.0, deadline_s - time.monotonic()))) is None:
                    return None
                if command := self._read(message):
                    return command
            except MessageError as error:
                if self._throttle.allows(error.reason):
                    log.warning("dropped a message", reason=error.reason, detail=str(error))
            if time.monotonic() > deadline_s:
                return None

    def hear_out(self, for_s: float) -> None:
        """Take in the statuses that follow the last command."""
        deadline_s = time.monotonic() + for_s
        while (left_s := deadline_s - time.monotonic()) > 0:
            self.receive(left_s)

    def close(self) -> None:
        self._bus.close()

    def _read(self, message: Message) -> Command | None:
        if message.topic == STATUS:
            self.has_forecast = message.body.get("has_forecast") is not False
            self.policy = policy if type(policy := message.body.get("policy")) is str else None
            self.corrections = counts if type(counts := message.body.get("corrections")) is dict else {}
            self.limits = limits_in(message.body)
        if message.topic != COMMAND:
            return None
        command = Command.from_message(message)
        # Release 0.1.0, until it has heard a device, sends empty maps.
        return command if command.generators or command.storage or command.loads else None
