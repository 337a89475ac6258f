"""Where each source stands and what it can give, from what it says and what it has been seen to do."""

import math
from typing import ClassVar, Literal

import numpy as np

from shipems_controller.estimation.meters.frequency import Frequency
from shipems_controller.estimation.sources.apparent_power import ApparentPower
from shipems_controller.estimation.sources.charge import Charge
from shipems_controller.estimation.sources.learned_limits import CEILING, FLOOR
from shipems_controller.estimation.sources.monitor import DiagnosisInput, SourceMonitor
from shipems_controller.intake.readings import Readings
from shipems_controller.memory import Remembering, Remembers
from shipems_controller.ship.limits import Limits, limits_of
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Flags, Floats

LimitCause = Literal["manual", "learned", "reported"]


class Sources(Remembering):
    REMEMBERS: ClassVar[Remembers] = {
        "obedience": ("monitor", "part"),
        "charge": ("charge", "part"),
        "apparent_power": ("_apparent", "part"),
        "power_mw": ("power_mw", "sources"),
        "read_mw": ("_read_mw", "sources"),
        "start_mw": ("_start_mw", "sources"),
        "ordered": ("_ordered", "sources"),
        "manual": ("manual", "sources"),
        "pinned": ("pinned", "sources"),
        "immovable": ("immovable", "sources"),
        "manual_mw": ("_manual_mw", "sources"),
        "least_mw": ("least_mw", "sources"),
        "most_mw": ("most_mw", "sources"),
    }

    def __init__(self, arrays: ShipArrays, readings: Readings, frequency: Frequency) -> None:
        self._arrays, self._readings, count = arrays, readings, len(arrays.source_ids)
        self.monitor, self.charge, self._apparent = (
            SourceMonitor(arrays, readings, frequency),
            Charge(arrays),
            ApparentPower(arrays),
        )
        self._cap_mw: list[float] = arrays.generators.cap_mw.tolist()
        self._is_storage = np.arange(count) >= arrays.storage_part.start
        # The power that each is believed to give.
        self.power_mw, self._read_mw, self._manual_mw, self._start_mw = np.zeros((4, count))
        # Storage is `pinned` when it cannot be brought to 0. It is then a fixed power, and no source.
        self._ordered, self.manual, self.pinned = np.zeros((3, count), bool)
        # In manual, it was left more load and stood still.
        self.immovable = np.zeros(count, bool)
        # What each is known to be limited to, in service or not.
        self.least_mw, self.most_mw = np.full(count, -np.inf), np.full(count, np.inf)
        self._limits: tuple[bytes, Limits] | None = None

    @property
    def told_mw(self) -> Floats:
        return np.asarray(self.monitor.tracking.told_mw[0])

    def standby_mw(self) -> Floats:
        """The most that each generator could give once on the bus. A stopped one may report 0."""
        limits = zip(
            self._readings.most_mw,
            self.monitor.limits.in_force_mw(CEILING).tolist(),
            self._cap_mw,
            strict=False,
        )
        return np.array(
            [min(said_mw or math.inf, max(seen_mw, 0.0), cap_mw) for said_mw, seen_mw, cap_mw in limits]
        )

    def join(self) -> None:
        """Someone else has had the plant until now."""
        self._ordered = np.zeros_like(self._ordered)

    def update(self, given: DiagnosisInput) -> Floats:
        """Returns the power from which each ramp starts: the last setpoint, for a source that follows it."""
        arrays, monitor, stores = self._arrays, self.monitor, self._arrays.storage_part
        now = given.now
        online, read_mw = now.online[: stores.stop], now.source_mw
        was_manual, self.manual = self.manual, np.array(self._readings.manual) & online
        ordered = online & ~(self.manual | self.pinned | now.silent_sources)
        joining = ordered & ~self._ordered
        new = joining | ~online
        if np.count_nonzero(restarting := new | (self.manual > was_manual)):
            monitor.tracking.restart(restarting, read_mw)
            np.copyto(monitor.governors.aim_mw, read_mw, where=joining)
        obeyed = self._readings.obeyed
        astray = monitor.judge(given, ordered, self._room_mw) if obeyed else monitor.watch(given, ordered)
        if np.count_nonzero(monitor.reads_closed):
            now.online &= ~monitor.reads_closed
        self._read_mw, self._ordered = read_mw, ordered
        self.power_mw = np.where(ordered & obeyed, monitor.believed_mw(read_mw), read_mw) * online
        self._find_limits(given.topology)
        if len(now.soc):
            afresh = new[stores] | (given.elapsed_s > 2 * arrays.control.silent_periods * arrays.period_s)
            self.charge.update(now.soc, self.power_mw[stores], min(given.elapsed_s, 1e9), afresh)
        start_mw = np.where(ordered & ~astray, self.told_mw, self.power_mw)
        if obeyed and np.count_nonzero(sharing := monitor.governors.isochronous):
            start_mw = np.where(sharing, self.power_mw, start_mw)
            free = ordered & np.isinf(monitor.limits.ages_s()).all(0)
            start_mw = monitor.governors.shared_mw(given.topology, start_mw, self.told_mw, free)
        # A limit binds at once, whatever the ramp.
        np.copyto(start_mw, np.minimum(np.maximum(start_mw, self.least_mw), self.most_mw), where=~self.manual)
        start_mw[arrays.generator_part] = np.maximum(start_mw[arrays.generator_part], 0.0)
        self._start_mw = start_mw * online
        return self._start_mw.copy()

    def setpoints_mw(self, planned_mw: Floats) -> list[float]:
        """Storage in manual is told what it gives, so that it comes back with no bump."""
        setpoints_mw: list[float] = planned_mw.tolist()
        if any(self._readings.manual):
            setpoints_mw = np.where(self.manual & self._is_storage, self.power_mw, planned_mw).tolist()
        return setpoints_mw

    def note_told(self, told_mw: Floats, *, again: bool) -> None:
        tracking = self.monitor.tracking
        if again:
            tracking.told_mw[0] = told_mw
        else:
            tracking.note(
                self._read_mw,
                np.where(self._ordered, self.power_mw, tracking.told_mw[0]),
                self.monitor.governors.aim_mw,
                self._start_mw,
                told_mw,
            )

    def fixed_mw(self) -> Floats:
        """At each bus: the unexplained load, less the power of storage that takes no orders."""
        arrays, unexplained_mw = self._arrays, self.monitor.unexplained.mw
        if not np.count_nonzero(unmoved := self._is_storage & (self.manual | self.pinned)):
            return unexplained_mw
        stores, soc, power_mw = arrays.stores, self.charge.soc, self.power_mw * unmoved
        # It is taken to stop at its SoC limit, unless it has shown that it goes past.
        inside = (soc >= stores.soc_min - 1e-9) & (soc <= stores.soc_max + 1e-9)
        most_mw = (soc - stores.soc_min) * stores.capacity_mj * stores.efficiency / arrays.period_s
        least_mw = (soc - stores.soc_max) * stores.capacity_mj / stores.efficiency / arrays.period_s
        storage_mw = power_mw[arrays.storage_part]
        np.copyto(storage_mw, storage_mw.clip(least_mw, most_mw), where=inside)
        return unexplained_mw - np.bincount(arrays.source_bus, power_mw, arrays.bus_count)

    def limits(self, online: Flags) -> Limits:
        key = online.tobytes() + self.least_mw.tobytes() + self.most_mw.tobytes()
        if self._limits is None or self._limits[0] != key:
            self._limits = key, limits_of(self._arrays, online, self.least_mw, self.most_mw)
        return self._limits[1]

    def limit_causes(self) -> dict[int, LimitCause]:
        """Why each source that is held to less than its ratings is."""
        learned = self.monitor.limits
        lowered = (self.most_mw < learned.rated_mw[CEILING]) | (
            self._is_storage & (-self.least_mw < learned.rated_mw[FLOOR])
        )
        causes: dict[int, LimitCause] = dict.fromkeys(np.flatnonzero(lowered).tolist(), "reported")
        causes.update((source, "learned") for source, _ in learned.bounds)
        causes.update((source, "manual") for source in np.flatnonzero(self.manual).tolist())
        return causes

    def _room_mw(self) -> Floats:
        """The most that each source could give, and take, until a late reading has come."""
        arrays, stores, tracking = self._arrays, self._arrays.stores, self.monitor.tracking
        stored_mj, span_s = stores.stored_mj(self.charge.soc), (tracking.periods + 1) * arrays.period_s
        out_mw = np.minimum(stores.max_mw, stored_mj * stores.efficiency / span_s)
        in_mw = np.minimum(stores.max_charge_mw, np.maximum(stores.span_mj - stored_mj, 0) / span_s)
        room_mw = np.array(
            [
                np.concatenate([arrays.generators.max_mw, out_mw]),
                np.concatenate([0 * arrays.generators.max_mw, in_mw]),
            ]
        )
        return np.asarray(np.minimum(room_mw, [self.most_mw, -self.least_mw]) + arrays.tolerance_mw)

    def _find_limits(self, topology: Topology) -> None:
        readings, learned, tracking = self._readings, self.monitor.limits, self.monitor.tracking
        least_mw, most_mw = -np.array(readings.most_charge_mw), np.array(readings.most_mw)
        for at in self._apparent.most_mva:
            mvar = math.nan if self.monitor.bad_meter[at] else readings.mvar[at]
            most_mw[at] = min(most_mw[at], self._apparent.most_mw(at, float(self.power_mw[at]), mvar))
        if learned.bounds:
            # Pinned storage is told 0. It is ours again once it goes there, or moves at all.
            for (source, side), bound in list(learned.bounds.items()):
                power_mw, tolerance_mw = self.power_mw[source], tracking.tolerance_mw[source]
                if self.manual[source] or (
                    self.pinned[source] and abs(power_mw) <= tracking.slack_mw[source]
                ):
                    learned.forget(source)
                elif (
                    self.pinned[source]
                    and bound.seen_mw < 0
                    and abs(power_mw - side * bound.seen_mw) > 3 * tolerance_mw
                ):
                    self.monitor.note_false_alarm(source)
            floor_mw, ceiling_mw = learned.in_force_mw(FLOOR), learned.in_force_mw(CEILING)
            self.pinned = self._is_storage & (np.maximum(floor_mw, -ceiling_mw) > tracking.slack_mw)
            most_mw = np.minimum(most_mw, np.maximum(ceiling_mw - learned.margins_mw(topology), 0))
            least_mw = np.minimum(
                np.maximum(least_mw, np.where(self._is_storage, np.minimum(floor_mw, 0), floor_mw)), most_mw
            )
        elif np.count_nonzero(self.pinned):
            self.pinned = np.zeros_like(self.pinned)
        if np.count_nonzero(unmoved := self.manual | self.pinned):
            # Moved only now and then, since each change of limits costs a new plan.
            moved = np.abs(self.power_mw - self._manual_mw) > tracking.slack_mw / 2
            short = tracking.departure_mw(self.power_mw) < -tracking.tolerance_mw
            self.immovable = (self.immovable | short) & self.manual & ~moved
            self._manual_mw = (
                np.where(moved, np.maximum(self.power_mw, 0), self._manual_mw) * ~self._is_storage
            )
            least_mw, most_mw = (np.where(unmoved, self._manual_mw, mw) for mw in (least_mw, most_mw))
        else:
            self.immovable = unmoved
        self.least_mw, self.most_mw = least_mw, most_mw
