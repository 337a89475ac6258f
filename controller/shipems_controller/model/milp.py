"""Solves a plan in which every step is integer."""

import time
from typing import NamedTuple

import highspy
import numpy as np

from shipems_controller.model.program import Block, Program
from shipems_controller.model.solver import SCALED_TOTAL, check, load, run
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import PlanError
from shipems_protocol.arrays import Floats, Integers

_INTEGER = highspy.HighsVarType.kInteger.value


class IntegerSolution(NamedTuple):
    values: Floats
    # Indexed by the columns that `require_levels` returns.
    integers: Floats
    # The objective, and the most that any solution could reach.
    objective: float
    bound: float


class Milp:
    """A new HiGHS object for each problem: an aged one silently loses its start."""

    def __init__(
        self, arrays: ShipArrays, program: Program, time_limit_s: float, absolute_gap: float
    ) -> None:
        self._arrays, self._program, self._scale = arrays, program, SCALED_TOTAL / arrays.total_mw
        self._deadline_s, self._gap = time.monotonic() + time_limit_s, absolute_gap
        options = {
            "output_flag": False,
            "threads": 1,
            "mip_rel_gap": 0.0,
            # A good start is given, so looking for any feasible one is wasted.
            "mip_heuristic_run_feasibility_jump": False,
            "mip_abs_gap": absolute_gap * self._scale,
        }
        self._highs = load(program, self._scale, options)
        self._integers = np.zeros(0, np.int32)

    def _add_integers(self, upper: Floats) -> Integers:
        columns = self._highs.getNumCol() + np.arange(len(upper))
        check(self._highs.addVars(len(upper), np.zeros(len(upper)), upper))
        self._integers = np.append(self._integers, columns).astype(np.int32)
        return columns

    def _tie(
        self, powers: Integers, integers: Integers, step_mw: Floats, low_mw: Floats, high_mw: Floats
    ) -> None:
        """Rows that hold power − step·integer between low and high."""
        count, scale = len(powers), self._scale
        columns = np.column_stack([powers, integers]).ravel().astype(np.int32)
        values = np.column_stack([np.ones(count), -step_mw * scale]).ravel()
        starts = 2 * np.arange(count, dtype=np.int32)
        check(self._highs.addRows(count, low_mw * scale, high_mw * scale, 2 * count, starts, columns, values))

    def require_levels(self, served: Block, demand_mw: Floats, spell: Integers) -> tuple[Integers, Integers]:
        """Put stepped loads on their steps. Steps with the same `spell` share one level.

        Returns, as steps by stepped loads, each level's column, and those loads.
        """
        loads = self._arrays.loads
        stepped = np.flatnonzero(loads.stepped)
        spells, of_step = np.unique(
            spell[:, stepped] * len(stepped) + np.arange(len(stepped)), return_inverse=True
        )
        levels = self._add_integers(loads.steps[stepped][spells % max(len(stepped), 1)])[of_step.ravel()]
        step_mw = (demand_mw * loads.step_fraction)[:, stepped].ravel()
        self._tie(served.index[:, stepped].ravel(), levels, step_mw, 0 * step_mw, 0 * step_mw)
        return levels.reshape(len(demand_mw), -1), stepped

    def require_one_way(self, discharge: Block, charge: Block) -> None:
        """Keep each lossy unit from charging and discharging at once."""
        lossy = self._arrays.stores.efficiency < 1
        out_mw, in_mw = discharge.upper[:, lossy].ravel(), charge.upper[:, lossy].ravel()
        charging, none = self._add_integers(np.ones(len(out_mw))), np.full(len(out_mw), -np.inf)
        self._tie(discharge.index[:, lossy].ravel(), charging, -out_mw, none, out_mw)
        self._tie(charge.index[:, lossy].ravel(), charging, in_mw, none, 0 * in_mw)

    def solve(self) -> IntegerSolution:
        """Starts from the relaxation rounded down, so that a time limit still leaves an answer."""
        highs, integers = self._highs, self._integers
        best = relaxed = self._run_lp()
        bound = self._objective(relaxed)
        if len(integers):
            upper = np.array(highs.getLp().col_upper_)[integers]
            best = self._with_integers(np.floor(relaxed[integers] + 1e-6))
            check(highs.changeColsBounds(len(integers), integers, 0 * upper, upper))
            best, bound = self._improve(best, bound)
        return IntegerSolution(best / self._scale, best, self._objective(best), bound)

    def _improve(self, start: Floats, bound: float) -> tuple[Floats, float]:
        highs, integers = self._highs, self._integers
        left_s = self._deadline_s - time.monotonic()
        if left_s <= 0 or bound - self._objective(start) <= self._gap:
            return start, bound
        check(
            highs.changeColsIntegrality(len(integers), integers, np.full(len(integers), _INTEGER, np.uint8))
        )
        check(highs.setOptionValue("time_limit", left_s))
        check(highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start))
        run(highs)
        info = highs.getInfo()
        bound = min(bound, -info.mip_dual_bound / self._scale)
        if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            return start, bound
        levels = np.rint(np.array(highs.getSolution().col_value)[integers])
        check(highs.changeColsIntegrality(len(integers), integers, np.zeros(len(integers), np.uint8)))
        check(highs.setOptionValue("time_limit", np.inf))
        # The LP makes the integers exact, and settles the small terms that fall within the MILP's gap.
        return max(start, self._with_integers(levels), key=self._objective), bound

    def _with_integers(self, levels: Floats) -> Floats:
        check(self._highs.changeColsBounds(len(levels), self._integers, levels, levels))
        return self._run_lp()

    def _run_lp(self) -> Floats:
        run(self._highs)
        if (status := self._highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise PlanError(f"HiGHS ended with: {self._highs.modelStatusToString(status)}")
        return np.array(self._highs.getSolution().col_value)

    def _objective(self, values: Floats) -> float:
        return float(self._program.gain @ values[: self._program.column_count]) / self._scale
