"""Weighted least squares with conditions, and the search for the rows that must be let go.

Each row k states one thing, such as "this meter is right", and errs by ε_k with variance v_k. The errors
must account for the residuals, D ε = r, and the fit finds those that minimise the misfit Σ ε² / v.
"""

from typing import NamedTuple

import numpy as np

from shipems_protocol.arrays import Floats

# No more faults than this are looked for at once, and each further one only beside the best few so far.
MOST_FAULTS, FOLLOWED, KEPT = 3, 3, 4
# A misfit this small needs no further fault to explain it.
FITS = 6.0


class Rows(NamedTuple):
    """The rows that may be at fault come first. The rest are take-ups."""

    # D: conditions by rows.
    effect: Floats
    variance: Floats
    residual: Floats
    # The variance of a row that is let go, and the price of that if its error is negative, or positive.
    wide: float
    prices: Floats
    # 1 for the take-ups that must all go one way; and how far the frequency has, in standard deviations.
    together: Floats
    sag: float


class Explanation(NamedTuple):
    # Its misfit, with the price of each of its faults.
    cost: float
    # The error of each row that is let go.
    errors: dict[int, float]


class Fit:
    """ε = V Dᵀ C⁻¹ r, with C = D V Dᵀ"""

    def __init__(self, rows: Rows, let_go: list[int]) -> None:
        effect, variance, faults = rows.effect, rows.variance.copy(), rows.prices.shape[1]
        variance[let_go] = rows.wide
        self._rows, self._faults, self._free = rows, faults, variance[faults:]
        self._weighted = np.linalg.solve((effect * variance) @ effect.T, effect)
        self._pull, self._stiffness = rows.residual @ self._weighted, (effect * self._weighted).sum(0)
        self._error = variance * self._pull
        self._squares = float(self._error @ self._pull)
        self._doubt = np.maximum(self._free - self._free**2 * self._stiffness[faults:], 1e-12)
        self.misfit = self._squares + float(_opposition(rows, self._error[faults:], self._doubt))

    def with_each_let_go(self) -> tuple[Floats, Floats]:
        """For each row, the misfit that is left without it, and its error then.

        With z = Dᵀ C⁻¹ r and G = Dᵀ C⁻¹ D, the error is z_k / G_kk, and the misfit falls by z_k² / G_kk.
        """
        rows, faults = self._rows, self._faults
        pull, stiffness = self._pull[:faults], self._stiffness[:faults] + 1 / rows.wide
        size = pull / stiffness
        coupling = self._free[:, None] * (rows.effect[:, faults:].T @ self._weighted[:, :faults])
        take_up = self._error[faults:, None] - coupling * size
        doubt = self._doubt[:, None] + coupling**2 / stiffness
        return self._squares - pull * size + _opposition(rows, take_up, doubt), size


def _opposition(rows: Rows, take_up: Floats, doubt: Floats) -> Floats:
    """Governors never pull against each other: min(Σ x₊² / var x, Σ x₋² / var x)."""
    squares = take_up**2 / doubt
    rising = rows.together @ (squares * (take_up > 0))
    falling = rows.together @ squares - rising
    return np.asarray(np.minimum(rising + max(rows.sag, 0) ** 2, falling + min(rows.sag, 0) ** 2))


def explanations(rows: Rows) -> list[Explanation]:
    """The cheapest first."""
    whole = Fit(rows, [])
    found = {frozenset[int](): Explanation(whole.misfit, {})}
    followed = [(whole.misfit, 0.0, dict[int, float]())]
    for _ in range(MOST_FAULTS):
        longer, least = [], min(each.cost for each in found.values())
        for cost, paid, errors in followed:
            if cost - paid <= FITS or paid > least:
                continue
            misfit, size = (Fit(rows, list(errors)) if errors else whole).with_each_let_go()
            prices = paid + np.where(size < 0, rows.prices[0], rows.prices[1])
            prices[list(errors)] = np.inf
            costs = misfit + prices
            for row in costs.argsort()[:KEPT].tolist():
                more = errors | {row: float(size[row])}
                if costs[row] < np.inf and (key := frozenset(more)) not in found:
                    found[key] = Explanation(float(costs[row]), more)
                    longer.append((float(costs[row]), float(prices[row]), more))
        followed = sorted(longer, key=lambda each: each[0])[:FOLLOWED]
    return sorted(found.values(), key=lambda each: each.cost)
