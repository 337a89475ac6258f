"""Keeps a controller in step with what the plant applies. Like it, this does no I/O and reads no clock."""

import math
from collections import deque
from dataclasses import replace

import structlog

from shipems_controller.controller import Controller
from shipems_controller.intake.intake import EARLY, TELEMETRY
from shipems_controller.memory import Memory
from shipems_protocol.bus.messages import FORECAST, MAX_MESSAGE_BYTES, ORDER, Command, Message, MessageError
from shipems_protocol.bus.pair import APPLIED, MEMORY, read_applied
from shipems_protocol.bus.status import Role
from shipems_protocol.ship.ship import Ship

log = structlog.get_logger()

# It is alone again after this many periods of telemetry with no word of what was applied.
ALONE_PERIODS = 10
# Enough for what comes while the active one's memory is on its way.
RECENT_MESSAGES = 128
LEAST_WATCH_S = 30.0
# The event log goes in the same message as the memory.
LOG_ROOM_BYTES = 4 * 2**20
# Each process has its own counts, and its own last command.
OWN = ("reporter.", "corrections.", "intake.dropped", "intake.last_drop", "command", "cause", "stale_periods")
FORECAST_PATHS = ("intake.forecast", "foresight.recent")


def longest_wait_s(ship: Ship, least_s: float) -> float:
    """How long a command can go on binding later ones."""
    off_s = [ship.min_off_s(load) for load in ship.loads]
    run_s = [unit.start_s + unit.min_run_s for unit in ship.generators if unit.start_s is not None]
    return max(least_s, *off_s, *run_s)


