"""Where the later steps and the look-ahead's blocks end."""

import math

import numpy as np

from shipems_protocol.arrays import Floats

BLOCKS = 20
# A step that may be longer than a period lasts about this share of the time before it.
STRIDE = 0.4


def lengthening(periods: int) -> Floats:
    """The lengths of steps that cover these periods, finely at first."""
    ends = [0]
    while ends[-1] < periods:
        ends.append(min(ends[-1] + max(round(STRIDE * ends[-1]), 1), periods))
    return np.diff(ends).astype(float)


class Blocks:
    """Times are in periods on the plant's clock.

    The ends are fixed to that clock, so that few blocks change from step to step. An end moves to where a
    shortage is over, if one is near: a block that spanned that moment would pay for the shortage with the
    surplus after it, and so the plan would overspend.
    """

    def __init__(self, periods: int) -> None:
        self.count = min(BLOCKS, max(periods, 0))
        self._length = max(math.ceil(periods / max(self.count - 1, 1)), 1)
        self.follow(np.zeros(0), np.zeros(0))

    def follow(self, row_ends: Floats, shortage_mw: Floats) -> None:
        """Take each forecast row's end, and its demand less generation."""
        over = np.flatnonzero((shortage_mw[:-1] > 0) & (shortage_mw[1:] <= 0))
        # The deepest comes last, and so wins where several are near one end.
        self._turns = np.rint(row_ends[over[np.argsort(np.cumsum(shortage_mw)[over])]])
        self._placed_for: int | None = None

    def ends(self, start: float) -> Floats:
        """The ends of the blocks that follow `start`."""
        nearest = math.floor(start / self._length + 0.5)
        if nearest != self._placed_for:
            self._placed_for = nearest
            self._ends = self._length * (nearest + np.arange(self.count + 1.0))
            place = np.floor(self._turns / self._length + 0.5) - nearest
            near = (place >= 0) & (place <= self.count)
            self._ends[place[near].astype(np.intp)] = self._turns[near]
        return self._ends[:-1] if self._ends[0] > start else self._ends[1:]
