"""What the ideal plant does once a device has misbehaved: governors make up the difference."""

import numpy as np

from shipems_plant_sim.equipment.devices import Operation
from shipems_plant_sim.equipment.state import State
from shipems_protocol.arrays import Flags, Floats


def ramp_starts(state: State, wanted: Operation, scheduled: Operation) -> Operation:
    """Where each source's ramp starts, given what it would have done in the last step had it been sound.

    A governor's part is outside the ramp, so a ramp may start anywhere from that to what really ran.
    """
    before = state.running
    if state.faults.disobeying:
        # A derate ignores the ramp too, so a setpoint that follows it down at once leaves no gap.
        capped_mw = np.minimum(before.generator_mw, state.faults.generator_max_mw)
        before = Operation(capped_mw, state.faults.derated(before.storage_mw), before.served)
    generator_mw = _nearest(wanted.generator_mw, before.generator_mw, scheduled.generator_mw)
    return Operation(
        state.equipment.generators.unburdened(generator_mw, wanted.generator_mw),
        _nearest(wanted.storage_mw, before.storage_mw, scheduled.storage_mw),
        before.served,
    )


def follow(state: State, wanted: Operation, starts: Operation) -> Operation:
    """What sound devices would do."""
    generators, storage = state.equipment.generators, state.equipment.storage
    period_s = state.ship.control.period_s
    bounds_mw = storage.bounds_mw(state.soc, state.storage_online, period_s)
    return Operation(
        generators.follow(wanted.generator_mw, starts.generator_mw, state.generator_online, period_s),
        storage.follow(wanted.storage_mw, starts.storage_mw, bounds_mw, period_s),
        wanted.served,
    )


def take_up(state: State, heeded: Operation, unloading: Flags) -> Operation:
    """What runs, from the setpoints that the devices act on. Isochronous sets go first, and start from 0.

    The whole mismatch is taken up. Were any left standing, a controller would read its own surplus as an
    unmetered load, and never learn better.
    """
    faults, equipment, network, bus = state.faults, state.equipment, state.network, state.source_bus
    generators, storage = equipment.generators, equipment.storage
    lowest_mw, highest_mw = storage.bounds_mw(state.soc, state.storage_online, state.ship.control.period_s)
    most_mw = faults.generator_max_mw * state.generator_online
    generator_mw = (heeded.generator_mw * ~faults.isochronous).clip(faults.generator_forced_mw, most_mw)
    power_mw = np.concatenate([generator_mw, faults.derated(heeded.storage_mw)])
    least_mw = np.maximum(generators.min_mw, faults.generator_forced_mw)
    low_mw = np.minimum(power_mw, np.concatenate([least_mw, faults.derated(lowest_mw)]))
    high_mw = np.concatenate([most_mw, faults.derated(highest_mw)])
    drawn_mw = network.by_island(equipment.loads.bus, state.demand_mw * heeded.served)
    sharing = np.concatenate([faults.isochronous & ~unloading, np.zeros_like(faults.storage_stuck)])
    governing = ~np.concatenate([faults.generator_stuck, faults.storage_stuck])
    for taking in (sharing, governing) if sharing.any() else (governing,):
        missing_mw = drawn_mw - network.by_island(bus, power_mw)
        rating_mw = np.concatenate([generators.max_mw, storage.max_mw]) * taking
        room_mw = np.where(missing_mw[network.island_of_bus[bus]] > 0, high_mw, low_mw) - power_mw
        power_mw += np.sign(room_mw) * network.apportion(abs(missing_mw), bus, rating_mw, abs(room_mw))
    return Operation(power_mw[: len(generators.bus)], power_mw[len(generators.bus) :], heeded.served)


def _nearest(wanted_mw: Floats, one_mw: Floats, other_mw: Floats) -> Floats:
    if one_mw is other_mw:
        return one_mw
    return wanted_mw.clip(np.minimum(one_mw, other_mw), np.maximum(one_mw, other_mw))
