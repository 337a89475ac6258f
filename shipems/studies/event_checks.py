"""Events that are legal, but would change nothing."""

import math
from collections import defaultdict
from collections.abc import Sequence

from shipems_protocol.names import quote
from shipems_protocol.ship.mission import Event, Mission
from shipems_protocol.ship.orders import ORDER_TEXT
from shipems_protocol.ship.ship import Ship

ALREADY = {"trip": "it is already tripped", "restore": "it is not tripped, and has no other fault"}
HARMLESS = {("derate", 1), ("meter_gain", 1), ("slow_start", 0), ("slow_stop", 0), ("clock_skew", 0)}


def idle_events(events: Sequence[Event], ship: Ship, mission: Mission | None, most: int = 10) -> list[str]:
    """A message for each event that changes nothing."""
    period_s = ship.control.period_s
    end_s = (mission.steps(period_s) - 1) * period_s if mission else math.inf
    # For each device, the events in force and their values.
    in_force: dict[str, dict[str, float | None]] = defaultdict(dict)
    for unit in ship.generators:
        if not unit.initial_online and unit.start_s is None and unit.connected is None:
            in_force[unit.id]["trip"] = None
    messages, orders = [], defaultdict[str, str](lambda: "auto")
    for event in events:
        what = f"the {event.event} of {quote(event.target)} at {event.time_s:g} s"
        before = in_force[event.target]
        after = {} if event.event == "restore" else before | {event.event: event.value}
        after = {kind: value for kind, value in after.items() if (kind, value) not in HARMLESS}
        is_idle = after == before
        if event.event in ORDER_TEXT:
            is_idle, orders[event.target], after = orders[event.target] == event.event, event.event, before
        if event.time_s > end_s + 1e-9:
            messages.append(f"{what} comes after the mission's last step, at {end_s:g} s")
        elif is_idle:
            messages.append(f"{what} does nothing: {ALREADY.get(event.event, 'it is already so')}")
        in_force[event.target] = after
    return messages[:most]
