"""Stamps the controller's events with the time of day, keeps the latest, and says them on the bus."""

import math
import os
import time
from collections import Counter, deque
from collections.abc import Sequence
from itertools import islice
from typing import Any

import structlog

from shipems_controller.alerts.event_log import EventLog
from shipems_controller.service.keeping.log_file import LogFile
from shipems_protocol.bus.event_log import MOST_EVENTS, LoggedEvent, read_event
from shipems_protocol.bus.messages import MessageError

journal = structlog.get_logger()

# New events go out with the next status. Otherwise one page does, this often, so the whole takes 10 s.
PAGE_EVENTS, PAGE_S = 200, 1.0


class LogKeeper:
    def __init__(self, file: LogFile | None = None) -> None:
        self._file = file
        # The events that have been said, where the round of pages has got to, and those logged in joining.
        self._said = self._paged = self._unsure = 0
        self._begin(file.found if file else ())
        self._page_s = -math.inf

    @property
    def problem(self) -> str:
        return self._file.problem if self._file else ""

    @property
    def events(self) -> list[LoggedEvent]:
        return list(self._events)

    def collect(self, log: EventLog, *, joining: bool = False) -> None:
        """A `joining` standby takes all that it finds for news, so the active one's word will prevail."""
        if not log.events:
            return
        wall_s = time.time()
        events = [event._replace(wall_s=wall_s) for event in log.events]
        log.events.clear()
        for event in events:
            if event.kind == "order":
                journal.info("order", text=event.text, cause=event.cause, time_s=event.time_s)
        self._events.extend(events)
        self._count += len(events)
        self._unsure = self._unsure + len(events) if joining else 0
        if self._file:
            self._file.add(events)

    def merge(self, rows: object) -> None:
        """Take in the active controller's log. Raises MessageError."""
        if type(rows) is not list:
            raise MessageError("malformed", "a memory's log is a list of events")
        theirs, ours = list(map(read_event, rows[-MOST_EVENTS:])), self.events
        sure = max(len(ours) - self._unsure, 0)
        ours[sure:] = [event for event in ours[sure:] if event.kind == "controller"]
        # Both logged what both saw, each by its own time of day.
        shared, own = Counter(event[1:5] for event in theirs), []
        for event in ours:
            shared[event[1:5]] -= 1
            if shared[event[1:5]] < 0:
                own.append(event)
        self._begin(sorted(own + theirs, key=lambda event: event.wall_s))
        if self._file:
            self._file.add(self.events, afresh=True)

    def page(self, now_s: float) -> dict[str, Any] | None:
        """The body of a `log` message, if one is due."""
        oldest = self._count - len(self._events)
        if self._said < self._count:
            first, self._said = max(self._said, self._count - PAGE_EVENTS), self._count
        elif now_s >= self._page_s + PAGE_S:
            # Back from the newest, and then round again.
            end = self._paged if self._paged > oldest else self._count
            first = self._paged = max(end - PAGE_EVENTS, oldest)
            self._page_s = now_s
        else:
            return None
        events = list(islice(self._events, first - oldest, first - oldest + PAGE_EVENTS))
        return {"edition": self._edition, "first": first, "count": self._count, "events": events}

    def _begin(self, events: Sequence[LoggedEvent]) -> None:
        """Events are numbered afresh in each edition."""
        self._events, self._edition = deque(events, MOST_EVENTS), os.urandom(4).hex()
        self._count = len(self._events)
        self._said = self._paged = self._unsure = 0
