"""The plant's state as telemetry."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from shipems_plant_sim.equipment.state import State
from shipems_protocol.bus.messages import GENERATORS, LINES, LOADS, STORAGE
from shipems_protocol.bus.telemetry import names_in

# For each topic, the readings of each device.
Readings = dict[str, dict[str, dict[str, Any]]]
POWERS = names_in("MW", "Mvar")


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
    for place in state.says_if_available.nonzero()[0].tolist():
        if reading := readings[LINES if place >= state.first_line else GENERATORS].get(state.switched[place]):
            reading["available"] = not state.tripped[place]
    for place in state.faults.isochronous.nonzero()[0].tolist():
        readings[GENERATORS][state.switched[place]]["isochronous"] = True
    for place in equipment.loads.has_second_feed.nonzero()[0].tolist():
        readings[LOADS][equipment.loads.ids[place]]["alternate"] = bool(equipment.loads.on_alternate[place])
    return {topic: devices for topic, devices in readings.items() if devices}


class ImperfectMeters:
    """Readings that are noisy, late or lost, the same way for the same seed."""

    def __init__(self, state: State, seed: int, read_exactly: Callable[[], Readings]) -> None:
        self._state, self._read_exactly = state, read_exactly
        self._settings = settings = state.ship.dynamics
        # Apart, so that sending a step again does not change the noise of later steps.
        self._noise, self._loss, self._hz_noise = np.random.default_rng(seed).spawn(3)
        delay_steps = math.ceil(settings.meter_delay_s / state.ship.control.period_s - 1e-9)
        self._recent: deque[Readings] = deque(maxlen=delay_steps + 1)
        self._read_at: tuple[float, bytes] | None = None

    def read(self, time_s: float) -> Readings:
        moment = (time_s, self._state.online.tobytes() + self._state.tripped.tobytes())
        if moment != self._read_at:
            if self._read_at is not None and self._read_at[0] == time_s:
                # A breaker has moved since this step was first read.
                self._recent.pop()
            self._recent.append(self.sample())
            self._read_at = moment
        loss = self._settings.meter_loss
        return {topic: devices for topic, devices in self._recent[0].items() if self._loss.random() >= loss}

    def sample(self) -> Readings:
        """With noise, but neither late nor lost."""
        readings = self._read_exactly()
        for devices in readings.values():
            # Cut off at four deviations, so that noise never flips a sign.
            errors = self._noise.standard_normal(len(devices)).clip(-4, 4) * self._settings.meter_noise
            for reading, error in zip(devices.values(), errors.tolist(), strict=True):
                for field in reading.keys() & POWERS:
                    reading[field] *= 1.0 + error
                if reading.get("hz"):
                    reading["hz"] += self._hz_noise.normal(0.0, self._settings.meter_noise_hz)
        return readings
