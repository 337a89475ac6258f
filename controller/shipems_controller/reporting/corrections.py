"""Counts the steps in which a user's policy was corrected, and the limits that it broke."""

from typing import ClassVar

from shipems_controller.memory import Remembering, Remembers
from shipems_controller.ship.snapshot import Plan
from shipems_protocol.bus.messages import Command
from shipems_protocol.bus.status import BrokenLimit, CorrectionStatus, LimitCount


class Corrections(Remembering):
    REMEMBERS: ClassVar[Remembers] = {"steps": ("_steps", "whole"), "limits": ("_limits", "whole")}

    def __init__(self) -> None:
        self._steps = 0
        self._limits: dict[BrokenLimit, LimitCount] = {}
        # Those of the last step, each with a device that broke it.
        self.last: dict[BrokenLimit, str] = {}

    def note(self, plan: Plan, command: Command) -> None:
        self.last = broken = dict(plan.broken or {})
        for name, wish in (plan.run or {}).items():
            if command.run.get(name, wish) != wish:
                broken.setdefault("start or stop", name)
        self._steps += bool(broken)
        for limit, device in broken.items():
            first = LimitCount(steps=0, first_s=command.time_s, first_id=device)
            self._limits.setdefault(limit, first)["steps"] += 1

    def status(self) -> CorrectionStatus:
        commonest = sorted(self._limits.items(), key=lambda item: -item[1]["steps"])
        return CorrectionStatus(
            corrected_steps=self._steps, corrected_limits={limit: count.copy() for limit, count in commonest}
        )
