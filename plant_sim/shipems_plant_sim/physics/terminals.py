"""What the meters of an AC switchboard read: electrical power, frequency and reactive power."""

import numpy as np

from shipems_plant_sim.equipment.meters import Readings, read_meters
from shipems_plant_sim.equipment.power_flow import share
from shipems_plant_sim.equipment.state import State
from shipems_plant_sim.physics.swing import Swing
from shipems_protocol.arrays import Floats
from shipems_protocol.bus.messages import GENERATORS, LINES, LOADS, STORAGE


def reactive_mvar(state: State) -> Floats:
    """For each source. Generators share it by their apparent power; storage gives it only where none runs."""
    equipment, network = state.equipment, state.network
    factor = np.nan_to_num(state.faults.power_factor, nan=state.ship.dynamics.power_factor)
    drawn_mvar = np.maximum(state.drawn_mw, 0.0) * np.sqrt(1 / factor**2 - 1)
    generator_mva = equipment.generators.max_mva * state.generator_online
    has_none = network.by_island(equipment.generators.bus, generator_mva) == 0
    alone = has_none[network.island_of_bus[equipment.storage.bus]] & state.storage_online
    rating_mva = np.concatenate([generator_mva, equipment.storage.max_mw * alone])
    loading = share(
        network.by_island(equipment.loads.bus, drawn_mvar), network.by_island(state.source_bus, rating_mva)
    )
    mvar: Floats = loading[network.island_of_bus[state.source_bus]] * rating_mva
    return mvar


def read_terminals(state: State, swing: Swing, told_mw: Floats) -> Readings:
    """Exact readings of one instant, so each island's powers add up whatever its frequency is doing."""
    readings, flowing = read_meters(state), swing.electrical()
    generators, sources = state.equipment.generators, state.first_line
    speed = (1.0 + swing.deviation[state.source_bus]) * state.online[:sources]
    # A set whose breaker has opened unseen runs on, at the speed that its setpoint gives with no load.
    running_free = (state.faults.reads_closed & ~state.online)[: len(told_mw)]
    speed[: len(told_mw)] += running_free * (1.0 + generators.droop * told_mw / generators.max_mw)
    source_mw = np.concatenate([flowing.generator_mw, flowing.storage_mw])
    fields = zip(
        source_mw.tolist(),
        (state.ship.nominal_hz * speed).tolist(),
        reactive_mvar(state).tolist(),
        strict=True,
    )
    of_sources = [*readings.get(GENERATORS, {}).values(), *readings.get(STORAGE, {}).values()]
    for reading, (mw, hz, mvar) in zip(of_sources, fields, strict=True):
        reading.update(mw=mw, hz=hz, mvar=mvar)
    drawn_mw = state.drawn_mw * state.live[state.equipment.loads.bus]
    for topic, power_mw in ((LOADS, drawn_mw), (LINES, state.flows_mw(flowing, state.drawn_mw))):
        for reading, mw in zip(readings.get(topic, {}).values(), power_mw.tolist(), strict=True):
            reading["mw"] = mw
    return readings
