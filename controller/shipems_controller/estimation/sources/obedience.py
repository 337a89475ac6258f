"""Compares what each source did with what it was told, and keeps what that has shown."""

import math
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np

from shipems_controller.estimation.gaps import Instant
from shipems_controller.estimation.sources.diagnosis import Cause, Scene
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
# An acquittal fades over this much time in which all is well.
ACQUITTAL_S = 60.0


class Moment(NamedTuple):
    """What the estimator has made of one instant's readings, before the sources are judged."""

    topology: Topology
    now: Instant
    elapsed_s: float
    # Whether a whole period has run on the last command, with no breaker moved.
    regular: bool
    # Whether a load's meter is known to be wrong.
    misread: bool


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
        self._forgiveness = math.exp(-arrays.period_s / ACQUITTAL_S)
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

    def settle(self) -> None:
        """Every source stands at its setpoint."""
        self._off_periods[:], self.unexplained.settled_mw = 0, self.unexplained.mw
        self._acquittals *= self._forgiveness

    def judge(self, moment: Moment, ordered: Flags, room_mw: Callable[[], Floats]) -> Flags:
        """Returns the sources whose ramps should start from their readings.

        `ordered` are those that take orders, and `room_mw` gives the most that each could give and take.
        """
        tracking, topology, now = self.tracking, moment.topology, moment.now
        if moment.regular:
            self._review(now.source_mw, ordered)
        power_mw, island = self.believed_mw(now.source_mw), topology.source_island
        error_mw = tracking.error_mw(power_mw) * ordered
        astray: Flags = np.abs(error_mw) > tracking.tolerance_mw
        if not moment.regular:
            # After a trip, the governors stand off for a reason that is known.
            self._off_periods[:] = 0
            return astray
        books_mw = topology.total(island, power_mw) - topology.total(topology.load_island, now.drawn_mw)
        waiting = np.zeros(topology.island_count, bool)
        if astray.any():
            departure_mw = tracking.sure_departure_mw(power_mw) * ordered
            side = np.sign(departure_mw) * (np.abs(departure_mw) > tracking.tolerance_mw)
            self._off_periods = np.where(side * self._off_periods > 0, self._off_periods + side, side)
            for number in np.unique(island[astray]).tolist():
                scene = self._scene(moment, number, ordered, error_mw, room_mw(), books_mw[number])
                waiting[number] = self._hear(moment, scene, astray, topology.bus_island == number)
        else:
            self.settle()
        governing_mw = topology.total(island, error_mw)
        if moment.misread and not now.late:
            self.unexplained.take_whole(topology, books_mw, governing_mw)
        elif not now.late:
            self.unexplained.update(topology, books_mw, governing_mw, tracking.books_noise_mw, waiting)
        return astray

    def _scene(
        self, moment: Moment, island: int, ordered: Flags, error_mw: Floats, room_mw: Floats, books_mw: float
    ) -> Scene:
        buses, now = moment.topology.bus_island == island, moment.now
        # While a load's meter is wrong, the sum of the meters says nothing about the sources.
        telling = not moment.misread
        return Scene(
            tracking=self.tracking,
            judged=ordered & ~self.bad_meter & (moment.topology.source_island == island),
            is_generator=self._is_generator,
            read_mw=now.source_mw,
            error_mw=error_mw,
            off_periods=self._off_periods,
            most_mw=room_mw,
            acquittals=self._acquittals,
            books_mw=books_mw * telling,
            new_books_mw=(books_mw - self.unexplained.settled_mw[buses].sum()) * telling,
            unabsorbed_mw=books_mw - self.unexplained.mw[buses].sum(),
            blind=now.age_s is not None,
        )

    def _hear(self, moment: Moment, scene: Scene, astray: Flags, buses: Flags) -> bool:
        """Judges one island and corrects `astray`. Returns whether its error must not yet be written off."""
        here, off_periods = np.flatnonzero(astray & scene.judged).tolist(), np.abs(self._off_periods)
        # It may be one source's fault, or a real shortfall.
        unjudged = any(
            off_periods[at] <= self._confirm and (scene.error_mw[at] < 0 or len(here) == 1) for at in here
        )
        for at in here:
            astray[at] = scene.has_moved(at, overdue=off_periods[at] > 2 * self._confirm)
        if (source := scene.prime_suspect()) is None or not (cause := self._cause(moment, scene, source)):
            return (unjudged and not scene.blind) or (scene.strained() and scene.unabsorbed_mw < 0)
        if cause == "unit":
            self.limits.learn(source, scene.side(source), float(scene.read_mw[source]))
        else:
            self.limits.forget(source)
            self.bad_meter[source] = True
            self.unexplained.take_back(buses)
        self._off_periods[scene.judged] = 0
        return True

    def _cause(self, moment: Moment, scene: Scene, source: int) -> Cause | None:
        off_periods, acquittals = abs(self._off_periods[source]), round(self._acquittals[source])
        generation_mw = self.tracking.rating_mw[scene.judged & self._is_generator].sum()
        grave = (
            not acquittals and -self.tracking.departure_mw(scene.read_mw)[source] > GRAVE * generation_mw > 0
        )
        confirmed = off_periods >= self._confirm * (1 + acquittals)
        cause = scene.cause(source, overdue=off_periods >= self._absorb) if confirmed or grave else None
        earlier = self.limits.bounds.get((source, scene.side(source)))
        if (
            cause == "unit"
            and earlier
            and earlier.age_s < WALK_S
            and (moment.misread or scene.unbooked(source))
        ):
            cause = "meter"
        # With no sum to go by, the reading that is the less harmful to act on is taken.
        if cause == "unit" and moment.misread and self._is_generator[source] and scene.side(source) == FLOOR:
            cause = "meter"
        return cause if confirmed or cause == "unit" else None

    def _review(self, read_mw: Floats, ordered: Flags) -> None:
        """Ages all that is held against any source."""
        self.bad_meter |= self.frozen
        if self.bad_meter.any():
            self._review_meters(read_mw)
        if self.limits.bounds:
            self._acquittals[self.limits.review(self.believed_mw(read_mw), ordered)] += 1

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
