"""Compares what each source did with what it was told, and keeps what that has shown."""

import math
from typing import ClassVar

import numpy as np

from shipems_controller.estimation.diagnosis import Cause, Scene
from shipems_controller.estimation.learned_limits import CEILING, FLOOR, LearnedLimits
from shipems_controller.estimation.tracking import Tracking
from shipems_controller.estimation.unexplained import UnexplainedLoad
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
# A meter is believed again after agreeing for this long, and is tried again anyway after that long.
AGREE_S, RETRY_S = 5.0, 600.0
ACQUITTAL_S = 60.0


class Obedience(Remembering):
    REMEMBERS: ClassVar[Remembers] = {
        "tracking": "part",
        "limits": "part",
        "unexplained": "part",
        "bad_meter": "sources",
        "frozen": "sources",
        "_doubted_s": "sources",
        "_agreed_s": "sources",
        "_off_periods": "sources",
        "_acquittals": "sources",
    }

    def __init__(self, arrays: ShipArrays) -> None:
        self._arrays, count = arrays, len(arrays.source_ids)
        self.tracking, self.unexplained = Tracking(arrays), UnexplainedLoad(arrays)
        self.limits = LearnedLimits(arrays, self.tracking)
        self._confirm = max(2, math.ceil(CONFIRM_S / arrays.period_s))
        self._absorb = max(8, math.ceil(ABSORB_S / arrays.period_s))
        self._is_generator = np.arange(count) < arrays.generator_part.stop
        self.bad_meter, self.frozen = np.zeros((2, count), bool)
        self._doubted_s, self._agreed_s, self._off_periods, self._acquittals = np.zeros((4, count))

    def believed_mw(self, read_mw: Floats) -> Floats:
        """A source whose meter is at fault is taken to obey. If it does not, the governors will show it."""
        return np.where(self.bad_meter, self.tracking.told_mw[0], read_mw)

    def acquit(self, source: int) -> None:
        """It has moved as it was thought unable to."""
        self.limits.forget(source)
        self._acquittals[source] += 1

    def start_again(self) -> None:
        """After a trip, the governors stand off for a reason that is known."""
        self._off_periods[:] = 0

    def judge(
        self,
        topology: Topology,
        read_mw: Floats,
        load_mw: Floats,
        ordered: Flags,
        room_mw: Floats,
        late: bool,
        misread: bool,
    ) -> Flags:
        """Once a period. Returns the sources whose ramps should start from their readings.

        `load_mw` is by island, `ordered` the sources that take orders, `room_mw` the most that each
        could give and take, `late` whether any device is, and `misread` whether a load's meter is wrong.
        """
        tracking, island = self.tracking, topology.source_island
        self.bad_meter |= self.frozen
        if self.bad_meter.any():
            self._review_meters(read_mw)
        power_mw = self.believed_mw(read_mw)
        if self.limits.bounds:
            self._acquittals[self.limits.review(power_mw, ordered)] += 1
        self._acquittals *= math.exp(-self._arrays.period_s / ACQUITTAL_S)
        error_mw = (power_mw - tracking.told_mw[0]) * ordered
        departure_mw = tracking.departure_mw(power_mw) * ordered
        side = np.sign(departure_mw) * (np.abs(departure_mw) > tracking.tolerance_mw)
        self._off_periods = np.where(side * self._off_periods > 0, self._off_periods + side, side)
        books_mw = topology.total(island, power_mw) - load_mw
        astray = tracking.astray(power_mw) & ordered
        off = np.abs(error_mw) > tracking.tolerance_mw
        # One source's error, or a real shortfall, must not be written off before it is judged.
        unjudged = off & (np.abs(self._off_periods) <= self._confirm) & (not late and not misread)
        waiting = np.zeros(topology.island_count, bool)
        for source in np.flatnonzero(unjudged).tolist():
            waiting[island[source]] |= error_mw[source] < 0 or off[island == island[source]].sum() == 1
        if not side.any():
            self.unexplained.settled_mw = self.unexplained.mw
        for number in np.unique(island[astray]).tolist():
            judged, buses = ordered & ~self.bad_meter & (island == number), topology.bus_island == number
            scene = Scene(
                tracking=tracking,
                judged=judged,
                is_generator=self._is_generator,
                read_mw=read_mw,
                error_mw=error_mw,
                departure_mw=departure_mw,
                off_periods=self._off_periods,
                room_mw=room_mw + np.array([-power_mw, power_mw]),
                acquittals=self._acquittals,
                books_mw=books_mw[number] * (not misread),
                unabsorbed_mw=books_mw[number] - self.unexplained.mw[buses].sum(),
                new_books_mw=(books_mw[number] - self.unexplained.settled_mw[buses].sum()) * (not misread),
                blind=late,
            )
            for source in np.flatnonzero(judged & astray).tolist():
                astray[source] = scene.has_moved(
                    source, overdue=abs(self._off_periods[source]) > 2 * self._confirm
                )
            if side.any() and (cause := self._convict(scene, room_mw, misread)):
                self._off_periods[judged], error_mw[judged], waiting[number] = 0, 0, True
                if cause == "meter":
                    self.unexplained.take_back(buses)
        if misread and not late:
            self.unexplained.take_whole(topology, books_mw)
        else:
            self.unexplained.update(
                topology, books_mw, topology.total(island, error_mw), tracking.books_noise_mw, waiting
            )
        return astray

    def _convict(self, scene: Scene, room_mw: Floats, misread: bool) -> Cause | None:
        off_periods = np.abs(self._off_periods) * scene.judged
        # A source at the end of its range, or of its charge, has no fault in going no further.
        told_mw = self.tracking.told_mw[0]
        spent = np.where(scene.error_mw < 0, told_mw > room_mw[0], -told_mw > room_mw[1])
        spent |= (scene.error_mw > 0) & (
            np.abs(scene.read_mw - self.tracking.rating_mw) < self.tracking.noise_mw()
        )
        candidates = scene.judged & ~spent & (np.abs(scene.error_mw) > self.tracking.tolerance_mw / 2)
        if not candidates.any():
            return None
        source = scene.prime_suspect(candidates)
        generation_mw = self.tracking.rating_mw[scene.judged & self._is_generator].sum()
        grave = -scene.departure_mw[source] > GRAVE * generation_mw > 0 and not scene.unbooked(source)
        if off_periods[source] < (1 if grave else self._confirm) + self._confirm * int(
            self._acquittals[source] + 0.5
        ):
            return None
        cause = scene.cause(source, overdue=off_periods[source] >= self._absorb)
        side = CEILING if scene.error_mw[source] < 0 else FLOOR
        earlier = self.limits.bounds.get((source, side))
        if cause == "unit" and earlier and earlier.age_s < WALK_S and (misread or scene.unbooked(source)):
            cause = "meter"
        if cause == "unit":
            self.limits.learn(source, side, float(scene.read_mw[source]))
        elif cause == "meter":
            self.limits.forget(source)
            self.bad_meter[source], self._doubted_s[source], self._agreed_s[source] = True, 0.0, 0.0
        return cause

    def _review_meters(self, read_mw: Floats) -> None:
        tracking, period_s = self.tracking, self._arrays.period_s
        agrees = np.abs(tracking.departure_mw(read_mw)) <= tracking.noise_mw()
        # Any meter agrees near 0, and a frozen one whenever the setpoint passes its reading.
        telling = (np.abs(read_mw) > 3 * tracking.tolerance_mw) & (
            (read_mw != tracking.read_mw[0]) | (self._agreed_s > 0)
        )
        self._agreed_s = (self._agreed_s + period_s * telling) * agrees
        self._doubted_s = (self._doubted_s + period_s) * (
            np.abs(tracking.departure_mw(read_mw)) <= tracking.tolerance_mw
        )
        self.bad_meter &= self.frozen | ((self._agreed_s < AGREE_S) & (self._doubted_s < RETRY_S))
        self._agreed_s *= self.bad_meter
        self._doubted_s *= self.bad_meter
