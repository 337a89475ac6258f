"""How far each lineup falls short of what security will ask of it."""

import numpy as np

from shipems_controller.scheduling.contingency import FLOOR_MARGIN, STOP_MARGIN, lack_of
from shipems_controller.scheduling.fleet import Fleet
from shipems_controller.scheduling.schedule.blocks import Blocks
from shipems_controller.scheduling.schedule.request import Arrangement, Request
from shipems_controller.ship.losses import Network, to_survive
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.arrays import Flags, Floats


def unsafe_mw(
    arrays: ShipArrays,
    fleet: Fleet,
    request: Request,
    arrangement: Arrangement,
    blocks: Blocks,
    lineups: Flags,
    buses: Flags,
) -> Floats:
    """Blocks by lineups: what security would find missing in the island's zones, as switching does."""
    network, to_open = (
        Network(request.line_online.tobytes(), arrangement.alternate.tobytes()),
        tuple(arrangement.to_open),
    )
    # A lineup that stops a set needs the margin that a stop does, and more while demand is unsteady.
    margin = np.where((lineups >= lineups[0]).all(1), 1, STOP_MARGIN + request.stop_room)[:, None]
    lack_mw, bus_modes = (
        np.zeros((len(blocks.modes), len(lineups))),
        blocks.modes @ np.array(arrays.survives_bus),
    )

    # Where a bus must be survived, storage is kept as full as it is now, or as its floor.
    held_mj = np.maximum(request.floor_mj, request.stored_mj) * arrays.stores.efficiency
    lasting_mw = np.minimum(request.discharge_mw, held_mj / (FLOOR_MARGIN * max(fleet.vital_s)))

    def with_storage(backing_mw: Floats) -> Floats:
        return np.hstack([lineups * request.cap_mw, np.tile(backing_mw, (len(lineups), 1))])

    for bus in set(bus_modes.tolist()):
        outages, now = to_survive(arrays, network, to_open, bus), bus_modes == bus
        lack = lack_of(
            outages,
            (blocks.high_mw[now] @ outages.buses.T)[:, None] * margin,
            outages.demand_mw(blocks.vital_mw[now], arrangement.two_fed_mw)[:, None] * margin,
            with_storage(request.backing_mw),
            with_storage(lasting_mw if bus else request.backing_mw),
        )
        lack_mw[now] = np.maximum(*lack)[..., outages.buses @ buses > 0].clip(0).sum(2)
    # What even every set could not mend is no reason to prefer a lineup, and would swamp the fuel.
    return np.asarray(lack_mw - lack_mw.min(1, keepdims=True))
