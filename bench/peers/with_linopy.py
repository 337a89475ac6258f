"""Built afresh each step in linopy, and handed to HiGHS in memory."""

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from bench.peers.problem import RELATIVE_GAP


def _array(values, *dims):
    values = np.asarray(values, float)
    return xr.DataArray(
        values, [pd.RangeIndex(size, name=dim) for size, dim in zip(values.shape, dims, strict=True)]
    )


def solver(problem, presolve=False):
    steps, generators, stores = problem.steps, problem.generators, problem.stores
    is_first, pairs = _array(np.arange(steps) == 0, "step"), np.zeros((len(problem.left), len(stores.ids)))
    pairs[np.arange(len(pairs)), problem.left], pairs[np.arange(len(pairs)), problem.right] = 1, -1

    def solve(state):
        model = linopy.Model()

        def variable(dim, low, high, **kind):
            low, high = (
                _array(np.broadcast_to(side, (steps, len(high))), "step", dim) for side in (low, high)
            )
            return model.add_variables(low, high, **kind)

        generator = variable("generator", generators.min_mw, generators.cap_mw)
        storage, size = (
            variable("unit", -stores.max_charge_mw, stores.max_mw),
            variable("unit", 0, stores.max_mw),
        )
        soc, apart = (
            variable("unit", stores.soc_min, stores.soc_max),
            variable("pair", 0, np.ones(len(pairs))),
        )
        surplus = variable("bus", 0, [np.inf]).sum("bus")
        balance = generator.sum("generator") + storage.sum("unit") - surplus
        gain = (
            (soc.isel(step=-1, drop=True) * _array(problem.final_gain, "unit")).sum()
            - problem.throughput_cost * size.sum()
            - problem.balance_cost * apart.sum()
            - problem.imbalance_cost * surplus.sum()
        )
        for dim, group in (("stepped", problem.integer), ("continuous", ~problem.integer)):
            level = variable(dim, 0, problem.levels[group], integer=dim == "stepped")
            balance -= (level * _array((state.demand_mw / problem.levels)[:, group], "step", dim)).sum(dim)
            gain += (level * _array(problem.level_value[state.mode, group], dim)).sum()
        model.add_constraints(balance == 0)
        for dim, power, units, now_mw in (
            ("generator", generator, generators, state.generator_mw),
            ("unit", storage, stores, state.storage_mw),
        ):
            change, start_mw = _change(power), is_first * _array(now_mw, dim)
            model.add_constraints(change <= start_mw + _array(units.reach_mw, dim))
            model.add_constraints(change >= start_mw - _array(units.reach_mw, dim))
        drawn = storage * _array(problem.soc_per_mw, "unit")
        model.add_constraints(_change(soc) + drawn == is_first * _array(state.soc, "unit"))
        difference = (soc * _array(pairs, "pair", "unit")).sum("unit")
        for sign in (1, -1):
            model.add_constraints(size + sign * storage >= 0)
            model.add_constraints(apart + sign * difference >= 0)
        model.add_objective(gain, sense="max")
        _, condition = model.solve(
            "highs",
            io_api="direct",
            output_flag=False,
            presolve="on" if presolve else "off",
            mip_rel_gap=RELATIVE_GAP,
            mip_heuristic_run_feasibility_jump=False,
            threads=1,
        )
        assert condition == "optimal"
        return model.objective.value

    return solve


def _change(block):
    return block - block.shift(step=1).fillna(0)
