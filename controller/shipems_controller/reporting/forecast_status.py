"""For the operator: how well the forecast has been doing, and what stored energy is being kept for."""

import numpy as np

from shipems_controller.dispatch.decision import Decision
from shipems_controller.forecast.corrector import ForecastCorrector
from shipems_controller.forecast.shortages import at_risk
from shipems_controller.ship.prices import Prices
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_protocol.arrays import Flags, Floats
from shipems_protocol.bus.status import ForecastStatus, Keeping, Status

MOST_NAMED = 3
# Below this doubt, it is the forecast more than the price that holds energy back.
BELIEVED = 0.5


class ForecastReport:
    def __init__(self, arrays: ShipArrays, corrector: ForecastCorrector) -> None:
        self._arrays, self._corrector = arrays, corrector
        self._prices = Prices(arrays, arrays.control.horizon_steps)

    def add_to(self, status: Status, decision: Decision) -> None:
        if self._corrector.fit.looks and status["has_forecast"] and not status["stale"]:
            status["forecast"] = self._forecast(decision.snapshot)
        shed = np.array([load["reason"] == "energy" for load in status["loads"].values()])
        if shed.any() and (keeping := self._keeping(decision, shed)):
            status["keeping"] = keeping

    def _forecast(self, snapshot: Snapshot) -> ForecastStatus:
        fit, rated_mw = self._corrector.fit, self._arrays.loads.rated_mw
        weights = rated_mw * snapshot.trusted if snapshot.trusted.any() else rated_mw
        scale, belief = float(np.average(fit.scale, weights=weights)), 1 - snapshot.doubt
        faults = []
        if abs(fit.delay_s) >= 1:
            faults.append(f"{abs(fit.delay_s):.0f} s {'early' if fit.delay_s > 0 else 'late'}")
        if abs(1 / scale - 1) >= 0.01:
            faults.append(f"{abs(1 / scale - 1):.0%} {'high' if scale < 1 else 'low'}")
        corrected = f"{' and '.join(faults)}; once corrected, " * bool(faults)
        text = (
            f"{corrected}off by {fit.error:.0%} of demand, and {belief:.0%} believed"
            if belief
            else f"off by {fit.error:.0%} of demand at best, and set aside"
        )
        return ForecastStatus(delay_s=fit.delay_s, scale=scale, error=fit.error, belief=belief, text=text)

    def _keeping(self, decision: Decision, shed: Flags) -> Keeping | None:
        """In the island that sheds most. None if its storage is simply spent."""
        arrays, snapshot, topology, plan = self._arrays, decision.snapshot, decision.topology, decision.plan
        island = int(
            topology.total(topology.load_island, snapshot.demand_mw * (1 - plan.served) * shed).argmax()
        )
        here = topology.load_island == island
        supply_mw = float(
            snapshot.limits.generator_cap_mw[topology.generator_island == island].sum()
            - snapshot.fixed_mw[topology.bus_island == island].sum()
        )
        short_mw = float(snapshot.demand_mw @ here) - supply_mw
        kept_mj = snapshot.stored_mj - plan.source_mw[arrays.storage_part] * arrays.period_s
        if (
            kept_mj[topology.storage_island == island].sum()
            <= max(short_mw, arrays.tolerance_mw) * arrays.period_s
        ):
            return None
        shortages, in_s = self._corrector.shortages, None
        if snapshot.doubt < BELIEVED and (coming := self._forecast_shortage(snapshot, here, supply_mw)):
            in_s, peak_mw = coming
            why = (
                f"in a shortage that is forecast in {in_s:.0f} s"
                if in_s
                else "through the shortage as forecast"
            )
        else:
            peak_mw = shortages.peak_mw if shortages and shortages.feared else snapshot.demand_mw
            why = "in case the shortage lasts" if short_mw > 0 else "in case the shortage returns"
        worth = at_risk(self._prices, snapshot.mode, peak_mw * here, supply_mw) * (plan.served > 0)
        stake = worth * peak_mw
        places = [at for at in np.argsort(-stake, kind="stable")[:MOST_NAMED] if stake[at] > stake.max() / 4]
        if not places:
            return None
        names = [arrays.loads.ids[at] for at in sorted(places)]
        return Keeping(
            loads=names, in_s=in_s, text=f"Stored energy is being kept for {', '.join(names)}, {why}"
        )

    def _forecast_shortage(
        self, snapshot: Snapshot, here: Flags, supply_mw: float
    ) -> tuple[float, Floats] | None:
        """How soon the next one begins, and demand at the worst moment in view."""
        forecast, control = snapshot.corrected(self._corrector.forecast), self._arrays.control
        if forecast is None or (row := forecast.row_at(snapshot.time_s)) is None:
            return None
        view_s = max(control.lookahead_s, control.horizon_steps * control.period_s)
        rows_mw = forecast.demand_mw[row : row + 1 + int(view_s / forecast.period_s)]
        total_mw = rows_mw @ (snapshot.trusted & here) + snapshot.demand_mw @ (~snapshot.trusted & here)
        if total_mw.max() <= supply_mw:
            return None
        peak_mw = np.where(snapshot.trusted, rows_mw[total_mw.argmax()], snapshot.demand_mw)
        return float((total_mw > supply_mw).argmax() * forecast.period_s), peak_mw
