"""Takes each generator through `life.LIFE`: by its reports, and by the orders that the plant really got."""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from shipems_controller.intake.readings import NEVER, Readings
from shipems_controller.memory import Remembering, Remembers
from shipems_controller.scheduling.fleet import LAG_PERIODS, Fleet
from shipems_controller.scheduling.life import (
    IN_SERVICE,
    LEAVING,
    LIFE,
    TOLD_TO_RUN,
    Duty,
    Event,
    Move,
    Phase,
    Switches,
    Why,
)
from shipems_controller.scheduling.patience import (
    CONFIRM_S,
    DIP_S,
    DOUBT_S,
    LONGEST_STARTER_REST_S,
    REST_S,
    left_alone_s,
    patience_s,
)
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Flags

LONG_AGO_S = -1e12
_AWAITED = Phase.STARTING, Phase.LATE, Phase.MISSING


class Engines(Remembering):
    """Times are on `clock_s`, which passes only while the plant is heard, and never jumps."""

    REMEMBERS: ClassVar[Remembers] = {
        "clock_s": ("clock_s", "whole"),
        "time_s": ("_time_s", "whole"),
        "phase": ("phase", "generators"),
        "why": ("why", "generators"),
        "running_s": ("running_s", "generators"),
        "heard": ("heard", "generators"),
        "online": ("_online", "generators"),
        "manual": ("manual", "generators"),
        "available": ("available", "generators"),
        "switched_s": ("_switched_s", "generators"),
        "unloading_s": ("in_phase_s", "generators"),
        "retry_s": ("_retry_s", "generators"),
        "failures": ("_failures", "generators"),
    }

    def __init__(self, arrays: ShipArrays, fleet: Fleet) -> None:
        count = len(arrays.generators.ids)
        self._ids, self._fleet, self._period_s = arrays.generators.ids, fleet, arrays.period_s
        self._longest_step_s = arrays.control.silent_periods * arrays.period_s
        self._lag_s = LAG_PERIODS * arrays.period_s
        self._managed = np.flatnonzero(fleet.managed).tolist()
        self.clock_s, self._time_s = 0.0, LONG_AGO_S
        self.phase, self.in_phase_s = [Phase.STANDBY] * count, [0.0] * count
        self.why, self.duty = [Why.NONE] * count, [Duty.AUTO] * count
        self.running_s = [0.0] * count
        self.heard, self._online, self.silent = [False] * count, [False] * count, [False] * count
        self.manual, self.available = [False] * count, [True] * count
        # When it was last ordered, closed or opened.
        self._switched_s = [LONG_AGO_S] * count
        self._retry_s, self._failures = [LONG_AGO_S] * count, [0] * count
        # In this step: the generators that another has to make up for, and starts that another has outrun.
        self.lost: list[int] = []
        self.outrun: list[int] = []
        self._lineup_for: tuple[list[Phase], list[Duty]] | None = None

    def restored(self) -> None:
        self.phase, self.why = list(map(Phase, self.phase)), list(map(Why, self.why))

    def observe(
        self, time_s: float, topology: Topology, readings: Readings, duty: list[Duty], runaway: Flags | None
    ) -> float:
        """Take in a step's reports, and return the seconds that have passed."""
        passed_s = time_s - self._time_s
        if after_gap := not 0 <= passed_s <= self._longest_step_s:
            passed_s = self._period_s
        self._pass(time_s, passed_s)
        self.duty, self.lost, absent_s = duty, [], []
        for at, closed in enumerate(topology.generator_online.tolist()):
            if readings.time_s[at] == NEVER:
                continue
            age_s = max(time_s - readings.time_s[at], 0)
            self._take_report(at, readings, age_s)
            # Where others start and stop the sets, only one that reports a fault has tripped.
            unwatched = after_gap or (self.available[at] and not readings.obeyed)
            events = self._if_closed(at, runaway) if closed else self._if_open(at, unwatched)
            if self.in_phase_s[at] - age_s >= self._patience_s(at):
                events.add(Event.TIMED_OUT)
            if closed and self.phase[at] in _AWAITED:
                absent_s.append(0 if self.phase[at] == Phase.STARTING else self.in_phase_s[at])
            self._follow(at, events)
            if not self.heard[at]:
                # At 0 s it ran before the mission began. On joining later, it may have only just closed.
                self.why[at] = Why.NONE
                self._switched_s[at] = self._switched_s[at] if time_s > 0 else LONG_AGO_S
            self.heard[at], self._online[at] = True, closed
        self.outrun = self._racing(max(absent_s)) if absent_s else []
        return passed_s

    def commit(self, run: Mapping[str, bool], meant: Switches) -> None:
        """Note the orders that the plant got, from either controller. `meant` is what ours were for."""
        for at in self._managed:
            told, phase = run.get(self._ids[at]), self.phase[at]
            if told is None or self.manual[at]:
                continue
            if not told:
                self._follow(at, {Event.STOP}, meant.stops.get(at))
            elif at in meant.unloads:
                self._follow(at, {Event.UNLOAD}, meant.unloads[at])
            elif (at in meant.starts or phase not in TOLD_TO_RUN) and (
                self.available[at] or self._online[at]
            ):
                self._follow(at, {Event.START}, meant.starts.get(at))

    def orders(self, switches: Switches) -> dict[str, bool]:
        """A command's `run`. A set that was never heard is left out, since it may be carrying the ship."""
        return {
            self._ids[at]: at in switches.starts
            or (self.phase[at] in TOLD_TO_RUN and at not in switches.stops)
            for at in self._managed
            if self.heard[at]
        }

    def quiet_s(self) -> float:
        """How long until one of a generator's waits ends. After a switch, the next step has yet to see it."""
        fleet, waits_s = self._fleet, []
        for at, in_phase_s in enumerate(self.in_phase_s):
            waits_s.append(self._patience_s(at) - in_phase_s)
            if fleet.managed[at]:
                for_s, retry_s = self._for_s(at), self._retry_s[at] - self.clock_s
                waits_s += (
                    s - for_s for s in (self._period_s, REST_S, fleet.give_up_s[at], fleet.min_run_s[at])
                )
                waits_s += retry_s, retry_s + DOUBT_S
        return float(min((s for s in waits_s if s >= 0), default=math.inf))

    def skip(self, time_s: float) -> float:
        """No set has switched since the last reports. Returns the seconds that have passed."""
        self._pass(time_s, passed_s := time_s - self._time_s)
        return passed_s

    def lineup(self) -> Flags:
        """The generators that are on the bus to stay, or on their way to it."""
        if (self.phase, self.duty) != self._lineup_for:
            self._lineup_for, pairs = (
                (self.phase.copy(), self.duty.copy()),
                zip(self.phase, self.duty, strict=True),
            )
            self._lineup = np.array(
                [p == Phase.STARTING or (p == Phase.RUNNING and d <= Duty.AUTO) for p, d in pairs], bool
            )
        return self._lineup.copy()

    def dipping(self) -> Flags:
        """Shore power that has only just gone, and may well be back."""
        if Phase.MISSING not in self.phase:
            return np.zeros(len(self.phase), bool)
        pairs = zip(self.phase, self.in_phase_s, strict=True)
        return np.asarray(
            self._fleet.shore & np.array([p == Phase.MISSING and s < DIP_S for p, s in pairs], bool)
        )

    def can_start(self, at: int, why: Why = Why.NONE) -> bool:
        """Whether it can be brought in for this reason: from standby, or by taking back its stop."""
        phase, most = self.phase[at], Duty.LAST_RESORT if why == Why.DEAD_BUS else Duty.AUTO
        if phase in LEAVING:
            # Once the order has left, only a breaker that its panel keeps closed can be kept.
            lingers = phase == Phase.UNLOADING or self.in_phase_s[at] > self._lag_s
            return lingers and not (self.is_withdrawn(at) or self.silent[at])
        ready = self.heard[at] and self.available[at] and not self.manual[at] and self.duty[at] <= most
        urgent = why in (Why.DEAD_BUS, Why.DUTY) or (why == Why.LOAD and self.why[at] != Why.RUNAWAY)
        waited = urgent or self.clock_s >= self._retry_s[at]
        return phase == Phase.STANDBY and ready and waited and bool(self._fleet.managed[at])

    def is_withdrawn(self, at: int) -> bool:
        """Whether it has to leave the bus, whether or not the rest are secure without it."""
        return self.duty[at] > Duty.AUTO or (self.why[at] == Why.RUNAWAY and self.phase[at] in LEAVING)

    def doubted(self, at: int) -> bool:
        return self.silent[at] or self.clock_s < self._retry_s[at] + DOUBT_S

    def fault(self, at: int) -> Why | None:
        """What went wrong with it, for as long as that is held against it."""
        if self.phase[at] in (Phase.LATE, Phase.MISSING):
            return Why.FAILED if self.phase[at] == Phase.LATE else Why.TRIPPED
        return self.why[at] if self.clock_s < self._retry_s[at] + DOUBT_S else None

    def wait_s(self, at: int) -> float:
        """How much longer a stopped set is left alone after a fault. An order waits only for its starter."""
        rest_s = self._patience_s(at) - self.in_phase_s[at] if self.phase[at] == Phase.RESTING else 0.0
        is_waiting = self.phase[at] in (Phase.RESTING, Phase.STANDBY) and self.duty[at] != Duty.RUN
        return max(rest_s, self._retry_s[at] - self.clock_s if is_waiting else 0.0, 0.0)

    def rested(self, at: int) -> bool:
        return self.phase[at] == Phase.STANDBY and self._for_s(at) >= REST_S

    def must_run_s(self, at: int) -> float:
        """How much longer a set of the lineup has to stay in it."""
        if self.manual[at] or self.silent[at] or self.duty[at] == Duty.RUN or not self._fleet.managed[at]:
            return math.inf
        if self.phase[at] == Phase.STARTING:
            return float(max(self._fleet.start_s[at] - self._for_s(at), 1e-3) + self._fleet.min_run_s[at])
        return float(max(self._fleet.min_run_s[at] - self._for_s(at), self._retry_s[at] - self.clock_s, 0))

    def _pass(self, time_s: float, passed_s: float) -> None:
        self.clock_s, self._time_s = self.clock_s + passed_s, time_s
        self.in_phase_s = [s + passed_s for s in self.in_phase_s]
        self.running_s = [s + passed_s * on for s, on in zip(self.running_s, self._online, strict=True)]

    def _take_report(self, at: int, readings: Readings, age_s: float) -> None:
        if readings.available[at] and not self.available[at]:
            # It has been put right. But one that fails again soon may only be resetting its own alarm.
            mended = self._failures[at] <= 1 or self._for_s(at) > LONGEST_STARTER_REST_S
            self._retry_s[at] = LONG_AGO_S if mended else self._retry_s[at]
        if self._failures[at] and self.phase[at] == Phase.RUNNING and self._for_s(at) > DOUBT_S:
            self._failures[at] *= self.why[at] == Why.STUCK
        self.manual[at], self.available[at] = readings.manual[at], readings.available[at]
        self.silent[at] = age_s > self._longest_step_s - self._period_s / 2

    def _if_closed(self, at: int, runaway: Flags | None) -> set[Event]:
        events = {Event.CLOSED}
        if self.manual[at] or (self.silent[at] and self.phase[at] != Phase.STOPPING):
            events.add(Event.HELD)
        elif (
            runaway is not None
            and runaway[at]
            and not (self.why[at] == Why.RUNAWAY and self.phase[at] in LEAVING)
        ):
            events.add(Event.RUNAWAY)
        elif self.duty[at] > Duty.AUTO:
            events.add(Event.WITHDRAWN)
        return events

    def _if_open(self, at: int, unwatched: bool) -> set[Event]:
        events, fleet, why, duty = {Event.OPEN}, self._fleet, self.why[at], self.duty[at]
        brief = self.phase[at] == Phase.RUNNING and self._for_s(at) < CONFIRM_S and fleet.managed[at]
        unplugged = fleet.shore[at] and duty == Duty.OUT
        unseen = unwatched and self.phase[at] in IN_SERVICE
        if self.manual[at] or unplugged or unseen or (brief and why == Why.OTHERS):
            events.add(Event.RELEASED)
        if not (self.available[at] or fleet.shore[at]):
            events.add(Event.FAULTED)
        if brief and why != Why.NONE:
            events.add(Event.BOUNCED)
        if self.manual[at] or not self.available[at] or self._for_s(at) > fleet.give_up_s[at]:
            events.add(Event.OVERDUE)
        if duty == Duty.OUT or (duty == Duty.LAST_RESORT and why != Why.DEAD_BUS):
            events.add(Event.WITHDRAWN)
        return events

    def _patience_s(self, at: int) -> float:
        phase, failures = self.phase[at], self._failures[at]
        if phase in LEAVING and self.is_withdrawn(at):
            return math.inf
        return patience_s(self._fleet, at, phase, self.why[at], failures, available=self.available[at])

    def _follow(self, at: int, events: set[Event], why: Why | None = None) -> None:
        moves = LIFE[self.phase[at]]
        if not events.isdisjoint(moves):
            move = next(move for event, move in moves.items() if event in events)
            self._move(at, move, move.why or why)

    def _move(self, at: int, move: Move, why: Why | None) -> None:
        was, was_s = self.phase[at], self.in_phase_s[at]
        self.phase[at], self.in_phase_s[at] = move.to, 0.0
        self.why[at] = why or self.why[at]
        if not ({was, move.to} <= IN_SERVICE or (was, move.to) == (Phase.RESTING, Phase.STANDBY)):
            self._switched_s[at] = self.clock_s
        if move.fault:
            self._retry_s[at] = self.clock_s + left_alone_s(why, self._failures[at])
            self._failures[at] += 1
        elif move.to == Phase.RUNNING and was not in IN_SERVICE:
            self._retry_s[at] = LONG_AGO_S
        # Security decides what stands in for shore power, since storage may do.
        if move.lost and not (
            self._fleet.shore[at] or (was == Phase.MISSING and self._started_within(was_s))
        ):
            self.lost.append(at)

    def _started_within(self, seconds: float) -> bool:
        return any(
            p == Phase.STARTING and s <= seconds for p, s in zip(self.phase, self.in_phase_s, strict=True)
        )

    def _racing(self, absent_s: float) -> list[int]:
        """As a source closes: the starts that are late, and those that were ordered in its absence."""
        return [
            at
            for at in self._managed
            if not (self.silent[at] or self.duty[at] == Duty.RUN)
            and (
                self.phase[at] == Phase.LATE
                or (self.phase[at] == Phase.STARTING and self.in_phase_s[at] <= absent_s)
            )
        ]

    def _for_s(self, at: int) -> float:
        return self.clock_s - self._switched_s[at]
