"""The latest events, until the daemon takes them to its disk and the bus."""

from collections import deque

from shipems_protocol.bus.event_log import MOST_CHARACTERS, MOST_EVENTS, EventKind, LoggedEvent


class EventLog:
    def __init__(self) -> None:
        self.events: deque[LoggedEvent] = deque(maxlen=MOST_EVENTS)

    def note(self, time_s: float | None, kind: EventKind, device: str, text: str, cause: str = "") -> None:
        self.events.append(
            LoggedEvent(0.0, time_s, kind, device, text[:MOST_CHARACTERS], cause[:MOST_CHARACTERS])
        )
