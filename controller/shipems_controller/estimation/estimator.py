"""Turns readings, some late, some missing and some wrong, into a snapshot of the plant that is there."""

import math
from functools import partial
from typing import ClassVar

import numpy as np

from shipems_controller.estimation import drops
from shipems_controller.estimation.demand import LEAST_TELLING, Demand
from shipems_controller.estimation.meters import contacts, silence
from shipems_controller.estimation.meters.frequency import Frequency
from shipems_controller.estimation.meters.history import MeterHistory
from shipems_controller.estimation.meters.load_meters import LoadMeters
from shipems_controller.estimation.meters.measurements import Measurements
from shipems_controller.estimation.off_timers import OffTimers
from shipems_controller.estimation.sources.monitor import DiagnosisInput
from shipems_controller.estimation.sources.runaway import runaways
from shipems_controller.estimation.sources.sources import Sources
from shipems_controller.estimation.step_allowance import StepAllowance
from shipems_controller.intake.readings import Readings
from shipems_controller.memory import Remembering, Remembers
from shipems_controller.ship.forecast import Forecast
from shipems_controller.ship.limits import limits_of, with_margins
from shipems_controller.ship.setpoint_limits import setpoint_limits
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Plan, Snapshot
from shipems_controller.ship.topology import Topologies, Topology
from shipems_protocol.arrays import Flags, Floats

# With demand this far under generation, a load that chattered need not wait.
AMPLE = 0.97
# As a share of the ship's rating: no power at all.
DEAD = 1e-4
# On joining a ship whose generators are this busy, a load that draws under this share of its rating,
# gives no demand and would not fit is taken to be shed, and to want its rating.
BUSY, DARK = 0.75, 0.01
# A silent load that is not vital is raised only after this long.
SILENT_WAIT_S = 30.0


