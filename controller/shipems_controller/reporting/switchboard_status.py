"""What the status, the alerts and the event log say of operated lines and second feeds."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from shipems_controller.alerts.event_log import EventLog
from shipems_controller.alerts.findings import Finding, found
from shipems_controller.memory import Remembering, Remembers
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.topology import Topology
from shipems_controller.switchboards.opening import PATIENCE_S
from shipems_controller.switchboards.switchboards import Switchboards
from shipems_protocol.bus.status import LineState, Status

# A line that cannot be spared is an alarm after this long, which leaves time to move a load.
BLOCKED_S = 20.0
UNSEEN = -1


class SwitchboardReport(Remembering):
    REMEMBERS: ClassVar[Remembers] = {"closed": ("_closed", "lines"), "alternate": ("_alternate", "loads")}

    def __init__(self, arrays: ShipArrays, switchboards: Switchboards, log: EventLog) -> None:
        self._arrays, self._switchboards, self._log = arrays, switchboards, log
        self._ties, self._switches = switchboards.ties, switchboards.feeds.switches
        self._operated = np.flatnonzero(self._ties.operated).tolist()
        # The positions that were last logged.
        self._closed, self._alternate = [UNSEEN] * len(arrays.lines.ids), [UNSEEN] * len(arrays.loads.ids)

    def is_open_in_order(self, line: int) -> bool:
        """Whether a line's being open is no fault. One that failed to close has its own alarm."""
        ties = self._ties
        tripped = ties.breakers.retry.wait_s[line] > 0 and not ties.breakers.failed[line]
        return bool(ties.operated[line] and (not ties.wanted[line] or (ties.available[line] and not tripped)))

    def findings(self) -> Iterator[Finding]:
        arrays, ties = self._arrays, self._ties
        for at in self._operated:
            name = arrays.lines.ids[at]
            if ties.breakers.failed[at]:
                yield Finding("open_failed" if ties.breakers.position[at] else "close_failed", name)
            elif (ties.blocked[at] and ties.waited_s[at] > BLOCKED_S) or ties.unloading_s[
                at
            ] > PATIENCE_S + 5:
                yield Finding("line_needed", name)
        yield from found("transfer_failed", arrays.loads.ids, self._switches.failed)
        yield from found("board_failed", arrays.ship.buses, ties.boards.failed)

    def note(self, time_s: float, topology: Topology) -> None:
        arrays, lines, loads = self._arrays, self._ties.breakers, self._arrays.loads
        for at in self._operated:
            was, closed = self._closed[at], int(lines.position[at])
            if was not in (UNSEEN, closed) and lines.told[at] == closed:
                name = arrays.lines.ids[at]
                words = f"{name} has {'closed' if closed else 'opened'}"
                self._log.note(time_s, "line", name, words, self._wanted_for(at))
            self._closed[at] = closed if lines.heard[at] else UNSEEN
        for at, other in zip(
            loads.two_fed.tolist(), loads.feeds(topology.alternate)[1].tolist(), strict=True
        ):
            was, away = self._alternate[at], int(self._switches.position[at])
            if was not in (UNSEEN, away):
                name, bus = loads.ids[at], arrays.ship.buses[topology.load_bus[at]]
                why = (
                    f"{arrays.ship.buses[other]} is dark" if topology.dark[topology.bus_island[other]] else ""
                )
                self._log.note(time_s, "line", name, f"{name} is now fed from {bus}", why)
            self._alternate[at] = away if self._switches.heard[at] else UNSEEN

    def add_to(self, status: Status, topology: Topology) -> None:
        arrays = self._arrays
        for at in self._operated:
            line = status["lines"][arrays.lines.ids[at]]
            line["state"], line["why"] = self._state(at)
        for at, away in zip(arrays.loads.two_fed.tolist(), topology.alternate.tolist(), strict=True):
            load = status["loads"][arrays.loads.ids[at]]
            load["bus"], load["alternate"] = arrays.ship.buses[topology.load_bus[at]], away
            load["moving"] = bool(self._switchboards.moving[at])
        failed = [arrays.ship.buses[at] for at in np.flatnonzero(self._ties.boards.failed)]
        for island in status["islands"]:
            island["failed"] = [bus for bus in island["buses"] if bus in failed]

    def _state(self, at: int) -> tuple[LineState, str]:
        ties, breakers = self._ties, self._ties.breakers
        closed, why = breakers.position[at], self._wanted_for(at)
        cases: tuple[tuple[object, LineState, str], ...] = (
            (breakers.pending[at], "opening" if closed else "closing", why),
            (breakers.failed[at], "failed", f"it did not {'open' if closed else 'close'}"),
            (closed and ties.wanted[at], "closed", why),
            (closed and ties.blocked[at], "waiting", "one side could not carry its load alone"),
            (closed and ties.unloading_s[at], "unloading", why),
            (closed, "waiting", "the sets are being made ready for it to open"),
            (not ties.available[at], "unavailable", "it must not be closed"),
            (not ties.wanted[at], "open", why),
            (ties.at_either_end(ties.boards.failed)[at], "open", "a board at its end has failed"),
        )
        return next((case[1:] for case in cases if case[0]), ("open", "it tripped, and waits to close"))

    def _wanted_for(self, at: int) -> str:
        ties = self._ties
        if ties.ordered[at]:
            return "the operator ordered it"
        if ties.wanted[at]:
            return "nothing wants it open"
        return "the policy asked" if ties.declined[at] else "the mode wants it open"
