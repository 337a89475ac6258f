"""Takes power off overloaded lines, for a plant that is under local control."""

from dataclasses import dataclass

import numpy as np

from shipems_plant_sim.equipment.power_flow import Network
from shipems_protocol.arrays import Floats, Integers

NEGLIGIBLE = 1e-6
MOST_MOVES = 200


@dataclass(frozen=True)
class Injections:
    """Devices as power put into a bus, so a load is negative, and shedding it raises it to 0."""

    bus: Integers
    mw: Floats
    low_mw: Floats
    high_mw: Floats
    # The lower this is, the sooner the device is raised.
    sacrifice: Integers


def relieve_lines(network: Network, limit_mw: Floats, devices: Injections) -> Floats:
    """Lower one device and raise another by as much, until every line is within its limit or stuck."""
    power_mw = devices.mw.copy()
    island = network.island_of_bus[devices.bus]
    stuck = np.zeros(len(limit_mw), dtype=bool)
    for _ in range(MOST_MOVES):
        given_mw, taken_mw = (
            network.by_bus(devices.bus, np.maximum(side, 0.0)) for side in (power_mw, -power_mw)
        )
        flow_mw = network.flows_mw(given_mw, taken_mw)
        excess_mw = np.where(stuck, 0.0, np.abs(flow_mw) - limit_mw)
        if excess_mw.max(initial=0.0) <= NEGLIGIBLE:
            break
        line = int(excess_mw.argmax())
        push = np.sign(flow_mw[line]) * network.sensitivity(line)[devices.bus]
        nearby = island == network.island_of_line(line)
        down_mw, up_mw = (power_mw - devices.low_mw) * nearby, (devices.high_mw - power_mw) * nearby
        lowered = int(np.where(down_mw > NEGLIGIBLE, push, -np.inf).argmax())
        relief = (push[lowered] - push) * (up_mw > NEGLIGIBLE)
        if down_mw[lowered] <= NEGLIGIBLE or relief.max() <= NEGLIGIBLE:
            stuck[line] = True
            continue
        # A device that barely helps would have to move a long way.
        useful = np.flatnonzero(relief >= relief.max() / 2)
        raised = useful[devices.sacrifice[useful].argmin()]
        moved_mw = min(excess_mw[line] / relief[raised], down_mw[lowered], up_mw[raised])
        power_mw[lowered] -= moved_mw
        power_mw[raised] += moved_mw
    return power_mw
