"""What the ideal plant does once a device has misbehaved: governors make up the difference."""

import numpy as np

from shipems_plant_sim.equipment.devices import Operation
from shipems_plant_sim.equipment.power_flow import Network, share
from shipems_plant_sim.equipment.state import State
from shipems_protocol.arrays import Floats, Integers


def follow(state: State, wanted: Operation, scheduled: Operation) -> Operation:
    """What sound devices would do, given what they would have done in the last step.

    A governor's part is outside the ramp, so a ramp may start anywhere from that to what really ran.
    """
    generators, storage, before = state.equipment.generators, state.equipment.storage, state.running
    period_s = state.ship.control.period_s
    if state.faults.disobeying:
        # A derate ignores the ramp too, so a setpoint that follows it down at once leaves no gap.
        capped_mw = np.minimum(before.generator_mw, state.faults.generator_max_mw)
        before = Operation(capped_mw, state.faults.derated(before.storage_mw), before.served)
    generator_mw = _nearest(wanted.generator_mw, before.generator_mw, scheduled.generator_mw)
    storage_mw = _nearest(wanted.storage_mw, before.storage_mw, scheduled.storage_mw)
    bounds_mw = storage.bounds_mw(state.soc, state.storage_online, period_s)
    return Operation(
        generators.follow(wanted.generator_mw, generator_mw, state.generator_online, period_s),
        storage.follow(wanted.storage_mw, storage_mw, bounds_mw, period_s),
        wanted.served,
    )


def take_up(state: State, heeded: Operation) -> Operation:
    """What runs, from the setpoints that the devices act on.

    The whole mismatch is taken up. Were any left standing, a controller would read its own surplus as an
    unmetered load, and never learn better.
    """
    faults, equipment, network = state.faults, state.equipment, state.network
    generators, storage = equipment.generators, equipment.storage
    bus = np.concatenate([generators.bus, storage.bus])
    lowest_mw, highest_mw = storage.bounds_mw(state.soc, state.storage_online, state.ship.control.period_s)
    high_mw = np.concatenate([faults.generator_max_mw * state.generator_online, faults.derated(highest_mw)])
    own_mw = np.concatenate(
        [np.minimum(heeded.generator_mw, faults.generator_max_mw), faults.derated(heeded.storage_mw)]
    )
    low_mw = np.minimum(own_mw, np.concatenate([generators.min_mw, faults.derated(lowest_mw)]))
    missing_mw = network.by_island(equipment.loads.bus, state.demand_mw * heeded.served)
    missing_mw -= network.by_island(bus, own_mw)
    stuck = np.concatenate([faults.generator_stuck, faults.storage_stuck])
    rating_mw = np.concatenate([generators.max_mw, storage.max_mw]) * ~stuck
    room_mw = np.where(missing_mw[network.island_of_bus[bus]] > 0, high_mw, low_mw) - own_mw
    power_mw = own_mw + np.sign(room_mw) * _by_rating(network, bus, abs(missing_mw), rating_mw, abs(room_mw))
    return Operation(power_mw[: len(generators.bus)], power_mw[len(generators.bus) :], heeded.served)


def _by_rating(
    network: Network, bus: Integers, need_mw: Floats, rating_mw: Floats, room_mw: Floats
) -> Floats:
    """Share each island's need by rating. What a source has no room for falls to the rest."""
    full = np.zeros(len(bus), dtype=bool)
    while True:
        left_mw = need_mw - network.by_island(bus, room_mw * full)
        loading = share(left_mw, network.by_island(bus, rating_mw * ~full))
        part_mw: Floats = np.where(full, room_mw, loading[network.island_of_bus[bus]] * rating_mw)
        if not (over := part_mw > room_mw).any():
            return part_mw
        full |= over


def _nearest(wanted_mw: Floats, one_mw: Floats, other_mw: Floats) -> Floats:
    if one_mw is other_mw:
        return one_mw
    return wanted_mw.clip(np.minimum(one_mw, other_mw), np.maximum(one_mw, other_mw))
