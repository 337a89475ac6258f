"""Built afresh each step with vectorised sparse algebra, and solved by the HiGHS inside scipy."""

import numpy as np
from scipy import optimize, sparse

from bench.peers.problem import RELATIVE_GAP


def matrices(problem, state):
    """gain, lower, upper, integer, matrix, row_lower, row_upper"""
    steps, generators, stores = problem.steps, problem.generators, problem.stores
    n_loads, n_generators, n_stores = len(problem.levels), len(generators.ids), len(stores.ids)
    n_pairs = len(problem.left)
    widths = np.array([n_loads, n_generators, n_stores, n_stores, n_stores, n_pairs, 1])
    index = np.arange(steps * widths.sum()).reshape(steps, -1)
    level, generator, storage, size, soc, apart, surplus = np.split(index, np.cumsum(widths)[:-1], axis=1)
    gain, lower, upper, integer = np.zeros((4, index.size))
    gain[level], upper[level], integer[level] = (
        problem.level_value[state.mode],
        problem.levels,
        problem.integer,
    )
    lower[generator], upper[generator] = generators.min_mw, generators.cap_mw
    lower[storage], upper[storage] = -stores.max_charge_mw, stores.max_mw
    gain[size], upper[size] = -problem.throughput_cost, np.inf
    gain[soc[-1]], lower[soc], upper[soc] = problem.final_gain, stores.soc_min, stores.soc_max
    gain[apart], upper[apart] = -problem.balance_cost, np.inf
    gain[surplus], upper[surplus] = -problem.imbalance_cost, np.inf

    entries, bounds = [], []

    def add(width, low, high, *terms):
        rows = sum(len(low) for low, _ in bounds) + np.arange(steps * width).reshape(steps, width)
        bounds.append([np.broadcast_to(side, rows.shape).ravel() for side in (low, high)])
        for columns, factor in terms:
            entries.append([a.ravel() for a in np.broadcast_arrays(factor, rows[-len(columns) :], columns)])

    def first(value):
        return np.vstack([value, np.zeros((steps - 1, len(value)))])

    add(1, 0, 0, (generator, 1), (storage, 1), (surplus, -1), (level, -state.demand_mw / problem.levels))
    for power, units, now_mw in (
        (generator, generators, state.generator_mw),
        (storage, stores, state.storage_mw),
    ):
        start_mw = first(now_mw)
        add(len(now_mw), start_mw - units.reach_mw, start_mw + units.reach_mw, (power, 1), (power[:-1], -1))
    add(n_stores, first(state.soc), first(state.soc), (soc, 1), (soc[:-1], -1), (storage, problem.soc_per_mw))
    for sign in (1, -1):
        add(n_stores, 0, np.inf, (size, 1), (storage, sign))
        add(n_pairs, 0, np.inf, (apart, 1), (soc[:, problem.left], sign), (soc[:, problem.right], -sign))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    row_lower, row_upper = map(np.concatenate, zip(*bounds, strict=True))
    matrix = sparse.csr_array((values, (rows, columns)), (len(row_lower), index.size))
    return gain, lower, upper, integer, matrix, row_lower, row_upper


def solver(problem, presolve=False):
    def solve(state):
        gain, lower, upper, integer, *rows = matrices(problem, state)
        options = {"presolve": presolve, "mip_rel_gap": RELATIVE_GAP}
        found = optimize.milp(
            -gain, integrality=integer, bounds=(lower, upper), constraints=tuple(rows), options=options
        )
        assert found.success, found.message
        return -found.fun

    return solve
