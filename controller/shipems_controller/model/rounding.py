"""Makes the first step exactly integer, by a short branch and bound on the warm LP."""

import numpy as np

from shipems_controller.model.dispatch import Dispatch
from shipems_controller.model.solver import Solution, WarmSolver
from shipems_controller.ship.merit_order import fill_in_order
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import PlanError, Snapshot
from shipems_protocol.arrays import Floats

# Solves to spend, divided by the number of stepped loads: a small ship's search runs to its end.
SEARCH_EFFORT = 200
LEAST_SOLVES = 3
# The search stops within this share of one step's weighted demand from the bound.
GOOD_ENOUGH = 1e-5


class Rounding:
    """The search for one step. It leaves the bounds of `served` changed."""

    def __init__(self, arrays: ShipArrays, solver: WarmSolver, first: Dispatch, snapshot: Snapshot) -> None:
        self._arrays, self._solver = arrays, solver
        self._served, self._shortfall, self._surplus = first.served, first.shortfall, first.surplus
        self._step_mw = snapshot.demand_mw * arrays.loads.step_fraction
        self._vital, self._bus = arrays.loads.vital[snapshot.mode], arrays.loads.bus_on(snapshot.alternate)

    def integer_solution(self, relaxed: Solution, step_value: float) -> Solution:
        if self._fractional(relaxed) is None:
            return relaxed
        self._wanted_mw = self._served.upper[0].copy()
        self._margin = GOOD_ENOUGH * step_value
        vital_mw, tolerance_mw = self._wanted_mw * self._vital, self._arrays.tolerance_mw
        # If all vital loads fit, none is shed to spare a surplus. A shortfall is worse than either.
        fit = vital_mw.any() and (self._served.of(relaxed.values)[0] >= vital_mw - 1e-2 * tolerance_mw).all()
        if fit and (best := self._best_keeping(vital_mw, relaxed)):
            return best
        best = self._best_keeping(np.zeros_like(vital_mw), relaxed)
        if best is None:
            raise PlanError("no whole steps of the loads fit the model")
        return best

    def _best_keeping(self, kept_mw: Floats, relaxed: Solution) -> Solution | None:
        self._solves_left = max(LEAST_SOLVES, SEARCH_EFFORT // int(self._arrays.loads.stepped.sum()))
        self._best: Solution | None = None
        self._tried: set[bytes] = set()
        self._kept_mw = kept_mw
        self._search(kept_mw, self._wanted_mw, relaxed)
        return self._best

    def _fractional(self, solution: Solution) -> int | None:
        """The load that is furthest, in MW, from a whole step; None if all are on one."""
        served_mw = self._served.of(solution.values)[0]
        levels = np.rint(served_mw / np.maximum(self._step_mw, 1e-300))
        off_mw = np.abs(served_mw - levels * self._step_mw) * self._arrays.loads.stepped
        load = int(off_mw.argmax())
        return load if off_mw[load] > 1e-2 * self._arrays.tolerance_mw else None

    def _solve(self, low_mw: Floats, high_mw: Floats) -> Solution | None:
        self._solves_left -= 1
        self._served.lower[0], self._served.upper[0] = np.minimum(low_mw, high_mw), high_mw
        return self._solver.solve()

    def _promises(self, solution: Solution) -> bool:
        return self._best is None or solution.objective > self._best.objective + self._margin

    def _offer(self, found: Solution) -> None:
        """Keep the better one. A large step may outweigh a small shortfall, but must not buy it."""
        short_mw = self._shortfall.of(found.values)[0].sum()
        if self._kept_mw.any() and short_mw > self._arrays.tolerance_mw:
            return
        if self._best is None:
            self._best = found
            return
        added_mw = short_mw - sum(
            slack.of(self._best.values)[0].sum() for slack in (self._shortfall, self._surplus)
        )
        if found.objective > self._best.objective and added_mw <= self._arrays.tolerance_mw:
            self._best = found

    def _search(self, low_mw: Floats, high_mw: Floats, node: Solution) -> None:
        served_mw, load = self._served.of(node.values)[0], self._fractional(node)
        if load is None:
            self._offer(node)
        self._try_merit_order(served_mw)
        if load is None:
            return
        below_mw = served_mw[load] // self._step_mw[load] * self._step_mw[load]
        raised_mw, lowered_mw = low_mw.copy(), high_mw.copy()
        raised_mw[load], lowered_mw[load] = below_mw + self._step_mw[load], below_mw
        # Up first: the merit order has just tried down.
        for bounds in ((raised_mw, high_mw), (low_mw, lowered_mw)):
            if self._solves_left > 0 and self._promises(node):
                child = self._solve(*bounds)
                if child and self._promises(child):
                    self._search(*bounds, child)

    def _try_merit_order(self, served_mw: Floats) -> None:
        """Give each bus the same power in whole steps, best loads first, and solve for the rest."""
        loads, whole_mw = self._arrays.loads, np.zeros_like(served_mw)
        order = np.argsort(-self._served.gain[0], kind="stable")
        for bus, budget_mw in enumerate(np.bincount(self._bus, np.maximum(served_mw, 0))):
            here = order[self._bus[order] == bus]
            whole_mw[here] = fill_in_order(
                budget_mw + 1e-3 * self._arrays.tolerance_mw, here, self._wanted_mw, self._step_mw
            )
        whole_mw *= loads.stepped
        unchanged = np.abs(whole_mw - served_mw * loads.stepped).max() <= 1e-2 * self._arrays.tolerance_mw
        if unchanged or whole_mw.tobytes() in self._tried:
            return
        self._tried.add(whole_mw.tobytes())
        found = self._solve(
            np.maximum(whole_mw, self._kept_mw), np.where(loads.stepped, whole_mw, self._wanted_mw)
        )
        if found:
            self._offer(found)
