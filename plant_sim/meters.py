"""The plant's state as telemetry."""

from typing import Any

from plant_sim.state import State
from protocol.messages import GENERATORS, LINES, LOADS, STORAGE

# For each topic, the readings of each device.
Readings = dict[str, dict[str, dict[str, Any]]]


def read_meters(state: State) -> Readings:
    """Exact readings, for the kinds of device that the ship has."""
    equipment, running = state.equipment, state.running
    generators = zip(
        equipment.generators.ids, running.generator_mw.tolist(), state.generator_online.tolist(), strict=True
    )
    storage = zip(
        equipment.storage.ids,
        running.storage_mw.tolist(),
        state.soc.tolist(),
        state.storage_online.tolist(),
        strict=True,
    )
    lines = zip(state.ship.lines, state.line_mw.tolist(), state.line_online.tolist(), strict=True)
    loads = zip(equipment.loads.ids, state.drawn_mw.tolist(), state.demand_mw.tolist(), strict=True)
    # Loads come first: the controller decides at once on a change of `online`, so that should come last.
    readings: Readings = {
        LOADS: {name: {"mw": mw, "demand_mw": demand_mw} for name, mw, demand_mw in loads},
        STORAGE: {name: {"mw": mw, "soc": soc, "online": online} for name, mw, soc, online in storage},
        LINES: {line.id: {"mw": mw, "online": online} for line, mw, online in lines},
        GENERATORS: {name: {"mw": mw, "online": online} for name, mw, online in generators},
    }
    return {topic: devices for topic, devices in readings.items() if devices}
