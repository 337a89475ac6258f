"""Where each set is between standby and the bus. It follows the orders that the plant really got."""

from collections.abc import Mapping
from enum import IntEnum
from typing import ClassVar

import numpy as np

from shipems_controller.intake.readings import NEVER, Readings
from shipems_controller.memory import Remembering, Remembers
from shipems_controller.scheduling.fleet import LAG_PERIODS, Fleet
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Flags
from shipems_protocol.bus.status import SetState

# A set that failed or tripped is left alone this long, and twice as long each time it does so again.
RETRY_S, LONGEST_RETRY_S = 120.0, 3600.0
# For this much longer it is started only if no other will do.
DOUBT_S = 1800.0
# With nothing else to feed a dead bus, a set that has tripped once is tried this soon.
DEAD_BUS_RETRY_S = 10.0
# A set that is still loaded this long after its ramp could have unloaded it will not unload.
UNLOAD_PATIENCE_S = 120.0
# A breaker that is still closed this long after its order will not open.
STOP_PATIENCE_S = 30.0
# No set is restarted for fuel's sake sooner after it stopped.
REST_S = 60.0
LONG_AGO_S = -1e12


class Phase(IntEnum):
    STANDBY = 0
    STARTING = 1
    RUNNING = 2
    UNLOADING = 3
    STOPPING = 4


class Why(IntEnum):
    """Why a set was last started or stopped. The numbers are saved, so new ones go last."""

    NONE = 0
    MIN_RUNNING = 1
    LOAD = 2
    VITAL = 3
    REPLACEMENT = 4
    HEAVY = 5
    SCHEDULE = 6
    FUEL = 7
    HIGH_LOAD = 8
    LOW_LOAD = 9
    POLICY = 10
    OTHERS = 11
    FAILED = 12
    TRIPPED = 13
    STUCK = 14
    NOT_READY = 15
    TURN = 16


WHY_TEXT = {
    Why.NONE: "",
    Why.MIN_RUNNING: "too few sets were running",
    Why.LOAD: "the load needed it",
    Why.VITAL: "vital loads must survive the loss of a set",
    Why.REPLACEMENT: "another source was lost, or did not start",
    Why.HEAVY: "a heavy consumer asked for power",
    Why.SCHEDULE: "the schedule needs it for the load ahead, or to charge storage",
    Why.FUEL: "less fuel is burnt without it",
    Why.HIGH_LOAD: "the load stayed above start_above",
    Why.LOW_LOAD: "the load stayed below stop_below",
    Why.POLICY: "the policy asked",
    Why.OTHERS: "someone else switched it",
    Why.FAILED: "it did not start",
    Why.TRIPPED: "it left the bus with no order",
    Why.STUCK: "it did not stop",
    Why.NOT_READY: "it stopped being available while it started",
    Why.TURN: "like sets take turns by running hours",
}
_PHASE_TEXT: tuple[SetState, ...] = ("standby", "starting", "running", "unloading", "stopping")


