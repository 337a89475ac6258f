"""What the controller asks of the switchboards in each step: `arrange`, `unload`, `orders`, and `commit`.

The step only carries out what was chosen after the last one, and answers a dead bus.
"""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from shipems_controller.estimation.estimator import Estimator
from shipems_controller.intake.readings import Readings
from shipems_controller.memory import Remembering, Remembers
from shipems_controller.policies.catalogue import Entry
from shipems_controller.safety import interlocks
from shipems_controller.scheduling.life import Phase
from shipems_controller.scheduling.scheduler import Scheduler
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Plan, Snapshot
from shipems_controller.ship.topology import Topology
from shipems_controller.switchboards.feeds import Feeds
from shipems_controller.switchboards.opening import Opening
from shipems_controller.switchboards.shortfall import Shortfall
from shipems_controller.switchboards.ties import Ties
from shipems_protocol.arrays import Flags
from shipems_protocol.bus.messages import Command

# A line is unloaded only if each side could carry this many times its demand.
OPEN_MARGIN = 1.05


def switchboards_for(
    arrays: ShipArrays, readings: Readings, estimator: Estimator, scheduler: Scheduler | None, entry: Entry
) -> "Switchboards | None":
    """None for a ship with nothing to switch, and for a plan that is played back."""
    needed = len(arrays.loads.two_fed) or any(line.close_s is not None for line in arrays.ship.lines)
    return Switchboards(arrays, readings, estimator, scheduler) if needed and entry.live else None


