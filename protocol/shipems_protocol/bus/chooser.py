"""Which of two controllers the plant obeys. Told the time, so it can be tested without waiting.

The controllers elect nobody, so no broken link can leave two in charge. A command passes only if it is the
active one's, and each reading of the plant's clock is answered by one controller alone.
"""

import math
from typing import Any

import structlog

from shipems_protocol.bus.candidate import EARLY, Candidate
from shipems_protocol.bus.messages import COMMAND, STATUS, Command, Message
from shipems_protocol.bus.pair import Readiness
from shipems_protocol.ship.ship import Ship

log = structlog.get_logger()

# In periods from the telemetry. A controller gives its solver half of one, and then still answers.
GRACE = 0.6
# A standby that is not ready is still better than no command.
LAST_RESORT = 0.9
# The active one always has this long after the standby has answered. After a trip it has no longer.
MARGIN = 0.2
# Answers in a row that make a standby ready, and that make its policy better than the other's fallback.
READY_ANSWERS, WORSE_ANSWERS = 3, 6


class Chooser:
    """`start_s` is how long the second waits for the first, before anything has been obeyed."""

    def __init__(self, ship: Ship, start_s: float) -> None:
        self._period_s, self._start_s = ship.control.period_s, start_s
        self.candidates = (Candidate(ship), Candidate(ship))
        self.place = 0
        # With why the last was made.
        self.changeovers, self.cause = 0, ""
        # The last command that passed, and the place of the controller that it came from.
        self.given: Message | None = None
        self._given_by = 0
        self._clock_s = -math.inf
        # Since when the standby has had an answer that the active one has not.
        self._ahead_s = self._repeated_s = math.inf
        self._tripped = False
        self._request: object = None
        self._wanted = False
        # An operator chose this one, so its being on its fallback is no reason to go back.
        self._pinned = False
        self._modes_differ_time_s = math.inf
        self._off_s = {load.id: ship.min_off_s(load) for load in ship.loads if load.steps is not None}
        # When the last off-time ends that a standby of the first release cannot know of.
        self._all_free_time_s = -math.inf

    @property
    def active(self) -> Candidate:
        return self.candidates[self.place]

    @property
    def standby(self) -> Candidate:
        return self.candidates[1 - self.place]

    @property
    def _given_time_s(self) -> float:
        return self.given.time_s if self.given else -math.inf

    @property
    def has_wrong_mode(self) -> bool:
        """Both have had time to hear of any change of mode, and the standby still has another."""
        heard_time_s = min(candidate.status_time_s for candidate in self.candidates)
        return heard_time_s > self._modes_differ_time_s + self._period_s

    @property
    def lacks_forecast(self) -> bool:
        has = [candidate.status.get("has_forecast") for candidate in (self.active, self.standby)]
        return has == [True, False]

    @property
    def lacks_memory(self) -> bool:
        """The first release neither gives nor takes it."""
        return "in_step" in self.active.status and self.standby.status.get("in_step") is False

    def readiness(self, now_s: float) -> Readiness:
        standby = self.standby
        if standby.is_lost(now_s):
            return "lost"
        if standby.is_deaf(now_s):
            return "deaf"
        if not standby.fits:
            return "unfit"
        lacking = self.lacks_forecast or self.lacks_memory or self.has_wrong_mode
        return "joining" if lacking or standby.answers < READY_ANSWERS else "ready"

    def ask(self, time_s: float, now_s: float, *, switched: bool = False) -> None:
        """Telemetry is about to go out. `switched` if it shows a breaker that has moved."""
        if time_s < self._clock_s:
            self.given, self._ahead_s = None, math.inf
            self._modes_differ_time_s, self._all_free_time_s = math.inf, -math.inf
            for candidate in self.candidates:
                candidate.forget_clock()
        self._clock_s = time_s
        self._repeated_s = min(self._repeated_s, now_s) if time_s == self._given_time_s else math.inf
        # A change that can wait is made between two periods, where it delays nothing.
        if time_s >= self._given_time_s + EARLY * self._period_s and (cause := self._cause_to_prefer()):
            keeps_up = self.standby.owed_since_s > now_s - self._period_s
            if self.readiness(now_s) == "ready" and keeps_up and time_s >= self._all_free_time_s:
                self._change(cause, pinned=self._wanted)
            self._wanted = False
        for candidate in self.candidates:
            candidate.ask(time_s, now_s, switched=switched)
        self._tripped = (self._tripped or switched) and self.active.owed_since_s < math.inf

    def hear(self, place: int, message: Message, now_s: float) -> Message | None:
        """What the plant should take from this, if anything. Raises MessageError for a bad command."""
        candidate = self.candidates[place]
        candidate.hear(message, now_s)
        if message.topic == STATUS:
            self._note_status(candidate, message)
            is_only_one = self.given is None and self.active.is_lost(now_s)
            return message if place == self.place or is_only_one else None
        if message.topic != COMMAND:
            return None
        command = Command.from_message(message)
        if not (command.generators or command.storage or command.loads):
            # It has heard nothing yet, which a plant that waits to be answered needs to know.
            return message if place == self.place or self.given is None else None
        if command.time_s > self._clock_s + self._period_s / 2:
            return None  # It answers an earlier run.
        candidate.answer(message, command, now_s)
        candidate.ask(self._clock_s, now_s, switched=False)
        if place != self.place:
            if command.time_s > self._given_time_s:
                self._ahead_s = min(self._ahead_s, now_s)
            # A plant that asks again must not wait for ever, nor get a second controller's answer.
            return self.given if now_s > self._repeated_s + GRACE * self._period_s else None
        self._pinned &= command.basis == "fallback"
        self._repeated_s = math.inf
        if command.time_s > self._given_time_s or (
            command.time_s == self._given_time_s and self._given_by == place
        ):
            return self._give(message)
        return self.given if command.time_s == self._given_time_s == self._clock_s else None

    def due_s(self, now_s: float) -> float:
        """When the standby takes over, unless the active one answers first."""
        active, standby, period_s = self.active, self.standby, self._period_s
        current = standby.answered_time_s > max(self._given_time_s, self._clock_s - EARLY * period_s)
        if not current or active.owed_since_s == math.inf:
            return math.inf
        if self.given is None and not self.changeovers and active.answers == 0:
            return self._ahead_s + self._start_s
        grace = LAST_RESORT if self.readiness(now_s) != "ready" else 0.0 if self._tripped else GRACE
        return max(active.owed_since_s + grace * period_s, self._ahead_s + MARGIN * period_s)

    def take_over(self, now_s: float) -> Message | None:
        """The standby's command, if it is due. Ask only when nothing is left to hear."""
        if now_s < self.due_s(now_s) or (newest := self.standby.newest) is None:
            return None
        self.active.give_up()
        self._change("the active controller did not answer")
        return self._give(newest)

    def _give(self, message: Message) -> Message:
        if self.given and self.standby.status and "role" not in self.standby.status:
            self._note_cuts(self.given.body["loads"], message)
        self.given, self._given_by = message, self.place
        if self.standby.answered_time_s <= message.time_s:
            self._ahead_s = math.inf
        self._tripped &= self.active.owed_since_s < math.inf
        return message

    def _note_cuts(self, before: dict[str, float], command: Message) -> None:
        for name, share in command.body["loads"].items():
            if name in self._off_s and share < before.get(name, share):
                self._all_free_time_s = max(self._all_free_time_s, command.time_s + self._off_s[name])

    def _cause_to_prefer(self) -> str:
        if self._wanted:
            return "an operator asked"
        if not self.active.fits:
            return "the active controller does not command all of the plant's devices"
        if min(self.active.fallbacks, self.standby.optimal) >= WORSE_ANSWERS and not self._pinned:
            return "the active controller is on its fallback"
        return ""

    def _change(self, cause: str, *, pinned: bool = False) -> None:
        self.place, self._pinned = 1 - self.place, pinned
        self.changeovers, self.cause = self.changeovers + 1, cause
        self._ahead_s, self._wanted = math.inf, False
        # So that it is not gone back to before it has shown that it is well.
        self.standby.answers = self.standby.optimal = 0
        log.warning("changed over", to=self.active.source, cause=cause, time_s=self._clock_s)

    def _note_status(self, candidate: Candidate, message: Message) -> None:
        candidate.status, candidate.status_time_s = message.body, message.time_s
        modes = [each.status.get("mode") for each in self.candidates]
        if None in modes or modes[0] == modes[1]:
            self._modes_differ_time_s = math.inf
        else:
            self._modes_differ_time_s = min(self._modes_differ_time_s, self._clock_s)
        request: Any = message.body.get("change_over")
        if type(request) is dict and request.get("id") != self._request:
            self._request, self._wanted = request.get("id"), request.get("from") == self.active.source
