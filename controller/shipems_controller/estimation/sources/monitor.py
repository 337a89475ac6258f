"""Compares what each source did with what it was told, and acts on the faults that the fit names."""

import math
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np

from shipems_controller.estimation.fit.diagnosis import Diagnosis
from shipems_controller.estimation.fit.evidence import Fault
from shipems_controller.estimation.fit.rows import INERTIA_S
from shipems_controller.estimation.meters.frequency import IDLE, Frequency
from shipems_controller.estimation.meters.measurements import Measurements
from shipems_controller.estimation.sources.bad_meters import BadMeters
from shipems_controller.estimation.sources.governors import Governors
from shipems_controller.estimation.sources.learned_limits import CEILING, FLOOR, LearnedLimits
from shipems_controller.estimation.sources.residuals import Standing, evidence_of
from shipems_controller.estimation.sources.tracking import Tracking
from shipems_controller.estimation.sources.under_frequency import UnderFrequency, spent_sets
from shipems_controller.estimation.sources.unexplained import Doubt, UnexplainedLoad
from shipems_controller.intake.readings import Readings
from shipems_controller.memory import Remembering, Remembers
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Flags, Floats

# A false alarm fades over this much time in which all is well.
FALSE_ALARM_S = 60.0
# A source has moved with the rest if all together stand off by this share of its error; or after this long.
TOGETHER, OVERDUE_S = 0.6, 2.0
# More inertia than any engine has, so that none is taken to have passed a limit on inertia alone.
MOST_INERTIA_S = 6.0
# A doubted reading is borne out if it is this many times further from its aim than the meters from adding up.
BORNE_OUT = 3.0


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
        "governors": ("governors", "part"),
        "diagnosis": ("_diagnosis", "part"),
        "under_frequency": ("under_frequency", "part"),
        "bad_meter": ("meters.bad", "sources"),
        "frozen": ("meters.frozen", "sources"),
        "doubted_s": ("meters.doubted_s", "sources"),
        "agreed_s": ("meters.agreed_s", "sources"),
        "off_periods": ("_off_periods", "sources"),
        "acquittals": ("_false_alarms", "sources"),
        "shaft_mw": ("shaft_mw", "sources"),
        "balance_mw": ("_balance_mw", "buses"),
        "open": ("reads_closed", "switched"),
    }

    def __init__(self, arrays: ShipArrays, readings: Readings, frequency: Frequency) -> None:
        self._arrays, self._frequency, count = arrays, frequency, len(arrays.source_ids)
        self.tracking, self.unexplained = Tracking(arrays), UnexplainedLoad(arrays)
        self.limits, self.meters = LearnedLimits(arrays, self.tracking), BadMeters(arrays, self.tracking)
        self.governors, self._diagnosis = Governors(arrays, readings, frequency), Diagnosis(arrays, frequency)
        self.under_frequency = UnderFrequency(arrays, frequency)
        self._forgiveness = math.exp(-arrays.period_s / FALSE_ALARM_S)
        self._off_periods, self._false_alarms, self.shaft_mw = np.zeros((3, count))
        self._balance_mw = np.zeros(arrays.bus_count)
        # The sources and lines that are open, whatever their breakers report.
        self.reads_closed = np.zeros(readings.first_load, bool)

    @property
    def bad_meter(self) -> Flags:
        return self.meters.bad

    def believed_mw(self, read_mw: Floats) -> Floats:
        """A source whose meter is at fault is taken to obey. If it does not, the governors will show it."""
        bad = self.meters.bad
        return np.where(bad, self.governors.aim_mw, read_mw) if np.count_nonzero(bad) else read_mw

    def note_false_alarm(self, source: int) -> None:
        """It has moved as it was thought unable to."""
        self.limits.forget(source)
        self._false_alarms[source] += 1

    def judge(self, given: DiagnosisInput, ordered: Flags, room_mw: Callable[[], Floats]) -> Flags:
        """Returns the sources whose ramps should start from their readings.

        `ordered` are those that take orders, and `room_mw` gives the most that each could give and take.
        """
        tracking, governors, topology, now = self.tracking, self.governors, given.topology, given.now
        if given.regular:
            self._review(topology, now, ordered)
        power_mw = self.believed_mw(now.source_mw)
        error_mw = tracking.error_mw(power_mw) * ordered
        astray: Flags = np.abs(error_mw) > tracking.tolerance_mw
        balance_mw, was_mw = self._arrays.by_bus(power_mw, now.drawn_mw, topology.load_bus), self._balance_mw
        shaft_mw, self.shaft_mw, self._balance_mw = (
            self.shaft_mw,
            governors.shaft_mw(power_mw, INERTIA_S),
            balance_mw,
        )
        sags = self.under_frequency.update(topology)
        if not given.regular:
            # After a trip, the governors stand off for a reason that is known.
            self._off_periods[:] = 0
            return astray
        doubted = (astray | governors.off_line(power_mw, tracking.tolerance_mw)) & ordered
        governing_mw, doubts = topology.total(topology.source_island, error_mw), dict[int, Doubt]()
        if np.count_nonzero(doubted):
            settled_mw = self.unexplained.settled_mw
            standing = Standing(
                topology, now, ordered, ordered & ~self.meters.bad, power_mw, self.shaft_mw - shaft_mw,
                room_mw(), balance_mw - settled_mw, balance_mw - was_mw, settled_mw,
                excused=given.misread or now.silent is not None,
            )  # fmt: skip
            doubts, named = self._diagnose(standing, doubted, error_mw * astray)
            astray = astray if named else self._moved(topology, astray, error_mw, governing_mw, doubts)
        else:
            self._off_periods[:] = 0
            self._diagnosis.rest()
            self._false_alarms *= self._forgiveness
        if sags is not None:
            self._limit_spent_sets(*sags, ordered, power_mw, self.shaft_mw - shaft_mw)
        limited = {int(topology.source_island[at]) for at, side in self.limits.bounds if side == CEILING}
        self.unexplained.follow(
            topology,
            now,
            balance_mw,
            governing_mw,
            tracking.residual_noise_mw,
            doubts,
            limited,
            misread=given.misread,
        )
        return astray

    def watch(self, given: DiagnosisInput, ordered: Flags) -> Flags:
        """In place of `judge`, where nobody takes setpoints: every ramp starts from its reading."""
        self.meters.bad = self.meters.frozen.copy()
        self.under_frequency.update(given.topology)
        return ordered

    def open_breakers(self, now: Measurements) -> None:
        """Changes `now` in place. One that was found open is so until it says so, or carries power."""
        if np.count_nonzero(self.reads_closed):
            arrays = self._arrays
            rating_mw = np.append(arrays.rating_mw, np.minimum(arrays.lines.max_mw, arrays.total_mw / 2))
            idle = np.abs(np.append(now.source_mw, now.line_mw)) < IDLE * rating_mw
            self.reads_closed &= now.online & idle
            now.online &= ~self.reads_closed

    def _diagnose(
        self, standing: Standing, doubted: Flags, error_mw: Floats
    ) -> tuple[dict[int, Doubt], bool]:
        """Returns what is made of each island in doubt, and whether any fault was named."""
        topology, tracking, island = standing.topology, self.tracking, standing.topology.source_island
        seen = evidence_of(self._arrays, tracking, self.governors, self.limits, standing, self._false_alarms)
        accounts = {
            at: self._diagnosis.fit(seen, topology, standing.now, at)
            for at in sorted(set(island[doubted].tolist()))
        }
        if any(each[0].faults for each in accounts.values()):
            surely_off = tracking.surely_off(standing.power_mw - self.governors.aim_mw + tracking.told_mw[0])
            named = self._diagnosis.name(seen, list(accounts.values()), tracking.tolerance_mw, surely_off)
        else:
            named = {}
            self._diagnosis.rest()
        for fault, size_mw in named.items():
            self._act(standing, fault, size_mw)
        new_mw = np.abs(topology.total(topology.bus_island, standing.balance_mw))
        unborne = set(island[(error_mw != 0) & (new_mw[island] > np.abs(error_mw) / 2)].tolist())
        doubts = {
            at: Doubt({fault.kind for fault in each[0].faults}, at in unborne)
            for at, each in accounts.items()
        }
        return doubts, bool(named)

    def _act(self, standing: Standing, fault: Fault, size_mw: float) -> None:
        arrays, topology, at = self._arrays, standing.topology, fault.at
        if fault.kind == "line":
            self.reads_closed[len(arrays.source_ids) + at] = True
            return
        island = topology.source_island[at]
        read_mw = float(standing.power_mw[at] - self.governors.forward_mw[at])
        if fault.kind == "meter":
            self.limits.forget(at)
            self.meters.bad[at] = True
            self.unexplained.take_back(topology.bus_island == island)
        elif self.meters.bad[at]:
            left_mw = read_mw + size_mw
            self.limits.learn(at, CEILING, left_mw * (abs(left_mw) > self.tracking.tolerance_mw[at]))
        elif abs(read_mw) < IDLE * arrays.rating_mw[at] and self._frequency.dissents(topology, at):
            self.reads_closed[at] = True
        elif size_mw < 0:
            self.limits.learn(at, CEILING, min(read_mw, float(self.shaft_mw[at])))
        elif read_mw + self.limits.rated_mw[FLOOR][at] > self.tracking.slack_mw[at] / 2:
            # A set that is told 0 to open its breaker may stay at its `min_mw` until it does.
            self.limits.learn(at, FLOOR, read_mw)

    def _moved(
        self,
        topology: Topology,
        astray: Flags,
        error_mw: Floats,
        governing_mw: Floats,
        doubts: dict[int, Doubt],
    ) -> Flags:
        """Those that really stand where they read, and would stay there if told to.

        A governor that is pushed down by a wrong meter does not: ramping from there would walk it to 0. Nor
        does one that has yet to be judged, whose error would vanish each time that it was told its reading.
        """
        self._off_periods = (np.abs(self._off_periods) + 1) * astray
        moved = astray.copy()
        for at in astray.nonzero()[0].tolist():
            island = topology.source_island[at]
            kinds, unborne = doubts[island]
            together = governing_mw[island] / error_mw[at] >= TOGETHER
            overdue = self._off_periods[at] * self._arrays.period_s > OVERDUE_S
            moved[at] = (together and error_mw[at] > 0 and "meter" not in kinds) or (
                not (kinds or unborne) and (together or overdue)
            )
        return moved

    def _limit_spent_sets(
        self, falling: Flags, sagging: Flags, ordered: Flags, power_mw: Floats, moved_mw: Floats
    ) -> None:
        """Inertia is only guessed, so a limit learned in a fall is corrected until the bus is back."""
        bus, ceiling_mw = self._arrays.source_bus, self.limits.seen_mw()[1]
        spent = spent_sets(self.governors, self.tracking.band_mw()[0], power_mw, moved_mw)
        spent &= ordered & ~self.meters.bad & ~self.reads_closed[: len(bus)] & (self.shaft_mw < ceiling_mw)
        for at in np.flatnonzero(spent & (falling[bus] | (sagging[bus] & np.isfinite(ceiling_mw)))).tolist():
            self.limits.learn(at, CEILING, max(float(self.shaft_mw[at]), 0.0))

    def _clear_meters(self, topology: Topology, now: Measurements) -> None:
        """A reading that is far from its aim, and yet makes its island add up, is true."""
        meters, island = self.meters, topology.source_island
        balance_mw = self._arrays.by_bus(now.source_mw, now.drawn_mw, topology.load_bus)
        left_mw = topology.total(topology.bus_island, balance_mw - self.unexplained.lasting_mw)[island]
        off_mw = np.abs(
            self.tracking.departure_mw(now.source_mw - self.governors.aim_mw + self.tracking.told_mw[0])
        )
        true = (meters.bad | meters.frozen) & (
            off_mw > BORNE_OUT * np.abs(left_mw) + self.tracking.tolerance_mw
        )
        for at in np.flatnonzero(true & meters.bad).tolist():
            self.limits.forget(at)
            self.unexplained.take_back(topology.bus_island == island[at])
        meters.bad, meters.frozen = meters.bad & ~true, meters.frozen & ~true

    def _review(self, topology: Topology, now: Measurements, ordered: Flags) -> None:
        """Ages all that is held against any source."""
        governors, read_mw = self.governors, now.source_mw
        if np.count_nonzero(self.meters.frozen | self.meters.bad):
            self._clear_meters(topology, now)
            for at in np.flatnonzero(self.meters.frozen > self.meters.bad).tolist():
                self.unexplained.take_back(topology.bus_island == topology.source_island[at])
            self.meters.review(read_mw, governors.aim_mw - self.tracking.told_mw[0])
        if self.limits.bounds:
            shown_mw = np.array([governors.shaft_mw(read_mw, inertia_s) for inertia_s in (0, MOST_INERTIA_S)])
            self._false_alarms[self.limits.review(shown_mw, ordered & ~self.meters.bad, governors.sag)] += 1
