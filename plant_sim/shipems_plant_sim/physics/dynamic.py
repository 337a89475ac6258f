"""The dynamic plant: lags, inertia and droop, with protection that trips lines and blacks out islands."""

from typing import Any

import numpy as np

from shipems_plant_sim.equipment.devices import Operation
from shipems_plant_sim.equipment.meters import ImperfectMeters, Readings
from shipems_plant_sim.equipment.starters import CLOCK_TOLERANCE_S, Starters
from shipems_plant_sim.equipment.state import State
from shipems_plant_sim.local_control.orders import Orders
from shipems_plant_sim.physics.swing import Swing
from shipems_protocol.arrays import Flags, Floats
from shipems_protocol.bus.messages import Command

# Only so many are listed in the summary, so that an endless run stays the same size.
LISTED_TRIPS = 100


class DynamicPhysics:
    """Runs each period in two parts: on the old setpoints until the command arrives, then on the new."""

    def __init__(self, state: State, orders: Orders, seed: int) -> None:
        self._state = state
        self._orders = orders
        self._seed = seed
        self._settings = state.ship.dynamics
        self._swing = Swing(state)
        self._starters = Starters(state)
        self._meters = ImperfectMeters(state, seed)
        self._source_bus = np.concatenate([state.equipment.generators.bus, state.equipment.storage.bus])
        # When each source that a blackout stopped comes back.
        self._restart_at_s = np.full(len(state.switched), np.inf)
        # Loads whose breakers a blackout opened, until new setpoints come.
        self._released = np.zeros(len(state.ship.loads), dtype=bool)
        self._line_limit_mw = (
            np.array([line.max_mw for line in state.ship.lines]) * self._settings.overload_above
        )
        self._overloaded_s = np.zeros(len(state.ship.lines))
        self._trips: dict[str, list[dict[str, Any]]] = {"blackouts": [], "line_trips": []}
        self.frequency_hz: Floats | None = np.full(state.network.buses, self._settings.frequency_hz)

    def advance(self, command: Command | None, time_s: float) -> Operation:
        state, swing, period_s = self._state, self._swing, self._state.ship.control.period_s
        delay_s = min(self._settings.command_delay_s, period_s)
        # The setpoints are settled on the state at `time_s`, as the command was.
        old = self._orders.in_force()
        self._orders.renew(command, time_s)
        swing.begin_step()
        self._run(old, time_s, delay_s)
        if command is not None or self._orders.lapsed:
            self._released[:] = False
        if self._starters.obey(self._orders.run, time_s):
            swing.settle_breakers()
        self._run(self._orders.in_force(), time_s + delay_s, period_s - delay_s)
        self.frequency_hz = self._settings.frequency_hz * (1.0 + swing.extreme) * swing.live
        state.drawn_mw = state.demand_mw * state.running.served
        return Operation(swing.generator_mj / period_s, swing.storage_mj / period_s, state.running.served)

    def steady_until_s(self, time_s: float) -> float:
        """No two periods are alike: the frequency swings, and the meters may be noisy or late."""
        return time_s

    def protect(self, time_s: float) -> None:
        state = self._state
        overloaded = np.abs(state.line_mw) > self._line_limit_mw
        self._overloaded_s = (self._overloaded_s + state.ship.control.period_s) * overloaded
        expired = self._overloaded_s >= self._settings.overload_s - CLOCK_TOLERANCE_S
        for line in np.flatnonzero(overloaded & expired):
            name = state.ship.lines[line].id
            self._note("line_trips", {"time_s": time_s, "line": name})
            self.trip(state.places[name], tripped=True)
        for place in np.flatnonzero(self._restart_at_s <= time_s).tolist():
            self.trip(place, tripped=False)
        if self._starters.close_ready(time_s):
            self._swing.settle_breakers()

    def trip(self, place: int, tripped: bool) -> None:
        # An event overrides a restart: a unit that trips in a blackout stays off after it.
        self._restart_at_s[place] = np.inf
        self._state.trip(place, tripped)
        self._swing.settle_breakers()

    def readings(self, time_s: float) -> Readings:
        return self._meters.read(time_s)

    def notes(self) -> dict[str, Any]:
        return {"plant": "dynamic", "seed": self._seed} | {
            key: list(trips) for key, trips in self._trips.items()
        }

    def _run(self, wanted: Operation, start_s: float, span_s: float) -> None:
        state, end_s = self._state, start_s + span_s
        wanted = state.faults.heeded(wanted)
        while True:
            self._released |= ~self._swing.live[state.equipment.loads.bus]
            state.running.served = served = np.where(self._released, 0.0, state.taken(wanted.served))
            if span_s <= 0:
                return
            span_s, collapsed = self._swing.run(
                Operation(wanted.generator_mw, wanted.storage_mw, served), span_s
            )
            if collapsed.any():
                self._black_out(collapsed[state.network.island_of_bus], end_s - span_s)

    def _black_out(self, buses: Flags, time_s: float) -> None:
        state = self._state
        names = [state.ship.buses[bus] for bus in np.flatnonzero(buses)]
        self._note("blackouts", {"time_s": round(time_s, 6), "buses": names})
        for place in np.flatnonzero(buses[self._source_bus] & state.online[: len(self._source_bus)]).tolist():
            state.trip(place, tripped=True)
            self._restart_at_s[place] = time_s + self._settings.restart_s
        self._swing.settle_breakers()

    def _note(self, kind: str, trip: dict[str, Any]) -> None:
        if len(self._trips[kind]) < LISTED_TRIPS:
            self._trips[kind].append(trip)
