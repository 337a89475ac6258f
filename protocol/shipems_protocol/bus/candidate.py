"""One controller of a pair, as the plant's side sees it."""

import math
from typing import Any

from shipems_protocol.bus.messages import Command, Message
from shipems_protocol.ship.ship import Ship

# A controller decides on telemetry that is this share of a period after its last decision.
EARLY = 0.99
# It is lost, or deaf, after this long without a word, or an answer.
PATIENCE_PERIODS, LEAST_PATIENCE_S = 3, 1.0


class Candidate:
    def __init__(self, ship: Ship) -> None:
        self._period_s = ship.control.period_s
        self._generators, self._storage, self._loads = (
            {device.id for device in group} for group in (ship.generators, ship.storage, ship.loads)
        )
        self._patience_s = max(PATIENCE_PERIODS * self._period_s, LEAST_PATIENCE_S)
        self._heard_s = self._back_s = -math.inf
        self._seq = 0
        self.source = ""
        self.status: dict[str, Any] = {}
        self.status_time_s = -math.inf
        # Whether its commands name every device of the plant.
        self.fits = True
        # Answers in a row: of any basis, and of each.
        self.answers = self.optimal = self.fallbacks = 0
        self.forget_clock()

    def forget_clock(self) -> None:
        self.newest: Message | None = None
        self.answered_time_s = -math.inf
        # The oldest telemetry that it should have answered and has not, and when that was sent.
        self._owed_time_s = self.owed_since_s = math.inf

    def ask(self, time_s: float, now_s: float, *, switched: bool) -> None:
        if self.owed_since_s == math.inf and (
            time_s >= self.answered_time_s + EARLY * self._period_s
            or (switched and time_s > self.answered_time_s)
        ):
            self._owed_time_s, self.owed_since_s = time_s, now_s

    def hear(self, message: Message, now_s: float) -> None:
        if message.source != self.source or message.seq < self._seq or self.is_lost(now_s):
            # It has restarted or been away, and has to prove itself again.
            self.answers = self.optimal = self.fallbacks = 0
            self.status, self._back_s = {}, now_s
        self.source, self._seq, self._heard_s = message.source, message.seq, now_s

    def answer(self, message: Message, command: Command, now_s: float) -> None:
        if command.time_s < self.answered_time_s:
            return
        if command.time_s > self.answered_time_s:
            optimal = command.basis == "optimal"
            self.answers = 1 if self.is_deaf(now_s) else self.answers + 1
            self.optimal, self.fallbacks = (self.optimal + 1, 0) if optimal else (0, self.fallbacks + 1)
            self.fits = (
                command.generators.keys() >= self._generators
                and command.storage.keys() >= self._storage
                and command.loads.keys() >= self._loads
            )
        if command.time_s >= self._owed_time_s:
            self._owed_time_s = self.owed_since_s = math.inf
        self.newest, self.answered_time_s = message, command.time_s

    def give_up(self) -> None:
        """It is lost until it is heard again."""
        self._heard_s = -math.inf

    def is_lost(self, now_s: float) -> bool:
        return now_s - self._heard_s > self._patience_s

    def is_deaf(self, now_s: float) -> bool:
        return now_s - max(self.owed_since_s, self._back_s) > self._patience_s
