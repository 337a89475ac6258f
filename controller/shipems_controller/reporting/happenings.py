"""Logs what has changed since the last step, and why: the mode, each set's state, and operated lines."""

from typing import ClassVar

import numpy as np

from shipems_controller.alerts.event_log import EventLog
from shipems_controller.intake.intake import Intake
from shipems_controller.memory import Remembering, Remembers
from shipems_controller.reporting.engine_status import WHY_TEXT
from shipems_controller.scheduling.engines import Engines
from shipems_controller.scheduling.life import Phase
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.arrays import Flags
from shipems_protocol.bus.event_log import EventKind
from shipems_protocol.bus.status import ModeChange

UNSEEN = -1


class Happenings(Remembering):
    REMEMBERS: ClassVar[Remembers] = {
        "mode": ("_mode", "whole"),
        "mode_change": ("mode_change", "whole"),
        "phases": ("_phases", "generators"),
        "was_online": ("was_online", "switched"),
    }

    def __init__(self, arrays: ShipArrays, intake: Intake, engines: Engines | None, log: EventLog) -> None:
        self._arrays, self._intake, self._engines, self._log = arrays, intake, engines, log
        self._mode: str | None = None
        self.mode_change: ModeChange | None = None
        self._phases = [UNSEEN] * len(arrays.generators.ids)
        # The sources and lines that have ever been on the bus, and so can be said to have tripped.
        self.was_online = np.zeros(intake.readings.first_load, bool)

    def note(self, time_s: float, online: Flags) -> None:
        self.was_online |= online
        mode = self._arrays.ship.modes[self._intake.mode]
        if self._mode not in (None, mode):
            self.mode_change = ModeChange(by=self._intake.mode_by, time_s=time_s)
            self._log.note(
                time_s,
                "mode",
                "",
                f"The mode changed from {self._mode} to {mode}",
                f"by {self._intake.mode_by}",
            )
        self._mode = mode
        if (engines := self._engines) and engines.phase != self._phases:
            for at, (was, phase) in enumerate(zip(self._phases, engines.phase, strict=True)):
                if was not in (UNSEEN, phase) and (words := _words(Phase(was), phase)):
                    name = self._arrays.generators.ids[at]
                    self._log.note(time_s, words[0], name, f"{name} {words[1]}", WHY_TEXT[engines.why[at]])
                self._phases[at] = phase if engines.heard[at] else UNSEEN


def _words(was: Phase, phase: Phase) -> tuple[EventKind, str] | None:
    """None for a trip or a failed start, which has its alert."""
    match phase:
        case Phase.STARTING:
            return "start", "is told to start"
        case Phase.RUNNING if was in (Phase.UNLOADING, Phase.STOPPING):
            return "start", "is kept on the bus"
        case Phase.RUNNING if was != Phase.MISSING:
            return "start", "is on the bus"
        case Phase.UNLOADING:
            return "stop", "is being unloaded"
        case Phase.STOPPING:
            return "stop", "is told to stop"
        case Phase.STANDBY if was in (Phase.STARTING, Phase.LATE):
            return "stop", "is no longer to start"
        case Phase.STANDBY if was != Phase.RESTING:
            return "stop", "is off the bus"
    return None
