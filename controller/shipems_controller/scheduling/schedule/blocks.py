"""The demand in each block of a schedule."""

from typing import NamedTuple

import numpy as np

from shipems_controller.scheduling.outlook import ALL, MEAN_S, VITAL
from shipems_controller.ship.forecast import Forecast
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.arrays import Flags, Floats, Integers


class Blocks(NamedTuple):
    """Blocks by buses."""

    mean_mw: Floats
    high_mw: Floats
    vital_mw: Floats
    # The largest rise in one period that the forecast has.
    rise_mw: Floats
    # Blocks by modes: those that the ship is in, for any part of each.
    modes: Flags
    # Whether the forecast reaches it.
    foreseen: Flags


def blocks_ahead(
    arrays: ShipArrays,
    forecast: Forecast | None,
    mode: int,
    edges_s: Floats,
    mean_mw: Floats,
    peak_mw: Floats,
    load_bus: Integers,
) -> Blocks:
    """The forecast with `mean_mw` and `peak_mw` on top. Beyond its end, its last stretch goes on."""
    count, buses = len(edges_s) - 1, arrays.bus_count
    in_mode = np.eye(len(arrays.ship.modes), dtype=bool)
    foreseen = np.zeros((4, count, buses))
    block_modes, beyond = in_mode[np.full(count, mode)], np.ones(count, bool)
    if forecast and (first := forecast.row_at(edges_s[0])) is not None:
        edges = forecast.rows_at(edges_s) - first
        rows = slice(first, first + edges[-1] + 1)
        demand_mw, modes = forecast.demand_mw[rows], forecast.modes_from(edges_s[0], mode)
        modes = np.full(len(demand_mw), mode) if modes is None else modes[rows]
        on_bus = np.eye(buses)[load_bus]
        all_mw, vital_mw = demand_mw @ on_bus, (demand_mw * arrays.loads.vital[modes]) @ on_bus
        rise_mw = np.diff(all_mw, axis=0, prepend=all_mw[:1])
        starts, lengths = edges[:-1], np.maximum(np.diff(edges[:-1], append=len(all_mw)), 1)
        foreseen[0] = np.add.reduceat(all_mw, starts) / lengths[:, None]
        foreseen[1:] = np.maximum.reduceat(np.array([all_mw, vital_mw, rise_mw]), starts, axis=1)
        block_modes = np.logical_or.reduceat(in_mode[modes], starts)
        beyond = edges_s[:-1] >= forecast.end_s
        last = (np.arange(len(modes)) >= len(modes) - max(MEAN_S / forecast.period_s, 1)) & (
            modes == modes[-1]
        )
        for ahead, mw in zip(
            foreseen, (all_mw[last].mean(0), all_mw[last].max(0), vital_mw[last].max(0), 0), strict=True
        ):
            ahead[beyond] = mw
    return Blocks(
        foreseen[0] + mean_mw,
        foreseen[1] + peak_mw[ALL],
        foreseen[2] + peak_mw[VITAL],
        foreseen[3],
        block_modes,
        ~beyond,
    )
