"""Which setpoints are in force: the last command while it is valid, and local control after it."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from shipems_plant_sim.equipment.devices import Operation
from shipems_plant_sim.equipment.state import State
from shipems_plant_sim.equipment.switchgear import CLOCK_TOLERANCE_S, Positions
from shipems_plant_sim.local_control.local_control import LocalControl
from shipems_protocol.arrays import Flags, Floats
from shipems_protocol.bus.messages import Command


class Orders:
    """The plant's side of the command: it holds it, lets it lapse, and acts on its pre-armed drops."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._command: Command | None = None
        self._local: LocalControl | None = None
        running = state.running
        self._wanted = Operation(running.generator_mw, running.storage_mw, running.served)
        self._limit_mw: Floats | None = None
        self.positions = Positions(
            state.generator_online.copy(), state.line_online.copy(), state.equipment.loads.on_alternate
        )
        # How many steps ran on a new command of each basis, on an older one, and on none.
        self.counts = Counter(dict.fromkeys(("optimal", "fallback", "held", "lapsed"), 0))

    @property
    def lapsed(self) -> bool:
        return self._local is not None

    @property
    def generator_mw(self) -> Floats:
        return self._wanted.generator_mw

    def renew(self, command: Command | None, time_s: float) -> None:
        """Settle the setpoints for the step from `time_s`, given the command that came for it, if any."""
        if command is not None and not (command.generators or command.storage or command.loads):
            command = None
        self._command = held = command or self._command
        if held is None or time_s >= held.time_s + held.valid_s - CLOCK_TOLERANCE_S:
            self._local = self._local or LocalControl(self._state, self.in_force().served, time_s)
            self._command = self._limit_mw = None
            self._wanted = self._local.decide(time_s)
            self.positions.run = self.positions.run | self._state.generator_online | self._local.starts
            self.counts["lapsed"] += 1
            return
        self._local = None
        answers_now = command is not None and command.time_s >= time_s - CLOCK_TOLERANCE_S
        self.counts[held.basis if answers_now else "held"] += 1
        if command is not None:
            equipment, wanted = self._state.equipment, self._wanted
            self._wanted = Operation(
                _pick(command.generators, equipment.generators.ids, wanted.generator_mw),
                _pick(command.storage, equipment.storage.ids, wanted.storage_mw),
                _pick(command.loads, equipment.loads.ids, wanted.served),
            )
            self.positions = Positions(
                _pick_flags(command.run, equipment.generators.ids, self.positions.run),
                _pick_flags(command.closed, equipment.lines.ids, self.positions.closed),
                _pick_flags(command.alternate, equipment.loads.ids, self.positions.alternate),
            )
            self._limit_mw = None
            if command.limit_mw:
                unlimited_mw = np.full(len(equipment.loads.ids), np.inf)
                self._limit_mw = _pick(command.limit_mw, equipment.loads.ids, unlimited_mw).clip(0.0)

    def repeat(self, steps: int, last_s: float) -> None:
        """The command is said again in each of these steps, the last of which starts at `last_s`."""
        assert self._command is not None
        self._command = replace(self._command, time_s=last_s)
        self.counts[self._command.basis] += steps

    def in_force(self) -> Operation:
        """The setpoints within `limit_mw`, less the drops armed for what is seen to have tripped since."""
        state, loads = self._state, self._state.equipment.loads
        served = self._wanted.served.copy()
        if self._command is not None:
            for tripped in (state.tripped & ~state.faults.reads_closed).nonzero()[0]:
                armed = self._command.on_trip if tripped < state.first_line else self._command.on_open
                for name, fraction in armed.get(state.switched[tripped], {}).items():
                    if (place := loads.places.get(name)) is not None:
                        served[place] = min(served[place], fraction)
        served = loads.follow(served)
        if self._limit_mw is not None:
            served = loads.limited(served, state.demand_mw, self._limit_mw)
        return Operation(self._wanted.generator_mw, self._wanted.storage_mw, state.taken(served))


def _pick_flags(flags: Mapping[str, bool], ids: list[str], otherwise: Flags) -> Flags:
    return _pick(flags, ids, otherwise.astype(float)) > 0 if flags else otherwise


def _pick(values: Mapping[str, float], ids: list[str], otherwise: Floats) -> Floats:
    """A device that the command leaves out keeps its last setpoint."""
    return np.fromiter(map(values.get, ids, otherwise.tolist()), dtype=float, count=len(ids))
