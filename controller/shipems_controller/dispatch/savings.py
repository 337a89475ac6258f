"""The fuel that other sets would have burnt for the same load, against what the running ones did."""

from typing import ClassVar

import numpy as np

from shipems_controller.dispatch.decision import Decision
from shipems_controller.memory import Remembering, Remembers
from shipems_controller.scheduling.fleet import Fleet
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.arrays import Flags, Floats

# A change of sets that takes longer to repay its starts is not worth a person's while.
PAYBACK_S = 1800.0


class Savings(Remembering):
    """What those sets could not give is borrowed from storage, while it lasts, and paid for in fuel."""

    REMEMBERS: ClassVar[Remembers] = {
        "saved_kg": ("_saved_kg", "generators"),
        "watched_s": ("watched_s", "whole"),
        "owed_mj": ("_owed_mj", "whole"),
    }

    def __init__(self, arrays: ShipArrays, fleet: Fleet | None) -> None:
        self._arrays, self._units = arrays, arrays.ship.generators
        # With no curve, a figure would be an invention.
        self._fleet = fleet if all(unit.fuel or not unit.burns_fuel for unit in self._units) else None
        self._round_trip = float(np.mean(arrays.stores.efficiency**2)) if arrays.stores.ids else 1.0
        self._start_kg = np.array([unit.start_kg for unit in self._units], float)
        self._saved_kg = np.zeros(len(self._units))
        self.watched_s = self._owed_mj = 0.0
        # Storage would have run out, so the sets would be running as they are until it was charged.
        self._repaying = False
        # The sets on the bus at the last step: really, and had the advice been followed.
        self._last: tuple[Flags, Flags] | None = None

    def by_fuel(self) -> dict[str, float]:
        return self._by_fuel(self._saved_kg) if self._fleet else {}

    def rate(self, decision: Decision, lineup: Flags, of: int) -> tuple[float, float]:
        """The kg/h that this lineup would save of one set's kind of fuel, and the MW from storage."""
        saved_kg_s, borrowed_mw = self._compare(decision, lineup)
        return 3600 * self._by_fuel(saved_kg_s).get(self._units[of].fuel_type, 0.0), borrowed_mw

    def gains(self, decision: Decision, lineup: Flags, *, begun: bool) -> bool:
        """Whether this lineup burns less of some fuel now. With no curves, it is taken on trust.

        Unless it has `begun`, it must also repay a start of each set that it switches, in or back in.
        """
        if self._fleet is None:
            return True
        switched = (lineup != decision.topology.generator_online) & (not begun)
        start_kg = self._fleet.start_kg / self._fleet.worth
        saved_kg = self._compare(decision, lineup)[0] * PAYBACK_S - start_kg * switched
        return any(kg > 0 for kg in self._by_fuel(saved_kg).values())

    def add(self, decision: Decision, lineup: Flags, passed_s: float) -> None:
        self.watched_s += passed_s
        if self._fleet is None:
            return
        snapshot, online = decision.snapshot, decision.topology.generator_online
        self._repaying = self._owed_mj > (0 if self._repaying else float(snapshot.stored_mj.sum()))
        lineup = online if self._repaying else lineup
        saved_kg_s, borrowed_mw = self._compare(decision, lineup)
        spare_mw = snapshot.limits.generator_cap_mw @ lineup - snapshot.source_mw[: len(online)].sum()
        repaid_mw = 0.0 if borrowed_mw else min(max(spare_mw, 0.0), snapshot.limits.charge_mw.sum())
        self._owed_mj = max(self._owed_mj + (borrowed_mw / self._round_trip - repaid_mw) * passed_s, 0.0)
        self._saved_kg += saved_kg_s * passed_s
        if self._last:
            self._saved_kg += self._start_kg * (1.0 * (online > self._last[0]) - (lineup > self._last[1]))
        self._last = online, lineup

    def _by_fuel(self, by_set: Floats) -> dict[str, float]:
        totals: dict[str, float] = {}
        for unit, value in zip(self._units, by_set.tolist(), strict=True):
            if unit.burns_fuel:
                totals[unit.fuel_type] = totals.get(unit.fuel_type, 0.0) + value
        return totals

    def _compare(self, decision: Decision, lineup: Flags) -> tuple[Floats, float]:
        """Each set's kg/s less what it would burn, and the MW borrowed. Only islands that differ count."""
        topology, fleet, saved_kg_s, borrowed_mw = decision.topology, self._fleet, np.zeros(len(lineup)), 0.0
        online, given_mw = topology.generator_online, decision.snapshot.source_mw[: len(lineup)]
        for island in set(topology.generator_island[online != lineup].tolist()) if fleet else ():
            assert fleet is not None
            here = topology.generator_island == island
            cap_mw = np.where(
                online, decision.snapshot.limits.generator_cap_mw, self._arrays.generators.cap_mw
            )
            merit_mw = np.minimum(fleet.merit_mw, cap_mw) * (lineup & here)
            total_mw, load_mw = merit_mw.sum(1), float(given_mw @ here)
            for at in np.flatnonzero(here).tolist():
                mw = np.array([given_mw[at], np.interp(load_mw, total_mw, merit_mw[:, at])])
                saved_kg_s[at] = fleet.burn_kg_s(at, mw) @ [1.0 * online[at], -1.0 * lineup[at]]
            # The most frugal engine there would have to make it again, and the losses both ways.
            lacking_mw = max(load_mw - total_mw[-1], 0.0)
            payer = int(np.where(here & ~fleet.shore, fleet.best_kg_mj, np.inf).argmin())
            saved_kg_s[payer] -= lacking_mw * fleet.best_kg_mj[payer] / self._round_trip
            borrowed_mw += lacking_mw
        return saved_kg_s / fleet.worth if fleet else saved_kg_s, borrowed_mw
