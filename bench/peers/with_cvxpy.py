"""Compiled once by CVXPY, with the state as parameters, and solved by HiGHS."""

import cvxpy as cp
import numpy as np

from bench.peers.problem import RELATIVE_GAP


def solver(problem, presolve=False):
    steps, generators, stores = problem.steps, problem.generators, problem.stores

    def variable(low, high, **kind):
        shape = steps, len(high)
        return cp.Variable(
            shape, bounds=[np.broadcast_to(side, shape).astype(float) for side in (low, high)], **kind
        )

    groups = problem.integer, ~problem.integer
    levels = [variable(0, problem.levels[group], integer=group is problem.integer) for group in groups]
    level_mw, value = (
        [cp.Parameter(level.shape) for level in levels],
        [cp.Parameter(level.shape[1]) for level in levels],
    )
    generator, storage = (
        variable(generators.min_mw, generators.cap_mw),
        variable(-stores.max_charge_mw, stores.max_mw),
    )
    soc, surplus = variable(stores.soc_min, stores.soc_max), cp.Variable(steps, nonneg=True)
    now = [cp.Parameter((1, block.shape[1])) for block in (generator, storage, soc)]
    generator_change, storage_change, soc_change = (
        cp.diff(cp.vstack([start, block]), axis=0)
        for start, block in zip(now, (generator, storage, soc), strict=True)
    )
    served_mw = sum(
        cp.sum(cp.multiply(mw, level), axis=1) for mw, level in zip(level_mw, levels, strict=True)
    )
    constraints = [
        cp.sum(generator, axis=1) + cp.sum(storage, axis=1) == served_mw + surplus,
        soc_change == -storage @ np.diag(problem.soc_per_mw),
    ]
    for change, units in ((generator_change, generators), (storage_change, stores)):
        reach_mw = np.tile(units.reach_mw, (steps, 1))
        constraints += [change <= reach_mw, change >= -reach_mw]
    objective = (
        sum(cp.sum(level @ worth) for level, worth in zip(levels, value, strict=True))
        - problem.throughput_cost * cp.sum(cp.abs(storage))
        - problem.balance_cost * cp.sum(cp.abs(soc[:, problem.left] - soc[:, problem.right]))
        + soc[-1] @ problem.final_gain
        - problem.imbalance_cost * cp.sum(surplus)
    )
    compiled = cp.Problem(cp.Maximize(objective), constraints)

    def solve(state):
        for group, mw, worth in zip(groups, level_mw, value, strict=True):
            mw.value, worth.value = (
                (state.demand_mw / problem.levels)[:, group],
                problem.level_value[state.mode, group],
            )
        for parameter, measured in zip(now, (state.generator_mw, state.storage_mw, state.soc), strict=True):
            parameter.value = measured[None]
        compiled.solve(
            cp.HIGHS,
            enforce_dpp=True,
            warm_start=False,
            presolve="on" if presolve else "off",
            mip_rel_gap=RELATIVE_GAP,
            mip_heuristic_run_feasibility_jump=False,
            threads=1,
        )
        assert compiled.status == cp.OPTIMAL
        return compiled.value

    return solve
