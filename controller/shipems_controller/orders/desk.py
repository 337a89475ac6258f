"""Takes `order` and `acknowledge` messages, and answers each in the status."""

from typing import ClassVar

from shipems_controller.alerts.alert_list import AlertList
from shipems_controller.memory import Remembering, Remembers
from shipems_controller.orders.book import OrderBook
from shipems_controller.orders.judge import Judge
from shipems_controller.ship.snapshot import Snapshot
from shipems_protocol.bus.event_log import MOST_CHARACTERS
from shipems_protocol.bus.messages import ORDER, Message, author_of
from shipems_protocol.bus.status import Answer
from shipems_protocol.names import printable, quote

MOST_ANSWERS = 16


class Desk(Remembering):
    REMEMBERS: ClassVar[Remembers] = {"answers": ("answers", "whole")}

    def __init__(self, book: OrderBook, judge: Judge, alerts: AlertList) -> None:
        self._book, self.judge, self._alerts, self._log = book, judge, alerts, book.log
        # The latest last.
        self.answers: list[Answer] = []

    def take(self, message: Message, time_s: float, snapshot: Snapshot | None) -> None:
        """A `request` that comes again is acted on once."""
        request = _text(message, "request")
        if request and any(
            (each["source"], each["request"]) == (message.source, request) for each in self.answers
        ):
            return
        if message.topic == ORDER:
            reason = self._order(message, time_s, snapshot)
        else:
            name = message.body.get("id")
            is_listed = type(name) is str and self._alerts.acknowledge(name, time_s, author_of(message))
            reason = "" if is_listed else f"no alert {quote(_text(message, 'id'))} is listed"
        answer = Answer(source=message.source, request=request, accepted=not reason, reason=reason)
        self.answers = [*self.answers, answer][-MOST_ANSWERS:]

    def _order(self, message: Message, time_s: float, snapshot: Snapshot | None) -> str:
        device, word, by = _text(message, "device"), _text(message, "order"), author_of(message)
        if not (device and word):
            reason = "an order needs `device` and `order`, each a text"
        elif not (reason := self.judge.refusal(device, word, snapshot)):
            self._book.enter(
                device, next(each for each in self._book.takes[device] if each == word), by, time_s
            )
            return ""
        text = f"The order {printable(word)} to {printable(device)}, by {by}, was refused"
        self._log.note(time_s, "refused", device if device in self._book.takes else "", text, reason)
        return reason


def _text(message: Message, key: str) -> str:
    value = message.body.get(key)
    return value[:MOST_CHARACTERS] if type(value) is str else ""
