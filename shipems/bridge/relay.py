"""The bridge's loop: frames to the bus, and commands to the equipment."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import structlog
import zmq

from shipems.bridge.far_side import Equipment, Frame, find
from shipems.bridge.pacing import Pacer
from shipems.bridge.planned import Planned
from shipems.bridge.setpoints import Setpoints
from shipems.bridge.telemetry import Readings
from shipems_protocol.bus.controllers import Controllers
from shipems_protocol.bus.messages import (
    COMMAND,
    MODE,
    STATUS,
    Command,
    Message,
    MessageError,
    Source,
)
from shipems_protocol.bus.peer_alarms import AlarmSender
from shipems_protocol.logs import Throttle
from shipems_protocol.ship.mission import Mission
from shipems_protocol.ship.ship import Ship

log = structlog.get_logger()

IDLE_S = 0.05
STALL_S = 0.05
MESSAGES_PER_TURN = 2000
IGNORED = "The bridge is read-only, so no command is obeyed; to watch, start the controller with --advise"
_READABLE = int(zmq.POLLIN)


class Relay:
    """One thread that never waits on either side."""

    def __init__(
        self,
        ship: Ship,
        equipment: Equipment,
        bus: Controllers,
        name: str,
        mission: Mission | None,
        *,
        modbus: bool,
        read_only: bool = False,
        implied: Mapping[str, str] | None = None,
    ) -> None:
        """`implied` is as for `Readings`."""
        self._read_only, self._ignored_until_s = read_only, -math.inf
        self._ship, self._equipment, self._bus = ship, equipment, bus
        self._source = Source(name)
        self._alarms = AlarmSender(self._source)
        self._time_s, self._passed_over_s = 0.0, math.inf
        self._readings = Readings(equipment.reads, one_layout=not modbus, implied=implied)
        self._pacer = Pacer(ship.control)
        self._setpoints = Setpoints(equipment.writes, ship.control.period_s)
        clock = find(equipment.reads, "time_s")
        self._float32_clock = clock is not None and equipment.reads[clock].type == "float32"
        self._planned = mission and Planned(ship, mission, from_first_frame=clock is None)
        self._reads_mode = find(equipment.reads, "mode") is not None
        self._said_mode = ""
        self._started_s = time.monotonic()
        # None while no usable frames arrive.
        self._hearing_since_s: float | None = None
        self._lockstep = find(equipment.writes, "time_s") is not None
        self._answered_time_s = math.nan
        self._throttle, self._seldom = Throttle(), Throttle(3600)

    def run(self, stopping: Callable[[], bool], turned: Callable[[], None] = lambda: None) -> None:
        """Until `stopping()`. However it ends, the equipment is told that its setpoints no longer hold.

        `turned` is called after each whole turn, for a watchdog.
        """
        try:
            while not stopping():
                self._wait()
                began_s = time.monotonic()
                frame = self._equipment.read()
                # One time for the turn, so that a stall within it cannot make an old frame fall due.
                now_s = time.monotonic()
                if frame is None:
                    self._note_silence(now_s)
                else:
                    self._hear(replace(frame, piled_up=True) if now_s - began_s > STALL_S else frame, now_s)
                self._read_bus(now_s)
                self._publish(now_s)
                self._write(time.monotonic())
                self._raise_alarms(now_s)
                turned()
        finally:
            self._setpoints.lapse(time.monotonic())
            self._write(time.monotonic())

    def _wait(self) -> None:
        due_s = min(self._equipment.due_s, self._pacer.due_s, self._setpoints.due_s, self._bus.due_s)
        wait_s = min(max(due_s - time.monotonic(), 0.0), IDLE_S)
        sources: list[Any] = [*self._bus.inboxes, *self._equipment.watched()]
        zmq.zmq_poll([(source, _READABLE) for source in sources], math.ceil(wait_s * 1000))

    def _note_silence(self, now_s: float) -> None:
        if now_s - max(self._pacer.heard_s, self._started_s) > self._pacer.patience_s:
            self._hearing_since_s = None
            if self._throttle.allows("silent"):
                log.warning("no usable frames are arriving", hint=self._equipment.trouble())

    def _hear(self, frame: Frame, now_s: float) -> None:
        if reason := self._readings.misreading(frame):
            if self._throttle.allows("misread"):
                log.warning("rejected a frame; --probe shows how it reads", reason=reason)
            return
        if self._hearing_since_s is None:
            self._hearing_since_s = now_s
            log.info("frames are arriving", time_s=frame.time_s)
        restarts = self._pacer.restarts
        self._pacer.offer(self._tidy_clock(frame), self._readings.switches(frame), now_s)
        if self._pacer.restarts != restarts:
            # The setpoints in hand were made for a run that is over.
            self._setpoints.lapse(now_s)
            self._said_mode = ""
            if self._throttle.allows("restart"):
                log.warning("the simulator's clock went back; taking it as a restart", time_s=frame.time_s)

    def _tidy_clock(self, frame: Frame) -> Frame:
        if not self._float32_clock:
            return frame
        time_s = np.float32(frame.time_s)
        if abs(np.spacing(time_s)) > self._ship.control.period_s / 100 and self._seldom.allows("coarse"):
            log.warning(
                "a float32 clock is too coarse this late; start it from 0, or map time_s as an integer in ms",
                time_s=frame.time_s,
                resolution_s=float(abs(np.spacing(time_s))),
            )
        # The shortest decimal, so that 0.7 does not become 0.699999988 and fall in the step before.
        return replace(frame, time_s=float(str(time_s)))

    def _read_bus(self, now_s: float) -> None:
        for _ in range(MESSAGES_PER_TURN):
            try:
                if (message := self._bus.receive()) is None:
                    return
                if message.topic == COMMAND and self._is_for_us(message, now_s):
                    self._obey(Command.from_message(message), now_s)
                elif message.topic == STATUS:
                    self._note_status(message, now_s)
            except MessageError as error:
                if self._throttle.allows(error.reason):
                    log.warning("dropped a message", reason=error.reason, detail=str(error))

    def _is_for_us(self, command: Message, now_s: float) -> bool:
        """Setpoints that answer only another plant's readings, such as a simulated one's, are not ours."""
        answers = command.body.get("answers")
        if type(answers) is not list or self._source.name in answers:
            self._passed_over_s = math.inf
            return True
        self._setpoints.lapse(now_s)
        self._passed_over_s = min(self._passed_over_s, now_s) if self._hearing_since_s else math.inf
        # After a restart, the controller first waits for the old bridge to fall silent.
        if now_s - self._passed_over_s > 2 * self._pacer.patience_s and self._throttle.allows("passed over"):
            log.error(
                "the controller believes another source, so it is not obeyed", believed=str(answers)[:200]
            )
        return False

    def _obey(self, command: Command, now_s: float) -> None:
        if command.generators or command.storage or command.loads:
            self._pacer.answered(command.time_s, now_s)
            if self._read_only:
                self._ignored_until_s = now_s + command.valid_s
            elif not self._is_blind(command, now_s):
                self._answered_time_s = command.time_s
                self._setpoints.accept(command, now_s)

    def _is_blind(self, command: Command, now_s: float) -> bool:
        """A controller that hears nothing still commands, and the wire cannot show how old its data is."""
        if command.basis != "fallback":
            return False
        if self._hearing_since_s is None:
            return True
        # In lockstep the clock stands still just because the simulator is waiting for this answer.
        return (
            self._pacer.stopped
            and not self._lockstep
            and command.time_s == self._answered_time_s
            and now_s - self._hearing_since_s > self._pacer.patience_s
        )

    def _note_status(self, status: Message, now_s: float) -> None:
        if type(counters := status.body.get("counters")) is dict and counters.get("steps") == 0:
            # It has had nothing to answer yet, and a simulator in lockstep sends no newer frame.
            self._pacer.resend(now_s)
        if (mode := status.body.get("mode")) in self._ship.modes:
            self._setpoints.mode = self._ship.modes.index(mode)
        if self._planned and status.body.get("has_forecast") is False:
            self._planned.lost()

    def _publish(self, now_s: float) -> None:
        if (frame := self._pacer.take(now_s)) is None:
            return
        planned, time_s = self._planned, frame.time_s
        self._time_s, self._setpoints.online = time_s, self._readings.online(frame)
        messages = []
        if planned and planned.is_missing(time_s, now_s):
            messages += planned.forecast(self._source, time_s, now_s)
        if mode := self._mode(frame):
            repeat = {"repeat": True} if mode == self._said_mode else {}
            messages.append(self._source.message(MODE, time_s, {"mode": mode, **repeat}))
            self._said_mode = mode
        for topic, devices in self._readings.devices(frame).items():
            messages.append(self._source.message(topic, time_s, {"devices": devices}))
        self._bus.publish(messages)
        if planned and planned.is_due(time_s):
            self._bus.publish(planned.forecast(self._source, time_s, now_s))

    def _mode(self, frame: Frame) -> str:
        if self._reads_mode:
            return "" if (index := self._readings.mode(frame)) is None else self._ship.modes[index]
        return self._planned.mode(frame.time_s) if self._planned else ""

    def _write(self, now_s: float) -> None:
        if order := self._setpoints.take(now_s):
            self._equipment.write(order)

    def _raise_alarms(self, now_s: float) -> None:
        texts = self._equipment.alarms() + self._readings.doubts
        if now_s < self._ignored_until_s:
            texts.insert(0, IGNORED)
        if message := self._alarms.message(texts, self._time_s, now_s):
            self._bus.publish([message])
