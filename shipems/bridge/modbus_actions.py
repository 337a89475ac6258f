"""Sends one device's command words: once when they are due, since a repeat may mean something else."""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import structlog

from shipems.bridge.far_side import Order
from shipems_protocol.wire.modbus_device import Connection
from shipems_protocol.wire.modbus_entries import CONTROL, LAPSE, Action
from shipems_protocol.wire.modbus_link import DeviceError, UnansweredError
from shipems_protocol.wire.modbus_map import Device
from shipems_protocol.wire.signals import Signal

log = structlog.get_logger()

# After an action was not taken.
PAUSE_S = 1.0
# `control` may be kept in flash, which a link that keeps failing would wear out.
MOST_RETURNS, RETURNS_S = 3, 180.0


@dataclass
class _Switch:
    """A set or a line, and what it has been told."""

    wanted: bool | None = None
    # The last order sent, while it may still take effect.
    standing: bool | None = None
    agreed_s: float = -math.inf
    # When each action is next due. None until there is cause to send them.
    due_s: dict[Action, float] | None = None
    paused_until_s: float = -math.inf
    problems: dict[Action, str] = field(default_factory=dict)


class Actions:
    """`online(id)` is the newest reading, or NaN. After `settling_s` the controller has answered it."""

    def __init__(
        self, device: Device, connection: Connection, online: Callable[[str], float], settling_s: float
    ) -> None:
        self._device, self._connection = device, connection
        self._online, self._settling_s = online, settling_s
        self._switches = {signal: _Switch() for signal in device.switches}
        self._controlling = False
        # The `control` or `lapse` actions that the device has still to take.
        self._owed: deque[Action] = deque()
        self._owed_at_s = -math.inf
        self._problem = ""
        self._absences = 0
        self._returns_s = deque([-math.inf] * MOST_RETURNS, MOST_RETURNS)

    @property
    def problem(self) -> str:
        """For the operator; empty while all is well. Another thread asks, so it reads copies."""
        switching = (text for switch in self._switches.values() for text in switch.problems.copy().values())
        return self._problem or next(switching, "")

    @property
    def owes_lapse(self) -> bool:
        if self._controlling:
            return any(action.on == LAPSE for action in self._device.actions)
        return bool(self._owed)

    def take_control(self) -> bool:
        """Whether the device is set up. Until it is, a setpoint may mean something else."""
        now_s = time.monotonic()
        returned = self._absences != self._connection.absences and not self._owed
        if not self._controlling:
            self._begin(CONTROL)
        elif returned and now_s - self._returns_s[0] >= RETURNS_S:
            self._returns_s.append(now_s)
            self._begin(CONTROL)
        self._send_owed()
        return not self._owed

    def release(self, *, at_once: bool = False) -> None:
        """The command has lapsed. A device that was never commanded is left alone."""
        if self._controlling:
            self._begin(LAPSE)
        if at_once:
            self._owed_at_s = -math.inf
        self._send_owed()

    def switch(self, order: Order, lapsed: Callable[[], bool]) -> None:
        wishes = order.values[len(self._device.writes) :]
        for (signal, switch), wish in zip(self._switches.items(), wishes, strict=True):
            if not math.isnan(online := self._online(signal.device)):
                self._judge(signal, switch, wish >= 0.5, online >= 0.5)
                self._send_due(switch, lapsed)

    def _begin(self, on: str) -> None:
        self._controlling, self._owed_at_s, self._problem = on == CONTROL, -math.inf, ""
        self._owed = deque(action for action in self._device.actions if action.on == on)
        self._absences = self._connection.absences

    def _send_owed(self) -> None:
        """These set a mode, so one that got no answer can be sent again."""
        while self._owed and time.monotonic() >= self._owed_at_s:
            try:
                self._send(self._owed[0])
            except DeviceError as error:
                self._problem = f"has not taken {self._owed[0].on}: {error}"
                self._owed_at_s = time.monotonic() + PAUSE_S
            else:
                self._owed.popleft()
                self._problem, self._absences = "", self._connection.absences

    def _judge(self, signal: Signal, switch: _Switch, wanted: bool, online: bool) -> None:
        """Each action is due once for each spell in which `online` disagrees."""
        now_s = time.monotonic()
        if wanted != switch.wanted:
            switch.wanted, switch.agreed_s, switch.due_s, switch.problems = wanted, -math.inf, None, {}
        # A start stands until it is cancelled, even if the set never came or has tripped.
        if online == wanted and switch.standing in (None, wanted):
            switch.agreed_s, switch.due_s, switch.problems = now_s, None, {}
            switch.standing = switch.standing or None
        elif switch.due_s is None and now_s - switch.agreed_s > self._settling_s:
            actions = (each for each in self._device.actions if each.switch == signal)
            switch.due_s = {action: now_s for action in actions if action.wanted == wanted}

    def _send_due(self, switch: _Switch, lapsed: Callable[[], bool]) -> None:
        """In the map's order. One that is refused holds back those after it, until it is tried again."""
        due_s = switch.due_s or {}
        for action in due_s:
            if (now_s := time.monotonic()) < max(due_s[action], switch.paused_until_s) or lapsed():
                continue
            try:
                self._send(action)
                switch.problems.pop(action, None)
            except UnansweredError as error:
                switch.problems[action] = f"may not have taken {action.on}: {error}"
            except DeviceError as error:
                switch.problems[action] = f"has not taken {action.on}: {error}"
                switch.paused_until_s = time.monotonic() + PAUSE_S
                return
            due_s[action], switch.standing = now_s + (action.retry_s or math.inf), action.wanted

    def _send(self, action: Action) -> None:
        self._connection.write_once(action.span, action.words)
        log.info("sent an action", device=self._device.name, on=action.on, words=list(action.words))
