"""HiGHS, kept alive between steps so that each solve starts from the last one's basis."""

import math
import threading
from collections.abc import Mapping
from typing import Any, NamedTuple

import highspy
import numpy as np

from shipems_controller.model.program import Program
from shipems_controller.ship.snapshot import PlanError
from shipems_protocol.arrays import Floats

OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "presolve": "off",
    # Devex: steepest edge costs more to keep up than it saves over a few iterations.
    "simplex_dual_edge_weight_strategy": 1,
    # The programme is scaled as it is built.
    "simplex_scale_strategy": 0,
}
# A ship's total power, as the solver sees it, so that its tolerances mean the same at any size.
SCALED_TOTAL = 100.0


class Solution(NamedTuple):
    objective: float
    values: Floats


def check(status: highspy.HighsStatus) -> None:
    """Edits report failure only by their status."""
    if status == highspy.HighsStatus.kError:
        raise PlanError("HiGHS refused a change to the model")


def load(program: Program, scale: float, options: Mapping[str, Any]) -> highspy.Highs:
    """A new HiGHS object that holds the programme as it stands, with its bounds multiplied by scale."""
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    for name, value in options.items():
        check(highs.setOptionValue(name, value))
    lp = highspy.HighsLp()
    lp.num_col_, lp.num_row_, lp.col_cost_ = program.column_count, program.row_count, -program.gain
    lp.col_lower_, lp.col_upper_ = program.bounds[:, : program.column_count] * scale
    lp.row_lower_, lp.row_upper_ = program.bounds[:, program.column_count :] * scale
    matrix = lp.a_matrix_
    matrix.start_, matrix.index_ = program.matrix_starts.tolist(), program.matrix_rows.tolist()
    matrix.value_ = program.matrix_values.tolist()
    check(highs.passModel(lp))
    return highs


class _Runs:
    """HiGHS keeps a thread count from one solve to the next, and refuses any that asks for another.

    So ours joins that of the program which has called us, and leaves none behind for it. Clearing it is not
    safe during a run in any thread, so only a run that ends alone does. Runs never wait for each other.
    """

    def __init__(self) -> None:
        self._lock, self._running = threading.Lock(), 0

    def __call__(self, highs: highspy.Highs) -> None:
        with self._lock:
            self._running += 1
        try:
            if highs.run() == highspy.HighsStatus.kError:
                # 0 takes whatever count is in force.
                check(highs.setOptionValue("threads", 0))
                highs.run()
                check(highs.setOptionValue("threads", 1))
        finally:
            with self._lock:
                self._running -= 1
                if not self._running:
                    highspy.Highs.resetGlobalScheduler(True)


run = _Runs()


class WarmSolver:
    """Sends HiGHS only the bounds and costs that changed, which keeps its factorisation."""

    def __init__(self, program: Program, total_mw: float, budget_s: float) -> None:
        self._program, self._budget_s = program, budget_s
        self._scale = SCALED_TOTAL / total_mw
        self.highs = load(program, self._scale, OPTIONS)
        self._sent_bounds, self._sent_gain = program.bounds.copy(), program.gain.copy()
        self.iterations = 0

    def solve(self) -> Solution | None:
        """None if the bounds admit no solution. Raises PlanError if HiGHS cannot say."""
        self._send_changes()
        status = self._run()
        if status not in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kTimeLimit):
            # A warm start can fail where a cold one does not.
            check(self.highs.clearSolver())
            status = self._run()
        if status == highspy.HighsModelStatus.kInfeasible:
            return None
        if status != highspy.HighsModelStatus.kOptimal:
            raise PlanError(f"HiGHS ended with: {self.highs.modelStatusToString(status)}")
        values = np.fromiter(self.highs.getSolution().col_value, float, self._program.column_count)
        values /= self._scale
        return Solution(float(self._program.gain.dot(values)), values)

    def _run(self) -> highspy.HighsModelStatus:
        # An LP's time limit counts every earlier run on the same object.
        check(self.highs.setOptionValue("time_limit", self.highs.getRunTime() + self._budget_s))
        run(self.highs)
        self.iterations += max(0, int(self.highs.getInfoValue("simplex_iteration_count")[1]))
        return self.highs.getModelStatus()

    def _send_changes(self) -> None:
        program, highs = self._program, self.highs
        differs = program.bounds != self._sent_bounds
        changed = (differs[0] | differs[1]).nonzero()[0].astype(np.int32)
        repriced = (program.gain != self._sent_gain).nonzero()[0].astype(np.int32)
        bounds, cost = program.bounds.take(changed, 1) * self._scale, -program.gain.take(repriced)
        lower, upper = bounds[0], bounds[1]
        # HiGHS would take a NaN cost, and solve on with the old value of a NaN bound.
        if np.count_nonzero(lower <= upper + 1e-9) < len(lower) or not math.isfinite(cost.dot(cost)):
            raise PlanError("a bound or cost of the model is not a number, or bounds cross")
        split = int(changed.searchsorted(program.column_count))
        if split:
            check(highs.changeColsBounds(split, changed[:split], lower[:split], upper[:split]))
        if split < len(changed):
            rows = changed[split:] - program.column_count
            check(highs.changeRowsBounds(len(rows), rows, lower[split:], upper[split:]))  # type: ignore[attr-defined]
        if len(repriced):
            check(highs.changeColsCost(len(repriced), repriced, cost))
        self._sent_bounds[:], self._sent_gain[:] = program.bounds, program.gain