class Partner:
    """Stands between the bus and a controller. One that is alone passes straight through."""

    def __init__(self, controller: Controller, name: str) -> None:
        self.controller, self.name = controller, name
        controller.desk.judge.needs_telemetry = True
        self.role: Role = "alone"
        # Whether it remembers all that the active one does.
        self.in_step = False
        # The plant's last word, and its clock then.
        self.told: Message | None = None
        self._told_time_s = self._watching_since_s = math.inf
        # Applied in answer to telemetry that this controller has not answered yet.
        self._ahead: Command | None = None
        self._recent: deque[Message] = deque(maxlen=RECENT_MESSAGES)
        self._has_decided, self._decisions = False, 0
        # The name of the one that was last obeyed, and how often the plant had changed over by then.
        self._obeyed: tuple[str, int] | None = None
        # Its last command was a standby's, and it has yet to hear what was applied instead.
        self.awaits_word = False

    @property
    def is_joining(self) -> bool:
        """Whether it lacks the active one's memory, or has only just begun and may turn out to."""
        return not self.in_step and (self.role == "standby" or self._decisions < ALONE_PERIODS)

    def observe(self, message: Message) -> None:
        try:
            if message.topic == MEMORY:
                self._take_memory(message)
                return
            if not self.in_step and (self.role == "standby" or not self._has_decided):
                self._recent.append(message)
            elif self._recent and message.time_s > self._recent[-1].time_s + LEAST_WATCH_S:
                # No memory is coming for these to follow, and they may hold whole forecasts.
                self._recent.clear()
            self._take(message)
        except MessageError as error:
            self.controller.intake.drop(error.reason, f"{message.topic} from {message.source!r}: {error}")

    def due(self) -> bool:
        """A standby decides when the active one has, so that the two keep the same beat."""
        return self._ahead is not None or self.controller.due()

    def decide(self) -> Command:
        controller = self.controller
        if abs(controller.intake.clock_s - self._told_time_s) > ALONE_PERIODS * controller.arrays.period_s:
            self.role, self.told, self.in_step = "alone", None, False
        command = controller.decide()
        self._has_decided |= bool(command.loads)
        self._decisions += bool(command.loads)
        return command

    def commit(self, sent: Command | None = None) -> None:
        """Once the command has gone. In a replay, `sent` is the one that the recorded controller gave."""
        applied, self._ahead = self._ahead, None
        self.awaits_word = applied is None and self.role == "standby"
        if not self.awaits_word:
            self.controller.commit(applied or sent)

    def change_controller(self, controller: Controller) -> None:
        """Carry everything over to the controller of another ship file."""
        self.controller.commit()
        controller.restore(self.controller.save())
        self.controller, controller.desk.judge.needs_telemetry = controller, True

    def memory(self) -> dict[str, bytes]:
        """The body of a `memory` message."""
        data = self.controller.save(leave_out=OWN).to_bytes()
        if len(data) > MAX_MESSAGE_BYTES - LOG_ROOM_BYTES:
            # The plant's side sends its forecast again, in parts.
            data = self.controller.save(leave_out=(*OWN, *FORECAST_PATHS)).to_bytes()
        return {"memory": data}

    def _take(self, message: Message) -> None:
        if message.topic == APPLIED:
            self._take_applied(message)
            return
        if message.topic == ORDER and self.role == "standby" and self.told and "orders" in self.told.body:
            # The active one judges it, so that the two cannot differ.
            return
        ahead, step_s = self._ahead, EARLY * self.controller.arrays.period_s
        if ahead and message.topic in TELEMETRY and abs(message.time_s - ahead.time_s) >= step_s:
            self._catch_up()
        self.controller.observe(message)

    def _catch_up(self) -> None:
        """The plant has moved on, so an answer would be wasted; but what it applied must not be."""
        if self._ahead:
            outbox = self.controller.outbox
            self.controller.decide(patient=False, solve=False)
            self.controller.commit(self._ahead)
            # The solver was not asked, so this is no fallback.
            outbox.command = replace(outbox.command, basis=self._ahead.basis)
            self._ahead, self._has_decided = None, True

    def _take_applied(self, message: Message) -> None:
        controller, intake = self.controller, self.controller.intake
        applied = read_applied(message, controller.arrays.period_s)
        self._note_role(message)
        self._note_changeover(message)
        if self._ahead and applied.time_s != self._ahead.time_s:
            self._catch_up()
        if self.role == "standby" and "orders" in message.body:
            controller.orders.adopt(message.body["orders"], applied.time_s)
        answered = (
            self._has_decided and applied.time_s <= controller.outbox.command.time_s and not intake.jump_s
        )
        if self.role == "active":
            if applied.time_s == controller.outbox.command.time_s:
                controller.commit()
                self.awaits_word = False
        elif (
            intake.has_news
            and intake.clock_s >= applied.time_s
            and (intake.readings.switched or not answered)
        ):
            self._ahead = applied
        else:
            controller.commit(applied)
            self.awaits_word = False

    def _note_role(self, message: Message) -> None:
        body, before = message.body, self.told.body.get("count") if self.told else None
        # The plant's side says which each is, so that two of one name are no trouble.
        active = body["role"] == "active" if "role" in body else body["controller"] == self.name
        missed = type(before) is int and body.get("count") != before + 1
        if active:
            self.in_step = True
        elif self.role != "standby" or missed or message.time_s < self._watching_since_s:
            self.in_step, self._watching_since_s = False, message.time_s
        elif not self.in_step:
            # With nobody to ask, it learns by watching.
            watch_s = longest_wait_s(self.controller.arrays.ship, LEAST_WATCH_S)
            self.in_step = message.time_s - self._watching_since_s > watch_s
        self.role = "active" if active else "standby"
        self.told, self._told_time_s = message, message.time_s

    def _note_changeover(self, message: Message) -> None:
        """The two may have one name, and a plant of another make gives no count."""
        name, count, cause = (
            message.body.get(key) for key in ("controller", "changeovers", "changeover_cause")
        )
        before, self._obeyed = self._obeyed, (str(name), count if type(count) is int else 0)
        if before and (before[0] != name or before[1] < self._obeyed[1]):
            text = f"Command passed from {before[0]} to {name}"
            self.controller.log.note(
                message.time_s, "changeover", "", text, cause if type(cause) is str else ""
            )

    def _take_memory(self, message: Message) -> None:
        """From the active one; or, before its first decision, from its own last run."""
        controller, data = self.controller, message.body.get("memory")
        resuming = message.body.get("resume") is True
        if self._has_decided if resuming else self.in_step or self.role != "standby":
            return
        before = controller.save()
        try:
            unread = controller.restore(Memory.from_bytes(data if type(data) is bytes else b""))
        except (ValueError, TypeError, LookupError, AttributeError) as error:
            controller.restore(before)
            raise MessageError("malformed", f"it cannot be used: {error!r:.200}") from error
        if unread:
            log.warning("this controller has no use for part of the memory", keys=", ".join(unread)[:500])
        recent, self._ahead, self.in_step = list(self._recent), None, not resuming
        self._recent.clear()
        if not resuming:
            # So that what came since is taken as new, and not as answered.
            controller.outbox.command = replace(controller.outbox.command, time_s=message.time_s)
        told = self.told
        for later in recent:
            if later.time_s > message.time_s or (later.topic == FORECAST and later.time_s == message.time_s):
                self.told = None
                self._take(later)
        self.told = told
