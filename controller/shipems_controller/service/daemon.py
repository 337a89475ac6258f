"""The controller on the bus. It adds only sockets, deadlines and signals."""

import math
import time
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import msgpack
import structlog

from shipems_controller.intake.intake import TELEMETRY
from shipems_controller.service.forecasts.arrivals import Arrivals, Batch
from shipems_controller.service.journal import Journal
from shipems_controller.service.keeping.log_keeper import LogKeeper
from shipems_controller.service.keeping.state_keeper import StateKeeper
from shipems_controller.service.membership import Membership, own_name
from shipems_controller.service.notify import Notifier
from shipems_controller.service.own_alarms import as_findings, own_alarms
from shipems_controller.service.partner import Partner
from shipems_controller.service.reload_socket import ReloadSocket
from shipems_controller.service.reloader import ControllerWithSolver, Reloader
from shipems_protocol.bus.ends import ControllerBus
from shipems_protocol.bus.event_log import LOG
from shipems_protocol.bus.messages import (
    ADVICE,
    COMMAND,
    FORECAST,
    STATUS,
    Command,
    Message,
    MessageError,
    Source,
    decode,
    encode,
)
from shipems_protocol.bus.pair import APPLIED, CHANGE_OVER, MEMORY
from shipems_protocol.bus.peer_alarms import ALARMS, PeerAlarms
from shipems_protocol.bus.status import Alarm

if TYPE_CHECKING:
    from shipems_controller.service.metrics import Metrics
    from shipems_protocol.recording.recorder import Recorder

log = structlog.get_logger()

# Telemetry in real time comes just as the period ends, so the timer allows it a little longer.
TIMER_SLACK = 1.1
# How long a trip waits for the other reports of the same instant: within a period, and as one ends.
TRIP_WAIT_S, TRIP_WAIT_AT_PERIOD_S = 0.0003, 0.02
# One set of repeated telemetry gets one answer.
REPEAT_WAIT_S = 0.002
DRAIN_S = 0.01
STATUS_INTERVAL_S = 0.1
# Work begun at once would compete for a core with the command on its way out. So if the daemon was idle
# that long before the step, it rests this long after it, or until a message comes.
IDLE_S, REST_S = 0.005, 0.001
# By then the prepared plan is usually in, and can be read while nothing waits for it.
COLLECT_S = 0.005
# The solver is tended, and signals are noticed, this often; or that often while it has bytes waiting to go.
TEND_S, TEND_BACKLOG_S = 0.1, 0.001
OURS = frozenset({COMMAND, ADVICE, STATUS, LOG, "decision", "solver"})
_FORECAST = FORECAST.encode()


