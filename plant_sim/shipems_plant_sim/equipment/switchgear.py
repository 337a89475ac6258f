"""The breakers that are worked by order: of sets, operated lines, second feeds and shore power."""

from dataclasses import dataclass

import numpy as np

from shipems_plant_sim.equipment.state import State
from shipems_protocol.arrays import Flags, Floats

# Times are rounded to a nanosecond.
CLOCK_TOLERANCE_S = 1e-6
# Shares of its rating: a source is unloaded once it is told no more than the one, and gives under the other.
TOLD_NOTHING, UNLOADED = 0.02, 0.1
# A ship that has left cannot keep its cable. It has this long beyond the slowest start.
CAST_OFF_S = 120.0


@dataclass
class Positions:
    """Where the breakers are told to be: for each generator, line and load."""

    run: Flags
    closed: Flags
    alternate: Flags


class _Timers:
    """For each of some devices, when its wait ends. A wait that is called off starts afresh."""

    def __init__(self, devices: int) -> None:
        self.end_s = np.full(devices, np.inf)

    def keep(self, waiting: Flags, end_s: Floats | float) -> None:
        self.end_s = np.where(waiting, np.minimum(self.end_s, end_s), np.inf)

    def ended(self, time_s: float) -> Flags:
        ended = self.end_s <= time_s + CLOCK_TOLERANCE_S
        self.end_s[ended] = np.inf
        return ended


class Switchgear:
    """A breaker opens in the step in which it is told to, and closes at the end of a step."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._generators, self._lines = state.equipment.generators, state.equipment.lines
        # The orders that have been heeded, which a stuck device keeps.
        self._run, self._closed = state.generator_online.copy(), state.line_online.copy()
        self._starts, self._stops, self._cables = (_Timers(len(self._run)) for _ in range(3))
        self._closings = _Timers(len(self._closed))
        self._cast_off_s = CAST_OFF_S + self._generators.start_s[self._generators.startable].max(initial=0.0)

    @property
    def unloading(self) -> Flags:
        """An isochronous set takes no setpoint, so when told to stop it hands over its load by itself."""
        stopping: Flags = self._generators.startable & ~self._run
        return stopping & self._state.faults.isochronous

    def next_change_s(self, time_s: float) -> float:
        """When a breaker next moves, or a load has power again, under the same orders."""
        fed_at_s = self._state.fed_at_s
        timers = (self._starts, self._stops, self._cables, self._closings)
        waits_s = [*(timer.end_s for timer in timers), fed_at_s[fed_at_s > time_s + CLOCK_TOLERANCE_S]]
        return float(np.concatenate(waits_s).min(initial=np.inf))

    def obey(self, told: Positions, time_s: float) -> None:
        """Act on the orders for the step from `time_s`."""
        if self._generators.any_startable:
            self._work_sets(told.run, time_s)
        if self._lines.any_operated:
            self._work_lines(told.closed, time_s)
        if self._state.equipment.loads.any_second_feed:
            self._work_feeds(told.alternate, time_s)

    def finish(self, told_mw: Floats, time_s: float) -> None:
        """At the end of a step, in which the generators had these setpoints. A source closes at 0 MW."""
        state = self._state
        if self._generators.any_startable:
            state.switch(np.flatnonzero(self._starts.ended(time_s) & state.standby), online=True)
        if self._lines.any_operated:
            ready = self._closings.ended(time_s) & ~state.line_tripped
            state.switch(state.first_line + np.flatnonzero(ready), online=True)
        if self._generators.any_plugged_by_mode:
            self._work_cables(told_mw, time_s)

    def _work_sets(self, run: Flags, time_s: float) -> None:
        state, generators, faults = self._state, self._generators, self._state.faults
        self._run = np.where(faults.generator_stuck, self._run, run)
        stopping = generators.startable & state.generator_online & ~self._run
        self._stops.keep(stopping & (~faults.isochronous | self._unloaded()), time_s + faults.stop_late_s)
        state.switch(np.flatnonzero(self._stops.ended(time_s)), online=False)
        starting = self._run & state.standby & ~faults.fails_to_start
        self._starts.keep(starting, time_s + generators.start_s + faults.start_late_s)

    def _work_lines(self, closed: Flags, time_s: float) -> None:
        state, stuck = self._state, self._state.faults.line_stuck
        self._closed = np.where(stuck, self._closed, closed)
        free = self._lines.operated & ~stuck
        state.switch(state.first_line + np.flatnonzero(free & ~self._closed), online=False)
        closing = free & self._closed & ~state.line_online & ~state.line_tripped
        self._closings.keep(closing, time_s + self._lines.close_s)

    def _work_feeds(self, alternate: Flags, time_s: float) -> None:
        state, loads = self._state, self._state.equipment.loads
        moving = loads.has_second_feed & (alternate != loads.on_alternate) & ~state.faults.load_stuck
        if moving.any():
            loads.move(moving)
            state.fed_at_s = np.where(moving, time_s + loads.transfer_s, state.fed_at_s)

    def _work_cables(self, told_mw: Floats, time_s: float) -> None:
        state, generators = self._state, self._generators
        at_berth = generators.connected[state.mode]
        leaving = ~at_berth & ~state.unplugged
        self._cables.keep(leaving, time_s + self._cast_off_s)
        idle = (told_mw <= np.maximum(generators.min_mw, TOLD_NOTHING * generators.max_mw)) & self._unloaded()
        pulled = leaving & (idle | ~state.generator_online | self._cables.ended(time_s))
        state.plug(~at_berth & (state.unplugged | pulled))

    def _unloaded(self) -> Flags:
        light_mw = np.maximum(self._generators.min_mw, UNLOADED * self._generators.max_mw)
        return self._state.running.generator_mw <= light_mw + 1e-9