class Engines(Remembering):
    """Times are on `clock_s`, which passes only while the plant is heard, and never jumps."""

    REMEMBERS: ClassVar[Remembers] = {
        "clock_s": ("clock_s", "whole"),
        "time_s": ("_time_s", "whole"),
        "phase": ("phase", "generators"),
        "why": ("why", "generators"),
        "running_s": ("running_s", "generators"),
        "heard": ("_heard", "generators"),
        "online": ("_online", "generators"),
        "manual": ("_manual", "generators"),
        "available": ("_available", "generators"),
        "switched_s": ("_switched_s", "generators"),
        "unloading_s": ("_unloading_s", "generators"),
        "retry_s": ("_retry_s", "generators"),
        "failures": ("_failures", "generators"),
    }

    def __init__(self, arrays: ShipArrays, fleet: Fleet) -> None:
        count = len(arrays.generators.ids)
        self._ids, self._fleet, self._period_s = arrays.generators.ids, fleet, arrays.period_s
        self._longest_step_s = arrays.control.silent_periods * arrays.period_s
        self._managed = np.flatnonzero(fleet.managed).tolist()
        self.clock_s, self._time_s = 0.0, LONG_AGO_S
        self.phase: list[int] = [Phase.STANDBY] * count
        self.why: list[int] = [Why.NONE] * count
        self.running_s = [0.0] * count
        self._heard, self._online = [False] * count, [False] * count
        self._manual, self._available = [False] * count, [True] * count
        # When it was ordered to start, closed, or was ordered to stop.
        self._switched_s = [LONG_AGO_S] * count
        self._unloading_s, self._held = [0.0] * count, [False] * count
        self._retry_s, self._failures = [LONG_AGO_S] * count, [0] * count
        # The generators that left the bus unordered, or failed to reach it, in this step.
        self.lost: list[int] = []

    def observe(self, time_s: float, topology: Topology, readings: Readings) -> float:
        """Take in a step's reports, and return the seconds that have passed."""
        passed_s = time_s - self._time_s
        if after_gap := not 0 <= passed_s <= self._longest_step_s:
            passed_s = self._period_s
        self.clock_s, self._time_s, self.lost = self.clock_s + passed_s, time_s, []
        online, manual, available = topology.generator_online, readings.manual, readings.available
        self._held = (online & ~topology.movable).tolist()
        for at, closed in enumerate(online.tolist()):
            if readings.time_s[at] == NEVER:
                continue
            self._unloading_s[at] = (
                self._unloading_s[at] + passed_s if self.phase[at] == Phase.UNLOADING else 0.0
            )
            if self._online[at]:
                self.running_s[at] += passed_s
            if available[at] and not self._available[at]:
                # Whatever was wrong has been put right.
                self._retry_s[at], self._failures[at] = LONG_AGO_S, 0
            self._manual[at], self._available[at] = manual[at], available[at]
            if closed:
                self._see_online(at)
            elif self.phase[at] != Phase.STANDBY:
                self._see_offline(at, after_gap)
            self._heard[at], self._online[at] = True, closed
        return passed_s

    def quiet_s(self) -> float:
        """How long until one of a set's waits ends. After a switch, the next step has yet to see it."""
        fleet, ends_s = self._fleet, []
        for at in self._managed:
            waits_s = self._period_s, DEAD_BUS_RETRY_S, REST_S, fleet.give_up_s[at], fleet.min_run_s[at]
            ends_s += [self._switched_s[at] + wait_s for wait_s in waits_s]
            ends_s += self._retry_s[at], self._retry_s[at] + DOUBT_S
        return float(min((s - self.clock_s for s in ends_s if s >= self.clock_s), default=np.inf))

    def skip(self, time_s: float) -> float:
        """No set has switched since the last reports. Returns the seconds that have passed."""
        passed_s = time_s - self._time_s
        self.clock_s, self._time_s = self.clock_s + passed_s, time_s
        self.running_s = [s + passed_s * on for s, on in zip(self.running_s, self._online, strict=True)]
        return passed_s

    def _see_online(self, at: int) -> None:
        phase = self.phase[at]
        if phase <= Phase.STARTING:
            self._enter(at, Phase.RUNNING)
            self._retry_s[at] = LONG_AGO_S
            if phase == Phase.STANDBY and self._heard[at]:
                self.why[at] = Why.OTHERS
            elif phase == Phase.STANDBY and self._time_s <= 0:
                # It ran before the mission began. On joining later, it may have only just closed.
                self._switched_s[at] = LONG_AGO_S
        elif phase == Phase.RUNNING:
            if self._failures[at] and self._for_s(at) > DOUBT_S:
                self._failures[at] = 0
        elif self._manual[at] or (self._held[at] and phase == Phase.UNLOADING):
            self.phase[at] = Phase.RUNNING
        elif self._will_not_stop(at):
            self._enter(at, Phase.RUNNING)
            self._fail(at, Why.STUCK)

    def _will_not_stop(self, at: int) -> bool:
        lag_s = LAG_PERIODS * self._period_s
        if self.phase[at] == Phase.STOPPING:
            return self._for_s(at) > max(STOP_PATIENCE_S, lag_s)
        return bool(self._unloading_s[at] > self._fleet.climb_s[at] + max(UNLOAD_PATIENCE_S, lag_s))

    def _see_offline(self, at: int, after_gap: bool) -> None:
        phase = self.phase[at]
        if phase == Phase.STARTING:
            if self._manual[at] or not self._available[at]:
                self.why[at] = Why.NOT_READY
            elif self._for_s(at) > self._fleet.give_up_s[at]:
                self._fail(at, Why.FAILED)
            else:
                return
            self.lost.append(at)
        elif phase != Phase.STOPPING and (self._manual[at] or after_gap):
            self.why[at] = Why.OTHERS
        elif phase != Phase.STOPPING:
            self._fail(at, Why.TRIPPED)
            self.lost += [at] * (phase == Phase.RUNNING)
        self._enter(at, Phase.STANDBY)

    def _fail(self, at: int, why: Why) -> None:
        self._retry_s[at] = self.clock_s + min(RETRY_S * 2 ** min(self._failures[at], 10), LONGEST_RETRY_S)
        self._failures[at] += 1
        self.why[at] = why

    def _enter(self, at: int, phase: Phase) -> None:
        self.phase[at], self._switched_s[at] = phase, self.clock_s

    def _for_s(self, at: int) -> float:
        return self.clock_s - self._switched_s[at]

    def lineup(self) -> Flags:
        """The generators that are on the bus to stay, or on their way to it."""
        return np.array([Phase.STARTING <= phase <= Phase.RUNNING for phase in self.phase], bool)

    def can_start(self, at: int, *, dead_bus: bool = False) -> bool:
        """Whether it can be brought in: from standby, or by taking back a stop that is not yet ordered."""
        if self.phase[at] != Phase.STANDBY:
            return self.phase[at] == Phase.UNLOADING
        ready = self._heard[at] and self._available[at] and not self._manual[at]
        waited = self.clock_s >= self._retry_s[at]
        if dead_bus and self.why[at] == Why.TRIPPED and self._failures[at] == 1:
            waited = self._for_s(at) >= DEAD_BUS_RETRY_S
        return ready and waited and bool(self._fleet.managed[at])

    def doubted(self, at: int) -> bool:
        return self.clock_s < self._retry_s[at] + DOUBT_S

    def rested(self, at: int) -> bool:
        return self.phase[at] == Phase.STANDBY and self._for_s(at) >= REST_S

    def must_run_s(self, at: int) -> float:
        """How much longer a set of the lineup has to stay in it."""
        if self._manual[at] or self._held[at] or not self._fleet.managed[at]:
            return np.inf
        if self.phase[at] == Phase.STARTING:
            return float(max(self._fleet.start_s[at] - self._for_s(at), 1e-3) + self._fleet.min_run_s[at])
        return float(max(self._fleet.min_run_s[at] - self._for_s(at), self._retry_s[at] - self.clock_s, 0))

    def orders(self, starts: list[int], opens: list[int]) -> dict[str, bool]:
        """A command's `run`. A set that was never heard is left out, since it may be carrying the ship."""
        return {
            self._ids[at]: at in starts
            or (Phase.STARTING <= self.phase[at] <= Phase.UNLOADING and at not in opens)
            for at in self._managed
            if self._heard[at]
        }

    def commit(self, run: Mapping[str, bool]) -> None:
        """Note the orders that the plant got, whichever controller gave them."""
        for at in self._managed:
            told, phase = run.get(self._ids[at]), self.phase[at]
            if told is None or self._manual[at]:
                continue
            if told and phase == Phase.STANDBY and not self._online[at] and self._available[at]:
                self._enter(at, Phase.STARTING)
            elif told and phase == Phase.STOPPING:
                self._enter(at, Phase.RUNNING)
            elif not told and phase == Phase.STARTING:
                self._enter(at, Phase.STANDBY)
            elif not told and phase in (Phase.RUNNING, Phase.UNLOADING):
                self._enter(at, Phase.STOPPING)

    def state(self, at: int) -> SetState:
        if self._manual[at]:
            return "manual"
        if self.phase[at] == Phase.STANDBY:
            if self.doubted(at) and self.why[at] in (Why.FAILED, Why.TRIPPED):
                return "failed" if self.why[at] == Why.FAILED else "tripped"
            if not (self._available[at] and self._heard[at]):
                return "unavailable"
        return _PHASE_TEXT[self.phase[at]]
