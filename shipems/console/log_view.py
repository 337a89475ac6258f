"""The controller's event log, filtered, for the page and as a CSV file."""

import csv
import io
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from shipems_protocol.bus.event_log import LogCopy, LoggedEvent
from shipems_protocol.files.trace_file import FORMULA

MOST_SHOWN = 200
COLUMNS = ("utc", "time_s", "kind", "device", "text", "cause")


def log_page(log: LogCopy, query: Mapping[str, str]) -> dict[str, Any]:
    """The newest first."""
    events = log.events
    matching = _matching(events, query)
    shown = [dict(zip(COLUMNS, _row(event), strict=True)) for event in reversed(matching[-MOST_SHOWN:])]
    return {"events": shown, "matching": len(matching), "total": len(events), "is_whole": log.is_whole}


def log_file(log: LogCopy, query: Mapping[str, str]) -> str:
    """The oldest first. The byte order mark tells Excel that it is UTF-8."""
    writer = csv.writer(file := io.StringIO(), quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(COLUMNS)
    writer.writerows(map(_as_text, _row(event)) for event in _matching(log.events, query))
    return "\ufeff" + file.getvalue()


def _matching(events: list[LoggedEvent], query: Mapping[str, str]) -> list[LoggedEvent]:
    """Those of any of the `kinds`, that have all of the `words`."""
    kinds, words = query.get("kinds", ""), query.get("words", "").casefold().split()
    return [
        event
        for event in events
        if (not kinds or event.kind in kinds.split(","))
        and all(word in " ".join(event[2:]).casefold() for word in words)
    ]


def _row(event: LoggedEvent) -> tuple[str | float | None, ...]:
    return (f"{datetime.fromtimestamp(event.wall_s, UTC):%Y-%m-%d %H:%M:%S}", *event[1:])


def _as_text(cell: str | float | None) -> str | float | None:
    return f"'{cell}" if isinstance(cell, str) and FORMULA.match(cell) else cell
