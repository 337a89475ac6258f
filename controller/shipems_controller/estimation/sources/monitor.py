"""Compares what each source did with what it was told, and keeps what that has shown."""

import math
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np

from shipems_controller.estimation.measurements import Measurements
from shipems_controller.estimation.sources.diagnosis import Cause, IslandResiduals
from shipems_controller.estimation.sources.learned_limits import FLOOR, LearnedLimits
from shipems_controller.estimation.sources.tracking import Tracking
from shipems_controller.estimation.sources.unexplained import UnexplainedLoad
from shipems_controller.memory import Remembering, Remembers
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Flags, Floats

# A source is judged once it has stood off this long, and for at least two readings.
CONFIRM_S = 1.0
# By then the unexplained load has taken up all that it can explain.
ABSORB_S = 5.0
# An error of this share of the island's generators cannot wait for a second reading.
GRAVE = 0.2
# A unit that seems to lose more each time it is asked for less has a meter that reads low.
WALK_S = 6.0
# A meter is believed again after agreeing for this long, or after that long with nothing against it.
AGREE_S, RETRY_S = 5.0, 600.0
# A false alarm fades over this much time in which all is well.
FALSE_ALARM_S = 60.0


class DiagnosisInput(NamedTuple):
    """What the estimator has made of one instant's readings, before the sources are judged."""

    topology: Topology
    now: Measurements
    elapsed_s: float
    # Whether a whole period has run on the last command, with no breaker moved.
    regular: bool
    # Whether a load's meter is known to be wrong.
    misread: bool


