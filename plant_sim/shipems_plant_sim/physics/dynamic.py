"""The dynamic plant: lags, inertia and droop, with protection that trips sets and lines, or whole islands."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from shipems_plant_sim.equipment.blackouts import LISTED, Blackouts
from shipems_plant_sim.equipment.devices import Operation
from shipems_plant_sim.equipment.meters import ImperfectMeters, Readings, read_meters
from shipems_plant_sim.equipment.state import State
from shipems_plant_sim.equipment.switchgear import CLOCK_TOLERANCE_S, Switchgear
from shipems_plant_sim.local_control.orders import Orders
from shipems_plant_sim.physics.swing import Swing
from shipems_plant_sim.physics.terminals import reactive_mvar, read_terminals
from shipems_protocol.arrays import Flags, Floats
from shipems_protocol.bus.messages import Command


class _Relay:
    """Acts once its condition has held for a time with no break."""

    def __init__(self, devices: int, delay_s: float, period_s: float) -> None:
        self._held_s, self._delay_s, self._period_s = np.zeros(devices), delay_s, period_s

    def acting(self, holds: Flags) -> list[int]:
        self._held_s = (self._held_s + self._period_s) * holds
        return np.flatnonzero(holds & (self._held_s >= self._delay_s - CLOCK_TOLERANCE_S)).tolist()


class DynamicPhysics:
    """Runs each period in two parts: on the old setpoints until the command arrives, then on the new."""

    def __init__(self, state: State, orders: Orders, seed: int) -> None:
        ship, period_s = state.ship, state.ship.control.period_s
        self._state = state
        self._orders = orders
        self._seed = seed
        self._settings = settings = ship.dynamics
        self._is_ac = ship.control.frequency_hz is not None
        self._switchgear = Switchgear(state)
        self._swing = Swing(state, self._switchgear)
        self._blackouts = Blackouts(state)
        self._meters = ImperfectMeters(state, seed, self._read_exactly)
        # When each source that a blackout stopped comes back.
        self._restart_at_s: dict[str, float] = {}
        # Loads whose breakers a blackout opened, until new setpoints come.
        self._released = np.zeros(len(ship.loads), dtype=bool)
        self._line_limit_mw = np.array([line.max_mw for line in ship.lines]) * settings.overload_above
        self._overload = _Relay(len(ship.lines), settings.overload_s, period_s)
        self._reverse_power = _Relay(len(ship.generators), settings.reverse_power_s, period_s)
        self._trips: dict[str, list[dict[str, Any]]] = {"line_trips": [], "reverse_power_trips": []}
        self._sample_at_s: Sequence[float] = ()
        self.samples: dict[float, Readings] = {}

    def advance(self, command: Command | None, time_s: float, sample_at_s: Sequence[float]) -> Operation:
        state, swing, period_s = self._state, self._swing, self._state.ship.control.period_s
        acts_s = time_s + min(self._settings.command_delay_s, period_s)
        self._sample_at_s, self.samples = sample_at_s, {}
        # The setpoints are settled on the state at `time_s`, as the command was.
        old = self._orders.in_force()
        self._orders.renew(command, time_s)
        swing.begin_step()
        self._run(old, time_s, acts_s)
        if command is not None or self._orders.lapsed:
            self._released[:] = False
        self._switchgear.obey(self._orders.positions, time_s)
        self._run(self._orders.in_force(), acts_s, time_s + period_s)
        ran = Operation(swing.generator_mj / period_s, swing.storage_mj / period_s, state.running.served)
        state.line_mw = state.flows_mw(ran)
        return ran

    def steady_until_s(self, time_s: float) -> float:
        """No two periods are alike: the frequency swings, and the meters may be noisy or late."""
        return time_s

    def protect(self, time_s: float) -> None:
        state, ship = self._state, self._state.ship
        for place in self._overload.acting(np.abs(state.line_mw) > self._line_limit_mw):
            self._trip_by_relay("line_trips", "line", ship.lines[place].id, time_s)
        if self._is_ac:
            motoring_mw = -self._settings.reverse_power * state.equipment.generators.max_mw
            for place in self._reverse_power.acting(self._swing.electrical().generator_mw < motoring_mw):
                self._trip_by_relay("reverse_power_trips", "generator", ship.generators[place].id, time_s)
        for name in [name for name, at_s in self._restart_at_s.items() if at_s <= time_s]:
            self.trip(name, tripped=False)
        self._switchgear.finish(self._orders.generator_mw, time_s)
        self._swing.settle_breakers()

    def trip(self, target: str, tripped: bool) -> None:
        # An event overrides a restart: a unit that trips in a blackout stays off after it.
        self._restart_at_s.pop(target, None)
        self._state.trip(target, tripped)
        self._swing.settle_breakers()

    def readings(self, time_s: float) -> Readings:
        return self._meters.read(time_s)

    def columns(self) -> dict[str, Floats]:
        state = self._state
        columns = {"frequency_hz": state.ship.nominal_hz * (1.0 + self._swing.extreme) * state.live}
        return columns | {"mvar": reactive_mvar(state)} if self._is_ac else columns

    def notes(self, time_s: float) -> dict[str, Any]:
        trips = {key: list(trips) for key, trips in self._trips.items()}
        return self._blackouts.notes(time_s) | {"plant": "dynamic", "seed": self._seed} | trips

    def _read_exactly(self) -> Readings:
        if not self._is_ac:
            return read_meters(self._state)
        return read_terminals(self._state, self._swing, self._orders.generator_mw)

    def _run(self, wanted: Operation, start_s: float, end_s: float) -> None:
        """In stretches, between the instants at which a meter is read or a load has power again."""
        wanted, fed_at_s = self._state.faults.heeded(wanted), self._state.fed_at_s
        self._swing.settle_breakers()
        samples_s = [at_s for at_s in self._sample_at_s if start_s < at_s <= end_s]
        for stop_s in sorted(
            {*samples_s, *fed_at_s[(start_s < fed_at_s) & (fed_at_s < end_s)].tolist(), end_s}
        ):
            self._run_stretch(wanted, start_s, stop_s)
            if stop_s in samples_s:
                self.samples[stop_s] = self._meters.sample()
            start_s = stop_s

    def _run_stretch(self, wanted: Operation, start_s: float, end_s: float) -> None:
        state, left_s = self._state, end_s - start_s
        state.faults.grow((start_s + end_s) / 2)
        while True:
            self._blackouts.watch(end_s - left_s)
            self._released |= ~state.live[state.equipment.loads.bus]
            served = state.taken(wanted.served) * (state.fed(start_s) & ~self._released)
            state.running.served, state.drawn_mw = served, state.demand_mw * served
            if left_s <= 1e-9:
                return
            left_s, collapsed = self._swing.run(
                Operation(wanted.generator_mw, wanted.storage_mw, served), left_s
            )
            if collapsed.any():
                self._black_out(collapsed[state.network.island_of_bus], end_s - left_s)

    def _black_out(self, buses: Flags, time_s: float) -> None:
        state = self._state
        for place in np.flatnonzero(buses[state.source_bus] & state.online[: state.first_line]):
            self.trip(state.switched[place], tripped=True)
            self._restart_at_s[state.switched[place]] = time_s + self._settings.restart_s

    def _trip_by_relay(self, listed_in: str, kind: str, name: str, time_s: float) -> None:
        if len(self._trips[listed_in]) < LISTED:
            self._trips[listed_in].append({"time_s": time_s, kind: name})
        self.trip(name, tripped=True)
