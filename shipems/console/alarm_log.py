"""When each of `status.alarms` came and went, for a controller that keeps no alerts of its own."""

from collections import deque
from typing import Any, TypedDict

from shipems_protocol.bus.status import Alarm, for_people

MOST_CLEARED = 20


class Entry(TypedDict):
    text: str
    # On the plant's clock. None if the console was not listening at the time.
    raised_s: float | None
    cleared_s: float | None


class AlarmLog:
    def __init__(self) -> None:
        self._active: dict[str, Entry] = {}
        self._cleared: deque[Entry] = deque(maxlen=MOST_CLEARED)

    def add(self, alarms: list[Alarm], time_s: float | None) -> None:
        """`time_s` is None after a silence, in which a change may have come at any time."""
        texts = {alarm["code"]: for_people(alarm) for alarm in alarms}
        for code in [code for code in self._active if code not in texts]:
            entry = self._active.pop(code)
            entry["cleared_s"] = time_s
            self._cleared.appendleft(entry)
        for code, text in texts.items():
            self._active.setdefault(code, Entry(text=text, raised_s=time_s, cleared_s=None))["text"] = text

    def entries(self) -> dict[str, list[Entry]]:
        """The newest first."""
        return {"active": list(reversed(self._active.values())), "cleared": list(self._cleared)}

    def as_alerts(self, only: set[str] | None = None) -> list[dict[str, Any]]:
        """With `only`, just those in force that have these codes. None can be acknowledged."""
        entries = [entry for code, entry in reversed(self._active.items()) if only is None or code in only]
        return [
            {
                **entry,
                "id": f"console {place}",
                "priority": "alarm" if only is None else "warning",
                "acknowledged": True,
                "cleared": place >= len(entries),
            }
            for place, entry in enumerate([*entries, *(self._cleared if only is None else ())])
        ]
