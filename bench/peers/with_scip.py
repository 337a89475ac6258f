"""Built afresh each step, and solved by SCIP."""

import numpy as np
import pyscipopt

from bench.peers.problem import RELATIVE_GAP
from bench.peers.with_scipy import matrices


def _finite(values):
    return [value if np.isfinite(value) else None for value in values.tolist()]


def solver(problem, presolve=False):
    def solve(state):
        gain, lower, upper, integer, matrix, row_lower, row_upper = matrices(problem, state)
        model = pyscipopt.Model()
        model.hideOutput()
        model.setPresolve(pyscipopt.SCIP_PARAMSETTING.FAST if presolve else pyscipopt.SCIP_PARAMSETTING.OFF)
        model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.FAST)
        model.setSeparating(pyscipopt.SCIP_PARAMSETTING.OFF)
        model.setParams({"limits/gap": RELATIVE_GAP, "misc/usesymmetry": 0})
        columns = [
            model.addVar(vtype="I" if whole else "C", lb=low, ub=high, obj=-value)
            for value, low, high, whole in zip(
                gain.tolist(), _finite(lower), _finite(upper), integer, strict=True
            )
        ]
        terms = [pyscipopt.scip.Term(column) for column in columns]
        starts, places, values = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
        for row, (low, high) in enumerate(zip(_finite(row_lower), _finite(row_upper), strict=True)):
            total = pyscipopt.Expr(
                {terms[places[at]]: values[at] for at in range(starts[row], starts[row + 1])}
            )
            model.addCons(pyscipopt.ExprCons(total, low, high))
        model.optimize()
        assert model.getStatus() in ("optimal", "gaplimit")
        return -model.getObjVal()

    return solve