class SourceMonitor(Remembering):
    REMEMBERS: ClassVar[Remembers] = {
        "tracking": ("tracking", "part"),
        "limits": ("limits", "part"),
        "unexplained": ("unexplained", "part"),
        "bad_meter": ("bad_meter", "sources"),
        "frozen": ("frozen", "sources"),
        "doubted_s": ("_doubted_s", "sources"),
        "agreed_s": ("_agreed_s", "sources"),
        "off_periods": ("_off_periods", "sources"),
        "acquittals": ("_false_alarms", "sources"),
    }

    def __init__(self, arrays: ShipArrays) -> None:
        self._arrays, count = arrays, len(arrays.source_ids)
        self.tracking, self.unexplained = Tracking(arrays), UnexplainedLoad(arrays)
        self.limits = LearnedLimits(arrays, self.tracking)
        self._confirm = max(2, math.ceil(CONFIRM_S / arrays.period_s))
        self._absorb = max(8, math.ceil(ABSORB_S / arrays.period_s))
        self._forgiveness = math.exp(-arrays.period_s / FALSE_ALARM_S)
        self._is_generator = np.arange(count) < arrays.generator_part.stop
        self.bad_meter, self.frozen = np.zeros((2, count), bool)
        self._doubted_s, self._agreed_s, self._off_periods, self._false_alarms = np.zeros((4, count))

    def believed_mw(self, read_mw: Floats) -> Floats:
        """A source whose meter is at fault is taken to obey. If it does not, the governors will show it."""
        return np.where(self.bad_meter, self.tracking.told_mw[0], read_mw)

    def note_false_alarm(self, source: int) -> None:
        """It has moved as it was thought unable to."""
        self.limits.forget(source)
        self._false_alarms[source] += 1

    def settle(self) -> None:
        """Every source stands at its setpoint."""
        self._off_periods[:], self.unexplained.settled_mw = 0, self.unexplained.mw
        self._false_alarms *= self._forgiveness

    def judge(self, given: DiagnosisInput, ordered: Flags, room_mw: Callable[[], Floats]) -> Flags:
        """Returns the sources whose ramps should start from their readings.

        `ordered` are those that take orders, and `room_mw` gives the most that each could give and take.
        """
        tracking, topology, now = self.tracking, given.topology, given.now
        if given.regular:
            self._review(now.source_mw, ordered)
        power_mw, island = self.believed_mw(now.source_mw), topology.source_island
        error_mw = tracking.error_mw(power_mw) * ordered
        astray: Flags = np.abs(error_mw) > tracking.tolerance_mw
        if not given.regular:
            # After a trip, the governors stand off for a reason that is known.
            self._off_periods[:] = 0
            return astray
        balance_residual_mw = topology.total(island, power_mw) - topology.total(
            topology.load_island, now.drawn_mw
        )
        waiting = np.zeros(topology.island_count, bool)
        if astray.any():
            departure_mw = tracking.sure_departure_mw(power_mw) * ordered
            side = np.sign(departure_mw) * (np.abs(departure_mw) > tracking.tolerance_mw)
            self._off_periods = np.where(side * self._off_periods > 0, self._off_periods + side, side)
            for number in np.unique(island[astray]).tolist():
                residuals = self._residuals(
                    given, number, ordered, error_mw, room_mw(), balance_residual_mw[number]
                )
                waiting[number] = self._hear(given, residuals, astray, topology.bus_island == number)
        else:
            self.settle()
        governing_mw = topology.total(island, error_mw)
        if given.misread and not now.late:
            self.unexplained.take_whole(topology, balance_residual_mw, governing_mw)
        elif not now.late:
            self.unexplained.update(
                topology, balance_residual_mw, governing_mw, tracking.residual_noise_mw, waiting
            )
        return astray

    def watch(self, given: DiagnosisInput, ordered: Flags) -> Flags:
        """In place of `judge`, where nobody takes setpoints: every ramp starts from its reading."""
        self.bad_meter = self.frozen.copy()
        return ordered

    def _residuals(
        self,
        given: DiagnosisInput,
        island: int,
        ordered: Flags,
        error_mw: Floats,
        room_mw: Floats,
        balance_residual_mw: float,
    ) -> IslandResiduals:
        buses, now = given.topology.bus_island == island, given.now
        # While a load's meter is wrong, the sum of the meters says nothing about the sources.
        telling = not given.misread
        return IslandResiduals(
            tracking=self.tracking,
            judged=ordered & ~self.bad_meter & (given.topology.source_island == island),
            is_generator=self._is_generator,
            read_mw=now.source_mw,
            error_mw=error_mw,
            off_periods=self._off_periods,
            most_mw=room_mw,
            false_alarms=self._false_alarms,
            balance_residual_mw=balance_residual_mw * telling,
            new_residual_mw=(balance_residual_mw - self.unexplained.settled_mw[buses].sum()) * telling,
            unabsorbed_mw=balance_residual_mw - self.unexplained.mw[buses].sum(),
            blind=now.age_s is not None,
        )

    def _hear(self, given: DiagnosisInput, residuals: IslandResiduals, astray: Flags, buses: Flags) -> bool:
        """Judges one island and corrects `astray`. Returns whether its error must not yet be written off."""
        here, off_periods = np.flatnonzero(astray & residuals.judged).tolist(), np.abs(self._off_periods)
        # It may be one source's fault, or a real shortfall.
        unjudged = any(
            off_periods[at] <= self._confirm and (residuals.error_mw[at] < 0 or len(here) == 1) for at in here
        )
        for at in here:
            astray[at] = residuals.has_moved(at, overdue=off_periods[at] > 2 * self._confirm)
        if (source := residuals.prime_suspect()) is None or not (
            cause := self._cause(given, residuals, source)
        ):
            return (unjudged and not residuals.blind) or (
                residuals.strained() and residuals.unabsorbed_mw < 0
            )
        if cause == "unit":
            self.limits.learn(source, residuals.side(source), float(residuals.read_mw[source]))
        else:
            self.limits.forget(source)
            self.bad_meter[source] = True
            self.unexplained.take_back(buses)
        self._off_periods[residuals.judged] = 0
        return True

    def _cause(self, given: DiagnosisInput, residuals: IslandResiduals, source: int) -> Cause | None:
        off_periods, false_alarms = abs(self._off_periods[source]), round(self._false_alarms[source])
        generation_mw = self.tracking.rating_mw[residuals.judged & self._is_generator].sum()
        grave = (
            not false_alarms
            and -self.tracking.departure_mw(residuals.read_mw)[source] > GRAVE * generation_mw > 0
        )
        confirmed = off_periods >= self._confirm * (1 + false_alarms)
        cause = residuals.cause(source, overdue=off_periods >= self._absorb) if confirmed or grave else None
        earlier = self.limits.bounds.get((source, residuals.side(source)))
        if (
            cause == "unit"
            and earlier
            and earlier.age_s < WALK_S
            and (given.misread or residuals.is_in_residual(source))
        ):
            cause = "meter"
        # With no sum to go by, the reading that is the less harmful to act on is taken.
        if (
            cause == "unit"
            and given.misread
            and self._is_generator[source]
            and residuals.side(source) == FLOOR
        ):
            cause = "meter"
        return cause if confirmed or cause == "unit" else None

    def _review(self, read_mw: Floats, ordered: Flags) -> None:
        """Ages all that is held against any source."""
        self.bad_meter |= self.frozen
        if self.bad_meter.any():
            self._review_meters(read_mw)
        if self.limits.bounds:
            self._false_alarms[self.limits.review(self.believed_mw(read_mw), ordered)] += 1

    def _review_meters(self, read_mw: Floats) -> None:
        tracking, period_s = self.tracking, self._arrays.period_s
        off_mw = np.abs(tracking.departure_mw(read_mw))
        # Any meter agrees near 0, and a frozen one whenever the setpoint passes its reading.
        alive = (read_mw != tracking.read_mw[0]) | (self._agreed_s > 0)
        telling = alive & (np.abs(read_mw) > 3 * tracking.tolerance_mw)
        self._agreed_s = (self._agreed_s + period_s * telling) * (off_mw <= tracking.noise_mw())
        self._doubted_s = (self._doubted_s + period_s) * (off_mw <= tracking.tolerance_mw)
        self.bad_meter &= self.frozen | ((self._agreed_s < AGREE_S) & (self._doubted_s < RETRY_S))
        self._agreed_s *= self.bad_meter
        self._doubted_s *= self.bad_meter
