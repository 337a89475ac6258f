"""Puts the snapshot's price on what is stored at the horizon, in place of the later steps' own view of it."""

import numpy as np

from shipems_controller.model.program import Program
from shipems_controller.model.stage import Stage
from shipems_controller.ship.prices import Prices
from shipems_controller.ship.reserves import Reserve
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_protocol.arrays import Floats, Integers

# What a load that is wholly doubted is still worth in a later step, above the price: less than any load now,
# and more than charging. The better ones get up to a tenth more, which keeps their order.
DOUBTED_WORTH, ORDER = 0.6, 0.1


class EnergyPrice:
    """A MJ is then worth the price, and (1 − doubt) times what the later steps would make of it."""

    def __init__(self, program: Program, stage: Stage, tier_bus: Integers) -> None:
        """`stage` is the one that has the horizon's last step."""
        stores, first = stage.arrays.stores, stage.storage_pools.first
        self._bus, self._tier_bus = stores.bus[first], tier_bus
        self._per_mj = stores.efficiency[first] / stage.arrays.period_s
        self._kept, rows = program.columns(1, len(first)), program.rows(1, len(first))
        program.put(rows.index, self._kept.index, -1)
        for block, sign in stage.stored:
            program.put(rows.index, block.index[stage.steps - 1], sign)

    def later_worth(self, snapshot: Snapshot, prices: Prices, worth: Floats, steps: int) -> Floats:
        """Sets the price, and returns what each tier is worth in each later step and block."""
        self._kept.lower[:], self._kept.upper[:] = -np.inf, np.inf
        if (price := snapshot.energy_price) is None:
            self._kept.gain[:] = 0
            return worth
        self._kept.gain[:] = price[self._bus] * self._per_mj
        floor = DOUBTED_WORTH + ORDER * worth / (worth + prices.cap / 20)
        believed = floor + (1 - snapshot.doubt) * (worth - floor)
        believed[:steps] += price[self._tier_bus]
        return np.where(worth < prices.vital, np.minimum(worth, believed), worth)


def making_room_slowly(arrays: ShipArrays, snapshot: Snapshot, reserve: Reserve) -> Reserve:
    """Room that is lacking is made over a horizon. A growing load wants more, but may begin a shortage."""
    empty_mj = np.maximum(arrays.stores.span_mj - snapshot.stored_mj, 0.0)
    lacking_mj = np.maximum(reserve.room_mj - empty_mj, 0.0)
    return reserve._replace(room_mj=reserve.room_mj - lacking_mj * (1 - 1 / arrays.control.horizon_steps))
