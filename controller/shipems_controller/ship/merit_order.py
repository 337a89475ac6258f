"""Sharing out power: down a priority list, or in proportion. Every plan is balanced with these."""

import numpy as np

from shipems_protocol.arrays import Floats, Integers


def fill_in_order(budget_mw: float, order: Integers, wanted_mw: Floats, step_mw: Floats) -> Floats:
    """The MW for each load in `order`. One that does not fit gets whole steps, and the rest goes on down.

    `step_mw` is 0 for a continuous load.
    """
    wanted_mw, step_mw = wanted_mw[order], step_mw[order]
    given_mw, waiting = np.zeros(len(order)), np.arange(len(order))
    # Rounding must not cost a load its last step.
    budget_mw *= 1 + 1e-9
    while len(waiting := waiting[step_mw[waiting] <= budget_mw]):
        running_mw = wanted_mw[waiting].cumsum()
        fitting = int(running_mw.searchsorted(budget_mw, side="right"))
        given_mw[waiting[:fitting]] = wanted_mw[waiting[:fitting]]
        if fitting == len(waiting):
            break
        budget_mw -= running_mw[fitting - 1] if fitting else 0.0
        load = waiting[fitting]
        if not step_mw[load]:
            given_mw[load] = budget_mw
            break
        given_mw[load] = budget_mw // step_mw[load] * step_mw[load]
        budget_mw -= given_mw[load]
        waiting = waiting[fitting + 1 :]
    return given_mw


def share_out(total_mw: float, weights: Floats, low_mw: Floats, high_mw: Floats) -> Floats:
    """Powers in proportion to positive weights as far as their windows allow, as near the total as can be."""
    if not len(weights):
        return weights
    even_mw = weights * (total_mw / sum(weights.tolist()))
    if all(((low_mw <= even_mw) & (even_mw <= high_mw)).tolist()):
        return np.asarray(even_mw)
    levels = np.sort(np.concatenate([low_mw / weights, high_mw / weights]))
    totals_mw = np.minimum(np.maximum(levels[:, None] * weights, low_mw), high_mw).sum(1)
    return np.asarray(
        np.minimum(np.maximum(np.interp(total_mw, totals_mw, levels) * weights, low_mw), high_mw)
    )