class Switchboards(Remembering):
    REMEMBERS: ClassVar[Remembers] = {
        "ties": ("ties", "part"),
        "feeds": ("feeds", "part"),
        "time_s": ("_time_s", "whole"),
    }

    def __init__(
        self, arrays: ShipArrays, readings: Readings, estimator: Estimator, scheduler: Scheduler | None
    ) -> None:
        self._arrays, self._readings, self._estimator, self._scheduler = (
            arrays,
            readings,
            estimator,
            scheduler,
        )
        self.ties, self.feeds = Ties(arrays, readings), Feeds(arrays, readings)
        # The lines that the sets are to be ready to do without.
        self.to_open: tuple[int, ...] = ()
        self._time_s, self._passed_s = -np.inf, 0.0
        # This step's orders, by line and by load with a second feed; and the loads that are between feeds.
        self._closed, self._alternate = np.zeros(len(arrays.lines.ids), bool), np.zeros(0, bool)
        self.moving = np.zeros(len(arrays.loads.ids), bool)

    def arrange(self, snapshot: Snapshot, order_of: Callable[[str], str]) -> Snapshot:
        """The ship as it will be once this step's lines have opened and its loads have moved.

        `order_of` gives the order that an operator has left on a device.
        """
        arrays, ties, feeds, estimator = self._arrays, self.ties, self.feeds, self._estimator
        passed_s, self._time_s = snapshot.time_s - self._time_s, snapshot.time_s
        regular = 0 <= passed_s <= arrays.control.silent_periods * arrays.period_s
        self._passed_s = passed_s = passed_s if regular else arrays.period_s
        topology, obeyed = estimator.topology_of(snapshot), self._readings.obeyed
        ties.observe(topology, snapshot.mode, order_of, estimator.silent, passed_s)
        feeds.observe(topology.alternate, passed_s)
        closed, may_close = (
            ties.staying_closed,
            interlocks.may_close(arrays, ties.available, ties.boards.failed),
        )
        if (opening := self._opening(topology, snapshot)) is not None:
            at = int(ties.unloading_s.argmax())
            # Advice unloads nothing, so it is given once the sets are ready.
            light = opening.may_open(self._readings.mw[arrays.storage_part.stop + at], ties.unloading_s[at])
            lit = interlocks.leaves_all_lit(topology, self._without(snapshot, at))
            closed[at] = not (lit and (light or not obeyed))
        self._closed = closed | ((ties.closing | ties.doubted) & may_close)
        closed = closed if obeyed else topology.line_online
        self.to_open = tuple((ties.to_open & closed).nonzero()[0].tolist())
        online = np.concatenate([snapshot.online[: arrays.line_part.start], closed])
        then = estimator.topologies.of(online, snapshot.uncontrolled, topology.alternate)
        self._alternate, alternate = feeds.choose(then.dark[then.bus_island])
        alternate = alternate if obeyed else topology.alternate
        if then is not topology or np.count_nonzero(alternate != topology.alternate):
            snapshot = estimator.after_switching(snapshot, online, alternate)
        self.moving = feeds.between_feeds(alternate)
        return snapshot._replace(demand_mw=snapshot.demand_mw * ~self.moving, may_close=may_close)

    def unload(self, topology: Topology, snapshot: Snapshot) -> Snapshot:
        """It comes after scheduling, which may have narrowed what the sets can do."""
        opening = self._opening(topology, snapshot)
        return opening.unloaded() if opening and self._readings.obeyed else snapshot

    def orders(self, *, blind: bool) -> tuple[dict[str, bool], dict[str, bool]]:
        """A command's `closed` and `alternate`. With no telemetry, nothing is closed or begun."""
        loads, lines, switches = self._arrays.loads, self.ties.breakers, self.feeds.switches
        if blind:
            self._closed, self._alternate = lines.told & lines.position, switches.told[loads.two_fed]
        known = (self.ties.operated & lines.heard).nonzero()[0].tolist()
        feeds = zip(loads.two_fed.tolist(), self._alternate.tolist(), strict=True)
        return (
            {self._arrays.lines.ids[at]: bool(self._closed[at]) for at in known},
            {loads.ids[at]: told for at, told in feeds if switches.heard[at]},
        )

    def commit(self, topology: Topology, snapshot: Snapshot, plan: Plan, applied: Command) -> None:
        """Note the command that the plant got, and choose what the next step is to do."""
        arrays, ties, feeds, loads = self._arrays, self.ties, self.feeds, self._arrays.loads
        passed_s, self._passed_s = self._passed_s, 0.0
        lines = zip(arrays.lines.ids, ties.breakers.position.tolist(), strict=True)
        ties.commit(np.array([applied.closed.get(*pair) for pair in lines], bool))
        at_now = feeds.switches.position
        feeds.commit(
            np.array([applied.alternate.get(loads.ids[at], at_now[at]) for at in loads.two_fed], bool)
        )
        if np.count_nonzero(self.moving):
            # A load that draws nothing in its break is not disobeying.
            self._estimator.demand.note_allowed(plan.served * ~self.moving, again=True)
        ties.declined = np.array([(plan.closed or {}).get(name) is False for name in arrays.lines.ids], bool)
        shed = (plan.served < 1) & (snapshot.demand_mw > 0)
        ties.short = (topology.total(topology.load_island, shed.astype(float)) > 0)[topology.bus_island]
        wishes = {loads.place[name]: wish for name, wish in (plan.alternate or {}).items()}
        short, ties.blocked = any(shed.tolist()), np.zeros(len(ties.blocked), bool)
        if not (self.to_open or (len(loads.two_fed) and (short or wishes or feeds.any_away))):
            feeds.rest_easy()
            return
        staying = self._scheduler.engines.lineup() if self._scheduler else topology.generator_online
        shortfall = Shortfall(arrays, topology, snapshot, staying)
        self._choose_line(shortfall, topology, snapshot, plan, passed_s)
        feeds.weigh(
            shortfall, topology, snapshot, topology.line_online & ~ties.blocked, wishes, passed_s,
            short=short or bool(ties.blocked.any()), may_return=not self.to_open,
        )  # fmt: skip

    def quiet_s(self) -> float:
        """How long until time alone may change an order."""
        return min(self.ties.quiet_s(), self.feeds.quiet_s())

    def skip(self, time_s: float) -> None:
        passed_s, self._time_s = time_s - self._time_s, time_s
        self.feeds.pass_time(passed_s)
        for retry in (self.ties.breakers.retry, self.feeds.switches.retry):
            retry.pass_time(passed_s)

    def _choose_line(
        self, shortfall: Shortfall, topology: Topology, snapshot: Snapshot, plan: Plan, passed_s: float
    ) -> None:
        """One line is unloaded at a time, once the sets that were started for it are on the bus."""
        ties, was_s, scheduler = self.ties, self.ties.unloading_s, self._scheduler
        ties.unloading_s = np.zeros_like(was_s)
        starting = np.array(scheduler.engines.phase) == Phase.STARTING if scheduler else np.zeros(0, np.intp)
        cut = (plan.served < snapshot.allowed) & (snapshot.demand_mw > 0)
        for at in sorted(self.to_open, key=lambda at: -was_s[at]):
            island = topology.line_island[at]
            if (topology.generator_island[starting] == island).any():
                continue
            after = self._without(snapshot, at)
            now_mw = shortfall.shed_mw(topology.line_online, topology.load_bus, OPEN_MARGIN)
            more_mw = shortfall.shed_mw(after.line_online, after.load_bus, OPEN_MARGIN) - now_mw
            hurt = more_mw > self._arrays.tolerance_mw
            # An operator's order is worth any load that is not vital. A mode is worth none.
            ties.sheds[at] = ties.ordered[at] and hurt.any()
            ties.blocked[at] = (hurt & (shortfall.vital | ~ties.ordered[at])).any() or not (
                interlocks.leaves_all_lit(topology, after) and self._has_sets(shortfall, after, snapshot, at)
            )
            # If unloading it cost a load after all, it is given its full limit for a step.
            costly = not ties.sheds[at] and was_s[at] and cut[topology.load_island == island].any()
            if not (ties.blocked[at] or costly or ties.unloading_s.any()):
                ties.unloading_s[at] = was_s[at] + max(passed_s, 1e-6)

    def _has_sets(self, shortfall: Shortfall, after: Topology, snapshot: Snapshot, line: int) -> bool:
        """Whether both sides keep a set, where the mode allows no running on storage alone."""
        arrays = self._arrays
        if self.ties.ordered[line] or not arrays.control.min_running_in(arrays.ship.modes[snapshot.mode]):
            return True
        sides = after.bus_island[[arrays.lines.from_bus[line], arrays.lines.to_bus[line]]]
        sets = after.total(after.generator_island, shortfall.staying.astype(float))[sides]
        fitted = after.total(after.generator_island, np.ones(len(shortfall.staying)))[sides]
        return not sets.any() or bool(((sets > 0) | (fitted == 0) | ~np.isin(sides, after.load_island)).all())

    def _opening(self, topology: Topology, snapshot: Snapshot) -> Opening | None:
        ties = self.ties
        if (
            not np.count_nonzero(ties.unloading_s)
            or not topology.line_online[at := int(ties.unloading_s.argmax())]
        ):
            return None
        after = self._without(snapshot, at)
        return Opening(self._arrays, topology, after, snapshot, at, sheds=bool(ties.sheds[at]))

    def _without(self, snapshot: Snapshot, line: int) -> Topology:
        online: Flags = snapshot.online.copy()
        online[self._arrays.line_part.start + line] = False
        return self._estimator.topologies.of(online, snapshot.uncontrolled, snapshot.alternate)
