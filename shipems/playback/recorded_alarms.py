"""The alarms in a recording, each from when it was raised to when it was cleared."""

from dataclasses import dataclass

from shipems_protocol.bus.status import Alarm, for_people

MAX_SPANS = 200


@dataclass
class AlarmSpan:
    text: str
    # The plant's clock stands still while telemetry is lost, so the wall clock is kept as well.
    time_s: float
    raised_ns: int
    last_seen_ns: int
    cleared: bool = False


class RecordedAlarms:
    def __init__(self) -> None:
        # The latest ones, since a recording is most often read for how it ended.
        self.spans: list[AlarmSpan] = []
        self.left_out = 0
        self._standing: dict[str, AlarmSpan] = {}

    def note(self, alarms: list[Alarm], time_s: float, wall_ns: int) -> None:
        """Take the alarms of one status. An alarm keeps the text that it was raised with."""
        texts = {alarm["code"]: for_people(alarm) for alarm in alarms}
        for code, span in self._standing.items():
            span.last_seen_ns, span.cleared = wall_ns, code not in texts
        self._standing = {code: span for code, span in self._standing.items() if not span.cleared}
        for code, text in texts.items():
            if code not in self._standing:
                self._standing[code] = AlarmSpan(text, time_s, wall_ns, wall_ns)
                self.spans.append(self._standing[code])
        self.left_out += len(self.spans[:-MAX_SPANS])
        del self.spans[:-MAX_SPANS]

    def interrupt(self) -> None:
        """The controller stopped, so its alarms were never cleared."""
        self._standing = {}
