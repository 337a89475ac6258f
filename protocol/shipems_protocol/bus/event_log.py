"""The `log` message. A listener may be unable to ask, so the controller says its whole log, page by page."""

from typing import Any, Literal, NamedTuple

from shipems_protocol.bus.messages import Message, MessageError, is_number

LOG = "log"
MOST_EVENTS, MOST_CHARACTERS = 2000, 400

# An alert that is raised has its priority as its kind.
EventKind = Literal[
    "alarm", "warning", "caution", "cleared", "acknowledged", "order", "refused", "start", "stop", "line",
    "mode", "changeover", "controller",
]  # fmt: skip


class LoggedEvent(NamedTuple):
    # Since 1970, by the clock of the computer that logged it; and by the plant's, which may begin again.
    wall_s: float
    # None before the plant has been heard.
    time_s: float | None
    kind: str
    device: str
    text: str
    cause: str


def read_event(row: Any) -> LoggedEvent:
    """Raises MessageError. A later release may add fields at the end."""
    if not isinstance(row, list | tuple) or len(row) < len(LoggedEvent._fields):
        raise MessageError("malformed", "an event is a list of two times and four texts")
    event = LoggedEvent(*row[: len(LoggedEvent._fields)])
    if not (is_number(event.wall_s) and is_number(event.time_s or 0)) or any(
        type(text) is not str for text in event[2:]
    ):
        raise MessageError("malformed", "an event is a list of two times and four texts")
    return event


class LogCopy:
    """A listener's copy of one controller's log."""

    def __init__(self) -> None:
        self._edition: object = None
        self._events: dict[int, LoggedEvent] = {}
        self._count = 0

    @property
    def version(self) -> str:
        """It changes whenever the events do."""
        return f"{self._edition}.{self._count}.{len(self._events)}"

    @property
    def is_whole(self) -> bool:
        return self._edition is not None and len(self._events) == min(self._count, MOST_EVENTS)

    @property
    def events(self) -> list[LoggedEvent]:
        """The oldest first."""
        return [self._events[number] for number in sorted(self._events)]

    def take(self, message: Message) -> None:
        """Raises MessageError."""
        edition, first, count, rows = (
            message.body.get(key) for key in ("edition", "first", "count", "events")
        )
        if (
            type(edition) is not str
            or type(first) is not int
            or type(count) is not int
            or type(rows) is not list
        ):
            raise MessageError("malformed", "a log needs edition, first, count and events")
        page = dict(enumerate(map(read_event, rows[:MOST_EVENTS]), first))
        known = self._events | page if edition == self._edition else page
        self._events = {
            number: event for number, event in known.items() if count - MOST_EVENTS <= number < count
        }
        self._edition, self._count = edition, count
