"""Keeps large continuous loads, such as propulsion, from swinging between full power and none."""

import numpy as np

from shipems_controller.model.program import Block, Program
from shipems_controller.ship.forecast import Forecast
from shipems_controller.ship.prices import STEADINESS, TWIN_SHARING, Prices
from shipems_controller.ship.snapshot import Snapshot
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Floats, Integers

# A load's turn is worth at most this many times its weight.
MOST_PREMIUM = 2.0


class Steadiness:
    """Two nudges on the first step. Without a forecast every step is alike, and neither is needed.

    A linear plan takes a load wholly or not at all, on the least difference in worth. So the load leans
    toward the share that the last plan gave it over its whole window.

    A MW is worth more to a load that asks for less, so the plan would cut it at its peak to charge storage
    for its own later use. So its turn of the generators' power is worth as much as it will ever be.
    """

    def __init__(self, program: Program, served: Block, loads: Integers) -> None:
        self._loads = loads
        self._forecast_mw: Floats | None = None
        # served − over + under = aim, and served + lack ≥ turn
        self._aim, self._turn = program.rows(1, len(loads)), program.rows(1, len(loads))
        self._either_way, self._lack = program.columns(2, len(loads)), program.columns(1, len(loads))
        for rows in (self._aim, self._turn):
            program.put(rows.index, served.index[:1, loads], 1)
        program.put(self._aim.index, self._either_way.index, np.array([[-1], [1]]))
        program.put(self._turn.index, self._lack.index, 1)

    def _least_ahead_mw(self, forecast: Forecast) -> Floats:
        if forecast.demand_mw is not self._forecast_mw:
            self._forecast_mw = forecast.demand_mw
            self._least_mw = np.minimum.accumulate(forecast.demand_mw[::-1, self._loads])[::-1]
        return self._least_mw

    def lean(
        self, snapshot: Snapshot, forecast: Forecast | None, topology: Topology, prices: Prices, worth: Floats
    ) -> None:
        loads = self._loads
        demand_mw, weight = (
            snapshot.demand_mw[loads],
            prices.weight[snapshot.mode, loads] * snapshot.trusted[loads],
        )
        self._aim.fix(demand_mw * snapshot.window_share[loads])
        self._either_way.upper[:] = self._turn.upper[:] = self._lack.upper[:] = np.inf
        self._either_way.gain[:], self._turn.lower[:] = -STEADINESS * weight, 0
        if not len(loads) or not forecast or (row := forecast.row_at(snapshot.time_s)) is None:
            return
        wanted_mw = snapshot.demand_mw * snapshot.ceiling
        generation_mw = topology.total(
            topology.generator_island, snapshot.high_mw[: len(snapshot.uncontrolled)]
        )
        generation_mw -= topology.total(topology.bus_island, snapshot.fixed_mw)
        if (topology.total(topology.load_island, wanted_mw) > generation_mw).any():
            self._turn.lower[:] = wanted_mw[loads] * self._turns(
                topology.load_island, worth, wanted_mw, generation_mw
            )
            least_mw = np.maximum(self._least_ahead_mw(forecast)[row], demand_mw / MOST_PREMIUM + 1e-300)
            self._lack.gain[:] = -weight * np.maximum(demand_mw / least_mw - 1, 0)

    def _turns(self, island: Integers, worth: Floats, wanted_mw: Floats, generation_mw: Floats) -> Floats:
        """The share of its demand that each would get if generators alone served the loads in order."""
        own_island, own_worth = island[self._loads], worth[self._loads, None]
        beside, like = island == own_island[:, None], 1 + 2 * TWIN_SHARING
        ahead_mw = (beside & (worth > own_worth * like)) @ wanted_mw
        level_mw = (beside & (worth >= own_worth / like)) @ wanted_mw - ahead_mw
        left_mw = np.maximum(generation_mw[own_island] - ahead_mw, 0)
        return np.asarray(left_mw / np.maximum(np.maximum(level_mw, left_mw), 1e-300))

    def window_share(self, snapshot: Snapshot, served_mw: Floats, demand_mw: Floats) -> Floats:
        """From the later steps, by loads."""
        share = snapshot.window_share.copy()
        share[self._loads] = (served_mw.sum(0) + 1e-300) / (demand_mw.sum(0) + 1e-300)
        return share