@dataclass
class Daemon:
    bus: ControllerBus
    running: ControllerWithSolver
    reloader: Reloader
    notifier: Notifier
    metrics: "Metrics | None" = None
    recorder: "Recorder | None" = None
    reload_socket: ReloadSocket | None = None
    state: StateKeeper | None = None
    events: LogKeeper = field(default_factory=LogKeeper)
    name: str = ""
    # Set by signal handlers.
    stopping: bool = False
    reload_wanted: bool = False

    def __post_init__(self) -> None:
        controller, self.name = self.running.controller, self.name or own_name(self.bus.bound[1])
        self._source, self._journal = Source(self.name), Journal()
        self._partner = Partner(controller, self.name)
        self._membership = Membership(self.name, controller.arrays.ship)
        self._peer_alarms, self._forecasts = PeerAlarms(), Arrivals()
        # When each job is next to be done, by the monotonic clock.
        self._decide_s = self._tend_s = time.monotonic()
        self._trip_s = self._repeat_s = self._status_s = math.inf
        self._status_sent_s = self._command_sent_s = -math.inf
        self._step_ms, self._overruns = 0.0, 0

    def run(self) -> None:
        self._witness_solver()
        self.running.controller.log.note(None, "controller", "", f"{self.name} started")
        self.notifier.ready()
        while not self.stopping:
            heard_s = self._listen()
            intake, now_s = self.running.controller.intake, time.monotonic()
            if self._partner.due() or now_s >= self._trip_s:
                self._command(heard_s, TIMER_SLACK)
            elif now_s >= self._decide_s:
                self._command(now_s, 1.0)
            elif now_s >= self._repeat_s and not intake.readings.switched:
                self._repeat_s, intake.repeated = math.inf, False
                # A plant in lockstep takes this answer for a sign that its forecast is in.
                self._finish_forecasts()
                self.bus.send(self._message_of(self.running.controller.outbox.command))
            elif intake.readings.switched and not intake.period_passed:
                # A wait on the bus is in whole milliseconds.
                time.sleep(TRIP_WAIT_S)
                self._trip_s = now_s
            else:
                if intake.readings.switched:
                    self._trip_s, self._repeat_s = min(self._trip_s, now_s + TRIP_WAIT_AT_PERIOD_S), math.inf
                elif intake.repeated:
                    self._repeat_s = min(self._repeat_s, now_s + REPEAT_WAIT_S)
                self._keep_house(now_s)
                if now_s >= self._forecasts.due_s:
                    self._forecasts.work(self.running)
        controller = self.running.controller
        controller.log.note(controller.outbox.command.time_s, "controller", "", f"{self.name} was stopped")
        self._collect_events()
        self.notifier.stopping()

    def _witness_solver(self) -> None:
        if (recorder := self.recorder) and self.running.solver:
            self.running.solver.witness = lambda event: recorder.record(
                "solver", msgpack.packb({"event": event})
            )

    def _listen(self) -> float:
        """Wait for a message or the next job, take all that is queued, and return when the first came."""
        next_s = min(self._decide_s, self._trip_s, self._repeat_s, self._status_s, self._tend_s)
        frames = self.bus.receive(min(next_s, self._forecasts.due_s) - time.monotonic())
        heard_s = time.monotonic()
        while frames is not None:
            self._take(frames)
            # A flood must not hold up the command.
            frames = self.bus.receive() if time.monotonic() < heard_s + DRAIN_S else None
        return heard_s

    def _take(self, frames: list[bytes]) -> None:
        if frames[0] == _FORECAST:
            if not self._forecasts.add(frames, self.running):
                self._finish_forecasts()
            return
        if self._forecasts.awaited:
            self._finish_forecasts()
        controller = self.running.controller
        try:
            message = decode(frames)
            if message.topic == ALARMS:
                self._peer_alarms.take(message, time.monotonic())
        except MessageError as error:
            controller.intake.drop(error.reason, str(error))
            return
        if self.state and self.state.is_waiting and message.topic in TELEMETRY:
            self._resume(self.state.resume(message.time_s))
        forecast, awaited = controller.intake.forecast, self._partner.awaits_word
        was_in_step = self._partner.in_step
        if message.topic == MEMORY:
            self._collect_events()
        self._partner.observe(message)
        if forecast is None and controller.intake.forecast:
            # The sender may be waiting to hear that it has arrived.
            self._status_s = self._status_sent_s + STATUS_INTERVAL_S
        if self.recorder and message.topic not in OURS:
            self.recorder.record(message.topic, frames[1])
        if message.topic == CHANGE_OVER:
            self._membership.pass_on(message, time.monotonic())
            self._status_s = self._status_sent_s + STATUS_INTERVAL_S
        elif message.topic == MEMORY and self._partner.in_step and not was_in_step:
            log.info("took the active controller's memory", time_s=message.time_s)
            self._merge_events(message)
        elif message.topic == APPLIED:
            if message.body.get("share_memory") is True:
                self._publish(
                    MEMORY,
                    controller.outbox.command.time_s,
                    self._partner.memory() | {"log": self.events.events},
                )
            if awaited and not self._partner.awaits_word:
                controller.idle(lambda: self.bus.wait(0))

    def _merge_events(self, memory: Message) -> None:
        try:
            self.events.merge(memory.body.get("log", []))
        except MessageError as error:
            self.running.controller.intake.drop(error.reason, str(error))

    def _finish_forecasts(self) -> None:
        while self._forecasts.pending:
            self._hand_over(self._forecasts.finish(self.running))

    def _hand_over(self, batch: Batch) -> None:
        if batch.message:
            if self.running.controller.intake.forecast is None:
                # The sender may be waiting to hear that it has arrived.
                self._status_s = self._status_sent_s + STATUS_INTERVAL_S
            self._partner.observe(batch.message)
        if self.recorder:
            for payload in batch.payloads:
                self.recorder.record(FORECAST, payload)

    def _resume(self, memory: Message | None) -> None:
        if memory:
            self._partner.observe(memory)
            if self.recorder:
                self.recorder.record(MEMORY, encode(memory)[1])

    def _command(self, since_s: float, periods_to_next: float) -> None:
        if self.reloader.finished:
            self._finish_forecasts()
            self._finish_reload()
        controller = self.running.controller
        command = self._partner.decide()
        idled = since_s > self._command_sent_s + IDLE_S
        message = self._message_of(command)
        # Before any telemetry it is empty, and a client in lockstep would take it for an answer.
        payload = (self.bus.send(message) if command.loads else encode(message))[1]
        sent_s, period_s = time.monotonic(), controller.arrays.period_s
        controller.reporter.lookout.outside = as_findings(self._peer_alarms.texts(sent_s), self._own_alarms())
        self._partner.commit()
        if self.state and self.state.is_behind(command):
            self.state.offer(controller)
        if idled:
            self.bus.wait(REST_S)
        self._command_sent_s = sent_s
        self.notifier.ping()
        self._step_ms = 1000 * (sent_s - since_s)
        self._overruns += sent_s > self._decide_s + period_s
        self._decide_s = since_s + periods_to_next * period_s
        self._trip_s = self._repeat_s = math.inf
        self._status_s = max(sent_s, self._status_sent_s + STATUS_INTERVAL_S)
        if self.metrics:
            self.metrics.record_step(self._step_ms if command.loads else None)
        if self.recorder:
            self.recorder.record("decision", msgpack.packb({"step_ms": self._step_ms}))
            self.recorder.record(message.topic, payload)
        # Under a flood there may be no other turn for this.
        self._keep_house(sent_s)
        self._forecasts.note_step(sent_s, controller.intake.clock_s)
        if batch := self._forecasts.take_ready():
            self._hand_over(batch)
        # In lockstep the next message is always waiting, and the work has to be done at some time.
        controller.idle(lambda: idled and self.bus.wait(0))
        self._tend_s = min(self._tend_s, time.monotonic() + COLLECT_S)

    def _message_of(self, command: Command) -> Message:
        """It says whose telemetry it answers, so that no other bridge obeys. A standby reads the orders."""
        controller = self.running.controller
        topic = ADVICE if controller.outbox.adviser else COMMAND
        more = {"answers": controller.intake.ownership.believed, "orders": controller.orders.standing}
        return self._source.message(topic, command.time_s, command.body() | more)

    def _keep_house(self, now_s: float) -> None:
        if now_s >= self._status_s:
            self._status_s, self._status_sent_s = math.inf, now_s
            self._publish_status()
        if now_s < self._tend_s:
            return
        if solver := self.running.solver:
            solver.tend()
        self._tend_s = now_s + (TEND_BACKLOG_S if solver and solver.backlog else TEND_S)
        if self.reloader.busy:
            return
        if (self.reload_socket and self.reload_socket.take_requests()) or self.reload_wanted:
            self.reload_wanted = False
            self.notifier.reloading()
            self.reloader.begin()

    def _finish_reload(self) -> None:
        if reloaded := self.reloader.result():
            running = reloaded.running
            self.bus.change_keys(reloaded.keys)
            old, self.running = self.running, running
            self._partner.change_controller(running.controller)
            running.controller.log.events += old.controller.log.events
            running.controller.log.note(
                old.controller.outbox.command.time_s, "controller", "", f"{self.name} was reloaded"
            )
            self._membership.change_ship(running.controller.arrays.ship)
            if self.state:
                self.state.change_ship(running.controller.arrays.ship)
            if running.solver and old.solver:
                running.solver.restarts, running.solver.missed_deadlines = (
                    old.solver.restarts,
                    old.solver.missed_deadlines,
                )
            self.reloader.dismiss(old)
            self._witness_solver()
            if self.recorder:
                self.recorder.change_ship(running.controller.arrays.ship)
        self.notifier.ready()
        if self.reload_socket:
            self.reload_socket.answer(self.reloader.problem)

    def _publish_status(self) -> None:
        controller, solver = self.running
        status = controller.status()
        status["timings"]["step_ms"] = self._step_ms
        status["counters"]["missed_deadlines"] = self._overruns + (solver.missed_deadlines if solver else 0)
        status["counters"]["solver_restarts"] = solver.restarts if solver else 0
        status["alarms"] += [*self._peer_alarms.in_force(time.monotonic()), *self._own_alarms()]
        self._membership.describe(status, self._partner, time.monotonic())
        self._publish(STATUS, controller.outbox.command.time_s, dict(status))
        self._collect_events()
        if page := self.events.page(time.monotonic()):
            self._publish(LOG, controller.outbox.command.time_s, page)
        if self.state and not status["stale"]:
            self.state.refresh(controller, status)
        self._journal.note(status, controller.outbox.command.time_s)
        self.notifier.report(status)
        if self.metrics:
            self.metrics.publish(status)

    def _own_alarms(self) -> list[Alarm]:
        alarms = own_alarms(
            recorder=self.recorder.problem if self.recorder else "",
            reload=self.reloader.problem,
            state=(self.state.problem if self.state else "") or self.events.problem,
        )
        return [*alarms, *self._membership.alarms(self._partner)]

    def _collect_events(self) -> None:
        self.events.collect(self.running.controller.log, joining=self._partner.is_joining)

    def _publish(self, topic: str, time_s: float, body: dict[str, Any]) -> None:
        payload = self.bus.send(self._source.message(topic, time_s, body))[1]
        if self.recorder and topic == STATUS:
            self.recorder.record(topic, payload)