class Estimator(Remembering):
    """docs/faults.md says what is assumed of each device. A plan that is played back is not `live`."""

    REMEMBERS: ClassVar[Remembers] = {
        "breakers": ("off_timers", "part"),
        "sources": ("sources", "part"),
        "demand": ("demand", "part"),
        "steps": ("_steps", "part"),
        "load_meters": ("load_meters", "part"),
        "frequency": ("frequency", "part"),
        "time_s": ("_time_s", "whole"),
        "started": ("_started", "whole"),
        "noted": ("_noted", "whole"),
        "balanced": ("_balanced", "whole"),
        "armed": ("_armed", "whole"),
        "online": ("_online", "switched"),
        "held": ("_uncontrolled", "generators"),
        "planned_mw": ("_planned_mw", "loads"),
        "window_share": ("_window_share", "loads"),
        "vital_mw": ("_vital_mw", "buses"),
        "fixed_mw": ("_fixed_mw", "buses"),
        "silent": ("_silent", "devices"),
    }

    def __init__(self, arrays: ShipArrays, readings: Readings, *, live: bool) -> None:
        self._arrays, self._readings, self._live = arrays, readings, live
        self.topologies, self.off_timers = Topologies(arrays), OffTimers(arrays.loads)
        self.frequency, self._history = Frequency(arrays), MeterHistory(arrays, readings.first_load)
        self.sources, self._untrusted = (
            Sources(arrays, readings, self.frequency),
            np.zeros(len(arrays.loads.ids), bool),
        )
        self._tracking = self.sources.monitor.tracking
        self.demand = Demand(arrays, self._tracking.depth, filter_peaks=live, obeyed=readings.obeyed)
        self.load_meters, self._steps = LoadMeters(arrays, self._history), StepAllowance(arrays)
        self._peak_decay = math.exp(-arrays.period_s / max(arrays.control.reserve_s, 1e-9))
        self._has_vital, self._plain = bool(arrays.loads.vital.any()), ~arrays.loads.vital
        self._vital_mw, self._fixed_mw = np.zeros((2, arrays.bus_count))
        # What the last command was made from.
        self._time_s = -math.inf
        self._online = np.zeros(readings.first_load, bool)
        self._uncontrolled = np.zeros(len(arrays.generators.ids), bool)
        self._planned_mw = np.zeros(len(arrays.loads.ids))
        self._window_share = np.ones(len(arrays.loads.ids))
        self._armed: dict[str, dict[str, float]] = {}
        # Whether it has taken in any readings, and whether a command has answered the last.
        self._started = self._noted = False
        # Whether that command was meant to balance.
        self._balanced = False
        # The devices, in the readings' order, that were silent at the last snapshot; None if none was.
        self.silent: Flags | None = None
        self.runaway: Flags | None = None
        # The lines that were taken to be closed against their own report.
        self.reads_open: Flags | None = None

    @property
    def has_commanded(self) -> bool:
        return self._time_s > -math.inf

    @property
    def _silent(self) -> Flags:
        return np.zeros(len(self._readings.ids), bool) if self.silent is None else self.silent

    @_silent.setter
    def _silent(self, silent: Flags) -> None:
        self.silent = silent if silent.any() else None

    @property
    def wanted_mw(self) -> Floats:
        """Each load's demand, though it disobeys or reads low, so that no limit in MW starves it."""
        return self.demand.mw + self.load_meters.hidden_mw(self.sources.monitor.unexplained.mw)

    def topology_of(self, snapshot: Snapshot) -> Topology:
        return self.topologies.at(snapshot)

    def snapshot(self, time_s: float, mode: int, jump_s: float) -> Snapshot:
        """`jump_s` is how far the plant's clock has jumped since the last one."""
        arrays, readings, sources = self._arrays, self._readings, self.sources
        if jump_s:
            self.off_timers.shift(jump_s)
            self._time_s += jump_s
        now, elapsed_s = Measurements.of(arrays, readings, time_s), time_s - self._time_s
        regular = self._started and not readings.switched and 0.5 < elapsed_s / arrays.period_s < 2.5
        armed, unreported = drops.Armed(arrays, self._armed, self.demand.mw, self.off_timers.allowed), None
        if not self._started:
            self._pick_up(time_s, mode, now)
        elif readings.switched:
            self._note_drops(time_s, armed.after_trip(readings, now))
        elif (unreported := armed.ahead_of_report(now, sources.told_mw)) is not None:
            self._note_drops(time_s, unreported)
            regular = False
        monitor = sources.monitor
        self._history.update(now, elapsed_s)
        # An exact meter stands still whenever its setpoint does, however the loads may waver.
        self._history.frozen[: len(now.source_mw)] &= now.source_mw != sources.told_mw
        monitor.meters.frozen = self._history.frozen[: len(now.source_mw)].copy()
        self.demand.fill_frozen(now, self.off_timers.allowed, self._history)
        self.load_meters.right_signs(
            now, monitor.believed_mw(now.source_mw), monitor.unexplained.mw, self.demand.disobedient
        )
        self._believe_breakers(now)
        topology, uncontrolled = self._topology_now(now)
        self.frequency.update(topology, readings.hz, now.online, now.source_mw, elapsed_s)
        monitor.governors.update(now, sources.told_mw)
        fed = topology.load_fed
        if (dead := self._dead_behind_closed_breakers(topology, now)) is not None:
            fed, regular = fed & ~dead[topology.load_island], False
        demand_mw, misread = self._estimate_demand(fed, now, regular=regular)
        if now.silent is not None:
            silence.fill(
                arrays,
                topology,
                now,
                demand_mw,
                self.off_timers.allowed,
                monitor.unexplained.mw,
                tripped=readings.switched,
            )
            topology, uncontrolled = self._topology_now(now)
        elif self.silent is not None:
            monitor.unexplained.end_silence()
        self.silent, self._noted = now.silent, False

        start_mw = sources.update(DiagnosisInput(topology, now, elapsed_s, regular, misread))
        self._history.keep_frozen(monitor.meters.frozen)
        if np.count_nonzero(monitor.reads_closed):
            topology, uncontrolled = self._topology_now(now)
        self.runaway = runaways(arrays, topology, monitor, sources.power_mw)
        self._fixed_mw = sources.fixed_mw()
        if (relief_mw := monitor.under_frequency.relief_mw(now.online)) is not None:
            self._fixed_mw = self._fixed_mw + relief_mw
        if (unmoved_mw := self.demand.unmoved_mw(now)) is not None:
            self._fixed_mw = self._fixed_mw + np.bincount(topology.load_bus, unmoved_mw, arrays.bus_count)
            demand_mw[self.demand.disobedient] = 0
        snapshot = self._complete(
            time_s,
            mode,
            now.online,
            uncontrolled,
            start_mw,
            sources.charge.soc,
            demand_mw,
            topology.alternate,
        )
        self._vital_mw = snapshot.vital_mw
        if unreported is not None:
            # The plan still counts on the source, and would put the loads back on those that are left.
            return snapshot._replace(ceiling=np.minimum(snapshot.ceiling, unreported))
        return snapshot

    def next_snapshot(self, last: Snapshot, forecast: Forecast | None, steps: int = 1) -> Snapshot:
        """The ship some periods after the last command, if it obeys and demand changes as forecast."""
        arrays, told_mw = self._arrays, self.sources.told_mw.copy()
        time_s, demand_mw = last.time_s + steps * arrays.period_s, last.demand_mw
        if forecast and None not in (rows := (forecast.row_at(last.time_s), forecast.row_at(time_s))):
            change_mw = forecast.demand_mw[rows[1]] - forecast.demand_mw[rows[0]]
            demand_mw = np.maximum(demand_mw + change_mw * last.trusted, 0)
        soc = arrays.stores.soc_after(
            self.sources.charge.soc, told_mw[arrays.storage_part], steps * arrays.period_s
        )
        return self._complete(
            time_s, last.mode, last.online, last.uncontrolled, told_mw, soc, demand_mw, last.alternate
        )

    def after_switching(self, now: Snapshot, online: Flags, alternate: Flags) -> Snapshot:
        """The same instant, with the lines opened and the loads moved that this step's command orders."""
        then = self._complete(
            now.time_s, now.mode, online, now.uncontrolled, now.source_mw, now.soc, now.demand_mw, alternate
        )
        return now._replace(
            online=online, alternate=alternate, limits=then.limits, low_mw=then.low_mw, high_mw=then.high_mw,
            vital_mw=then.vital_mw,
        )  # fmt: skip

    def quiet_s(self) -> float:
        """How long until a load's wait ends."""
        return self.off_timers.next_free_s(self._time_s) - self._time_s

    def skip(self, last: Snapshot) -> None:
        """The plant has obeyed the last command up to `last`. Checks that count readings just see fewer."""
        steps, self._time_s = round((last.time_s - self._time_s) / self._arrays.period_s), last.time_s
        self._vital_mw = np.maximum(
            last.vital_mw * self._peak_decay ** (steps - 1),
            self._vital_now_mw(self.topology_of(last), last.mode, last.demand_mw),
        )
        self.sources.charge.soc = last.soc
        self._steps.rest(last.source_mw, steps)
        self._history.note_stillness()

    def blind_snapshot(self, mode: int) -> Snapshot:
        """The ship if it obeyed the last command, with storage ramping to 0 since its SoC is unknown."""
        stores, reach_mw = self._arrays.storage_part, self._arrays.stores.reach_mw
        told_mw, soc = self.sources.told_mw.copy(), self.sources.charge.soc
        snapshot = self._complete(
            self._time_s,
            mode,
            self._online,
            self._uncontrolled,
            told_mw,
            soc,
            self._planned_mw,
            self._reported_feeds(),
        )
        resting_mw = told_mw[stores] - told_mw[stores].clip(-reach_mw, reach_mw)
        resting_mw = resting_mw.clip(-snapshot.limits.charge_mw, snapshot.limits.discharge_mw)
        snapshot.low_mw[stores] = snapshot.high_mw[stores] = resting_mw
        return snapshot._replace(ceiling=self.off_timers.allowed)

    def commit(self, snapshot: Snapshot, plan: Plan, armed: dict[str, dict[str, float]]) -> None:
        """Note the command that was sent. A second one for the same readings takes the place of the first."""
        self._time_s, self._online, self._uncontrolled = (
            snapshot.time_s,
            snapshot.online,
            snapshot.uncontrolled,
        )
        self._planned_mw, self._armed = snapshot.demand_mw, armed
        if plan.window_share is not None:
            self._window_share = plan.window_share
        self.sources.note_told(plan.source_mw, again=self._noted)
        self._steps.note(self.topology_of(snapshot), snapshot)
        self.demand.note_allowed(plan.served, again=self._noted)
        if (learned := self.sources.monitor.limits).bounds:
            vital = self._arrays.loads.vital[snapshot.mode]
            if (plan.served[vital] < 1).any() and (self.off_timers.allowed[vital] == 1).all():
                learned.probe_now()
        self.off_timers.allow(snapshot.time_s, plan.served)
        surplus_mw = (
            sum(plan.source_mw.tolist())
            - snapshot.demand_mw.dot(plan.served)
            - sum(snapshot.fixed_mw.tolist())
        )
        self._noted, self._balanced = True, bool(abs(surplus_mw) < 100 * self._arrays.tolerance_mw)

    def _complete(
        self,
        time_s: float,
        mode: int,
        online: Flags,
        uncontrolled: Flags,
        source_mw: Floats,
        soc: Floats,
        demand_mw: Floats,
        alternate: Flags,
    ) -> Snapshot:
        """Adds the limits that follow from a state."""
        arrays, topology, vital_mw = (
            self._arrays,
            self.topologies.of(online, uncontrolled, alternate),
            self._vital_mw,
        )
        if self._has_vital:
            vital_mw = np.maximum(self._vital_now_mw(topology, mode, demand_mw), vital_mw * self._peak_decay)
        limits, sets = with_margins(arrays, topology, self.sources.limits(online)), arrays.generator_part
        # A rating binds at once, whatever the ramp.
        np.minimum(source_mw[sets], limits.generator_cap_mw, out=source_mw[sets], where=topology.movable)
        step_mw = self._steps.left_mw(topology, source_mw)
        tight = (
            self._live and sum(demand_mw.tolist() + self._fixed_mw.tolist()) > AMPLE * limits.generation_mw
        )
        stored_mj = arrays.stores.stored_mj(soc) * topology.storage_online
        low_mw, high_mw = setpoint_limits(arrays, topology, limits, source_mw, stored_mj, step_mw)
        if (learned := self.sources.monitor.limits).bounds and tight and self.off_timers.allowed.min() < 1:
            learned.press(low_mw, high_mw, source_mw)
        isochronous = topology.generator_online & self._readings.isochronous
        return Snapshot(
            time_s, mode, online, uncontrolled, limits, source_mw, low_mw, high_mw, soc, stored_mj, demand_mw,
            self._fixed_mw, self.off_timers.allowed, self._ceiling(time_s, mode, tight), self._untrusted,
            vital_mw, self._window_share, tripped=bool(np.count_nonzero(online < self._online)),
            step_mw=step_mw, isochronous=isochronous if np.count_nonzero(isochronous) else None,
            runaway=self.runaway, alternate=alternate,
        )  # fmt: skip

    def _reported_feeds(self) -> Flags:
        return self._readings.alternate[self._arrays.loads.two_fed]

    def _vital_now_mw(self, topology: Topology, mode: int, demand_mw: Floats) -> Floats:
        loads = self._arrays.loads
        return np.asarray(
            np.bincount(topology.load_bus, demand_mw * loads.vital[mode], self._arrays.bus_count), float
        )

    def _topology_now(self, now: Measurements) -> tuple[Topology, Flags]:
        """With the generators that take no orders."""
        sets = self._arrays.generator_part
        uncontrolled = (now.silent_sources | np.array(self._readings.manual, bool))[sets] & now.online[sets]
        return self.topologies.of(now.online, uncontrolled, self._reported_feeds()), uncontrolled

    def _believe_breakers(self, now: Measurements) -> None:
        """Changes `now` in place."""
        arrays, monitor = self._arrays, self.sources.monitor
        monitor.open_breakers(now)
        self.reads_open, lines = None, arrays.line_part
        if arrays.lines.ids and np.count_nonzero(opened := self._online[lines] > now.online[lines]):
            self.reads_open = contacts.keep_closed(arrays, self._readings, now, opened)
        if now.silent is not None:
            no_orders, feeds = np.zeros(len(arrays.generators.ids), bool), self._reported_feeds()
            topology_with = partial(self.topologies.of, uncontrolled=no_orders, alternate=feeds)
            silence.presume_closed(arrays, topology_with, now, monitor.unexplained.mw)

    def _dead_behind_closed_breakers(self, topology: Topology, now: Measurements) -> Flags | None:
        """Islands where nothing gives or draws, though something should: inverters can block with no trip."""
        least_mw = DEAD * self._arrays.total_mw
        dead = topology.total(topology.source_island, np.abs(now.source_mw)) < least_mw
        if not np.count_nonzero(dead := dead & ~topology.dark):
            return None
        dead &= topology.total(topology.load_island, np.abs(now.drawn_mw)) < least_mw
        dead &= topology.total(topology.load_island, self._planned_mw * self.off_timers.allowed) > least_mw
        return dead if dead.any() and now.silent is None else None

    def _estimate_demand(self, fed: Flags, now: Measurements, *, regular: bool) -> tuple[Floats, bool]:
        """Each load's demand, and whether one's meter is known to be wrong."""
        monitor, allowed, tracking = self.sources.monitor, self.off_timers.allowed, self._tracking
        self.demand.bring_forward(now, allowed, self._history, fed)
        balance_mw = sum(monitor.believed_mw(now.source_mw).tolist()) - sum(now.drawn_mw.tolist())
        planned_mw = self._planned_mw * allowed if regular and self._balanced and now.silent is None else None
        glitches, misread = self.load_meters.check(now, planned_mw, balance_mw, tracking.noise_share)
        return self.demand.update(now, tracking.periods, tracking.noise_share, glitches, fed), misread

    def _ceiling(self, time_s: float, mode: int, tight: bool) -> Floats:
        plain = self._plain[mode]
        ceiling = self.off_timers.ceiling(time_s, tight and plain)
        kept = self.demand.kept_shed(tight)
        if self.silent is not None:
            first = self._readings.first_load
            lately = time_s - np.array(self._readings.time_s[first:]) < SILENT_WAIT_S
            kept = kept | (self.silent[first:] & lately)
        return ceiling if kept is False else np.where(kept & plain, self.off_timers.allowed, ceiling)

    def _pick_up(self, time_s: float, mode: int, now: Measurements) -> None:
        """Joining a running ship, take loads that draw less than they ask for as just shed."""
        self._started, loads, drawn_mw = True, self._arrays.loads, now.drawn_mw
        self.sources.join()
        self._noted = False
        if time_s > 0 and math.isclose(now.source_mw.sum(), drawn_mw.sum(), rel_tol=0.1):
            telling = (now.asked_mw > LEAST_TELLING * loads.rated_mw) & ~loads.vital[mode]
            drawn = np.divide(drawn_mw, now.asked_mw, out=np.ones_like(drawn_mw), where=telling)
            generation_mw = limits_of(self._arrays, now.online).generation_mw
            if drawn_mw.sum() > BUSY * generation_mw:
                dark = np.isnan(now.asked_mw) & (drawn_mw < DARK * loads.rated_mw) & ~loads.vital[mode]
                dark &= drawn_mw.sum() + loads.rated_mw > generation_mw
                drawn[dark] = 0
                self.demand.assume(dark & (self.off_timers.allowed > 0), loads.rated_mw)
            self.off_timers.allow(
                time_s, np.minimum(loads.nearest_level(drawn.clip(0, 1)), self.off_timers.allowed)
            )
        self.demand.start_from(self.off_timers.allowed)

    def _note_drops(self, time_s: float, allowed: Floats) -> None:
        """The plant's pre-armed drops count as sheds."""
        if (allowed < self.off_timers.allowed).any():
            self.off_timers.allow(time_s, allowed)
        self.demand.note_allowed(allowed, again=False)
