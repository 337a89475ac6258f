"""Turns readings, some late and some missing, into a snapshot."""

import math
from typing import ClassVar

import numpy as np

from shipems_controller.estimation.breakers import Breakers
from shipems_controller.estimation.readings import Readings
from shipems_controller.memory import Remembering, Remembers
from shipems_controller.ship.forecast import Forecast, Trust
from shipems_controller.ship.limits import Limits, limits_of
from shipems_controller.ship.setpoint_limits import setpoint_limits
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Plan, Snapshot
from shipems_controller.ship.topology import Topologies
from shipems_protocol.arrays import Flags, Floats

# Under this fraction, a load's meter says too little about its demand.
LEAST_TELLING = 0.05
# With demand this far under generation, a load that chattered need not wait.
AMPLE = 0.97
# On joining a ship whose generators are this busy, a load that draws under this share of its rating,
# gives no demand and would not fit is taken to be shed, and to want its rating.
BUSY, DARK = 0.75, 0.01


class Estimator(Remembering):
    """docs/faults.md says what is assumed of a device that does not report."""

    REMEMBERS: ClassVar[Remembers] = {
        "breakers": "part",
        "_trust": "part",
        "_time_s": "whole",
        "_started": "whole",
        "_armed": "whole",
        "_online": "switched",
        "_held": "generators",
        "_told_mw": "sources",
        "_soc": "storage",
        "_demand_mw": "loads",
        "_planned_mw": "loads",
        "_allowed_before": "loads",
        "_window_share": "loads",
        "_vital_mw": "buses",
        "_silent": "devices",
    }

    def __init__(self, arrays: ShipArrays, readings: Readings, *, damp_chatter: bool) -> None:
        self._arrays, self._readings, self._damp_chatter = arrays, readings, damp_chatter
        self.topologies, self.breakers, self._trust = (
            Topologies(arrays),
            Breakers(arrays.loads),
            Trust(arrays),
        )
        self._silence_s = (arrays.control.silent_periods - 0.5) * arrays.period_s
        self._peak_decay = math.exp(-arrays.period_s / max(arrays.control.reserve_s, 1e-9))
        self._has_vital = bool(arrays.loads.vital.any())
        self._demand_mw = np.zeros(len(arrays.loads.ids))
        self._allowed_before = self.breakers.allowed
        self._vital_mw = np.zeros(arrays.bus_count)
        self._none_held = np.zeros(len(arrays.generators.ids), bool)
        # What the last command was made from, and what it asked.
        self._time_s = -math.inf
        self._online, self._held = np.zeros(readings.first_load, bool), self._none_held
        self._told_mw, self._soc = np.zeros(len(arrays.source_ids)), np.zeros(len(arrays.stores.ids))
        self._planned_mw, self._window_share = self._demand_mw, np.ones(len(arrays.loads.ids))
        self._fixed_mw = np.zeros(arrays.bus_count)
        self._limits: tuple[bytes, Limits] | None = None
        self._armed: dict[str, dict[str, float]] = {}
        self._started = False
        # The devices, in the readings' order, that were silent at the last snapshot; None if none was.
        self.silent: Flags | None = None

    @property
    def has_commanded(self) -> bool:
        return self._time_s > -math.inf

    @property
    def _silent(self) -> Flags:
        return np.zeros(len(self._readings.ids), bool) if self.silent is None else self.silent

    @_silent.setter
    def _silent(self, silent: Flags) -> None:
        self.silent = silent if silent.any() else None

    def snapshot(self, time_s: float, mode: int, forecast: Forecast | None) -> Snapshot:
        arrays, readings = self._arrays, self._readings
        mw, extra = np.array(readings.mw, float), np.array(readings.extra, float)
        online, held = np.array(readings.online), self._none_held
        source_mw, drawn_mw = mw[: arrays.storage_part.stop], mw[readings.first_load :]
        np.maximum(source_mw[arrays.generator_part], 0, out=source_mw[arrays.generator_part])
        soc, asked_mw = np.fmax(extra[arrays.storage_part], 0), extra[readings.first_load :]
        if not self._started:
            self._pick_up(time_s, mode, online, source_mw, drawn_mw, asked_mw)
        elif readings.switched:
            self._note_drops(time_s, online, drawn_mw)
        demand_mw = self._demand(drawn_mw, asked_mw)
        self.silent = None
        if min(readings.time_s) < time_s:
            held = self._fill_gaps(time_s, online, source_mw, soc, drawn_mw, demand_mw)
        trusted = self._trust.update(forecast, time_s, demand_mw)
        snapshot = self._complete(time_s, mode, online, held, source_mw, soc, demand_mw, trusted)
        self._vital_mw = snapshot.vital_mw
        return snapshot

    def next_snapshot(self, last: Snapshot, forecast: Forecast | None) -> Snapshot:
        """The ship a period after the last command, if it obeys and demand changes as forecast."""
        arrays = self._arrays
        time_s, demand_mw = last.time_s + arrays.period_s, last.demand_mw
        if forecast and None not in (rows := (forecast.row_at(last.time_s), forecast.row_at(time_s))):
            change_mw = forecast.demand_mw[rows[1]] - forecast.demand_mw[rows[0]]
            demand_mw = np.maximum(demand_mw + change_mw * last.trusted, 0)
        soc = arrays.stores.soc_after(last.soc, self._told_mw[arrays.storage_part], arrays.period_s)
        return self._complete(
            time_s, last.mode, last.online, last.held, self._told_mw, soc, demand_mw, last.trusted
        )

    def _complete(
        self,
        time_s: float,
        mode: int,
        online: Flags,
        held: Flags,
        source_mw: Floats,
        soc: Floats,
        demand_mw: Floats,
        trusted: Flags,
    ) -> Snapshot:
        """Adds the limits that follow from a state."""
        arrays, topology, vital_mw = self._arrays, self.topologies.of(online, held), self._vital_mw
        if self._has_vital:
            present_mw = np.bincount(arrays.loads.bus, demand_mw * arrays.loads.vital[mode], arrays.bus_count)
            vital_mw = np.maximum(present_mw, vital_mw * self._peak_decay)
        if self._limits is None or self._limits[0] != online.tobytes():
            self._limits = online.tobytes(), limits_of(arrays, online)
        limits = self._limits[1]
        tight = self._damp_chatter and demand_mw.sum() > AMPLE * limits.generation_mw
        ceiling = self.breakers.ceiling(time_s, tight and ~arrays.loads.vital[mode])
        if self.silent is not None:
            ceiling = np.where(self.silent[self._readings.first_load :], self.breakers.allowed, ceiling)
        stored_mj = arrays.stores.stored_mj(soc) * topology.storage_online
        low_mw, high_mw = setpoint_limits(arrays, topology, limits, source_mw, stored_mj)
        return Snapshot(
            time_s, mode, online, held, limits, source_mw, low_mw, high_mw, soc, stored_mj, demand_mw,
            self._fixed_mw, self.breakers.allowed, ceiling, trusted, vital_mw, self._window_share,
        )  # fmt: skip

    def blind_snapshot(self, mode: int) -> Snapshot:
        """The ship if it obeyed the last command, with storage ramping to 0 since its SoC is unknown."""
        stores, reach_mw = self._arrays.storage_part, self._arrays.stores.reach_mw
        untrusted = np.zeros(len(self._planned_mw), bool)
        snapshot = self._complete(
            self._time_s,
            mode,
            self._online,
            self._held,
            self._told_mw,
            self._soc,
            self._planned_mw,
            untrusted,
        )
        storage_mw = self._told_mw[stores]
        snapshot.low_mw[stores] = snapshot.high_mw[stores] = storage_mw - storage_mw.clip(-reach_mw, reach_mw)
        return snapshot._replace(ceiling=self.breakers.allowed)

    def commit(self, snapshot: Snapshot, plan: Plan, armed: dict[str, dict[str, float]]) -> None:
        """Note the command that was sent."""
        self._time_s, self._online, self._held = snapshot.time_s, snapshot.online, snapshot.held
        self._soc, self._planned_mw, self._told_mw = snapshot.soc, snapshot.demand_mw, plan.source_mw
        self._armed, self._allowed_before = armed, self.breakers.allowed
        if plan.window_share is not None:
            self._window_share = plan.window_share
        self.breakers.allow(snapshot.time_s, plan.served)

    def _pick_up(
        self, time_s: float, mode: int, online: Flags, source_mw: Floats, drawn_mw: Floats, asked_mw: Floats
    ) -> None:
        """Joining a running ship, take loads that draw less than they ask for as just shed."""
        self._started, loads = True, self._arrays.loads
        if time_s > 0 and math.isclose(source_mw.sum(), drawn_mw.sum(), rel_tol=0.1):
            telling = (asked_mw > LEAST_TELLING * loads.rated_mw) & ~loads.vital[mode]
            drawn = np.divide(drawn_mw, asked_mw, out=np.ones_like(drawn_mw), where=telling)
            generation_mw = limits_of(self._arrays, online).generation_mw
            if drawn_mw.sum() > BUSY * generation_mw:
                dark = np.isnan(asked_mw) & (drawn_mw < DARK * loads.rated_mw) & ~loads.vital[mode]
                dark &= drawn_mw.sum() + loads.rated_mw > generation_mw
                drawn[dark], self._demand_mw[dark] = 0, loads.rated_mw[dark]
            self.breakers.allow(time_s, loads.nearest_level(drawn.clip(0, 1)))

    def _note_drops(self, time_s: float, online: Flags, drawn_mw: Floats) -> None:
        """Where the meters show that the plant has made its pre-armed drops, they count as sheds."""
        allowed = self.breakers.allowed.copy()
        for generator in np.flatnonzero(~online[self._arrays.generator_part]):
            for name, fraction in self._armed.get(self._arrays.generators.ids[generator], {}).items():
                if (at := self._arrays.loads.place.get(name)) is None:
                    continue
                if drawn_mw[at] < self._demand_mw[at] * (fraction + self.breakers.allowed[at]) / 2:
                    allowed[at] = min(allowed[at], fraction)
        self.breakers.allow(time_s, allowed)

    def _demand(self, drawn_mw: Floats, asked_mw: Floats) -> Floats:
        """Demand as reported or, failing that, moved only as far as the meter proves that it has."""
        unreported = np.isnan(asked_mw)
        if unreported.any():
            # A meter may still show the fraction before the last.
            fractions = np.array([self.breakers.allowed, self._allowed_before])
            least, most = fractions.min(0), fractions.max(0)
            low_mw = np.where(most > LEAST_TELLING, drawn_mw / np.maximum(most, LEAST_TELLING), 0)
            high_mw = np.where(least > LEAST_TELLING, drawn_mw / np.maximum(least, LEAST_TELLING), np.inf)
            asked_mw = np.where(unreported, np.clip(self._demand_mw, low_mw, high_mw), asked_mw)
        self._demand_mw = np.maximum(asked_mw, 0)
        return self._demand_mw.copy()

    def _fill_gaps(
        self,
        time_s: float,
        online: Flags,
        source_mw: Floats,
        soc: Floats,
        drawn_mw: Floats,
        demand_mw: Floats,
    ) -> Flags:
        """Put assumptions in place of old readings, and return the generators to hold."""
        arrays, generators, stores = self._arrays, self._arrays.generator_part, self._arrays.storage_part
        age_s = time_s - np.array(self._readings.time_s)
        silent = age_s > self._silence_s
        if self.has_commanded:
            late = (age_s > arrays.period_s / 2)[: stores.stop] & online[: stores.stop]
            source_mw[late] = self._told_mw[late]
            elapsed_s = min(max(time_s - self._time_s, 0), self._silence_s)
            soc[late[stores]] = arrays.stores.soc_after(self._soc, self._told_mw[stores], elapsed_s)[
                late[stores]
            ]
        if not silent.any():
            return self._none_held
        self.silent, silent_loads = silent, silent[self._readings.first_load :]
        online[stores] &= ~silent[stores]
        source_mw[stores] *= online[stores]
        held: Flags = silent[generators] & online[generators]
        allowed = self.breakers.allowed
        unexplained_mw = source_mw.sum() - np.where(silent_loads, demand_mw * allowed, drawn_mw).sum()
        if held.any():
            # Counted on only as far as the other meters show that it is there.
            held_mw = max(source_mw[generators][held].sum(), arrays.tolerance_mw)
            source_mw[generators][held] *= np.clip(1 - unexplained_mw / held_mw, 0, 1)
        elif not silent[: stores.stop].any() and unexplained_mw > 0:
            spare_mw = np.maximum(arrays.loads.rated_mw - demand_mw, 0) * silent_loads
            demand_mw += spare_mw * min(unexplained_mw / max(spare_mw @ allowed, arrays.tolerance_mw), 1)
        return held
