"""Keeps large continuous loads, such as propulsion, from swinging between full power and none."""

import numpy as np

from controller.model.program import Block, Program
from controller.prices import STEADINESS, Prices
from controller.snapshot import Snapshot
from protocol.arrays import Floats, Integers


class Steadiness:
    """A linear plan takes each load in each step wholly or not at all, on the least difference in worth.

    So the first step leans toward the share that the last plan gave the load over its whole window.
    """

    def __init__(self, program: Program, served: Block, loads: Integers) -> None:
        self.loads, self._share = loads, np.ones(len(loads))
        # served − over + under = aim
        self._aim = program.rows(1, len(loads))
        self._either_way = program.columns(2, len(loads))
        program.put(self._aim.index, served.index[:1, loads], 1)
        program.put(self._aim.index, self._either_way.index, np.array([[-1], [1]]))

    def lean(self, snapshot: Snapshot, prices: Prices) -> None:
        """Without a forecast every step is alike, and nothing invites a swing."""
        self._aim.fix(snapshot.demand_mw[self.loads] * self._share)
        self._either_way.upper[:] = np.inf
        self._either_way.gain[:] = (-STEADINESS * prices.weight[snapshot.mode] * snapshot.trusted)[self.loads]

    def note_plan(self, served_mw: Floats, demand_mw: Floats) -> None:
        """Take the later steps, by loads."""
        self._share = (served_mw.sum(0) + 1e-300) / (demand_mw.sum(0) + 1e-300)
