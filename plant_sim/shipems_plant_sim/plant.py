"""A simulated ship playing a mission, one control period at a time."""

import math
import uuid
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np

from shipems_plant_sim.equipment.devices import Operation
from shipems_plant_sim.equipment.gateways import Gateways
from shipems_plant_sim.equipment.meter_faults import MeterFaults
from shipems_plant_sim.equipment.meters import Readings
from shipems_plant_sim.equipment.state import State
from shipems_plant_sim.equipment.switchgear import CLOCK_TOLERANCE_S
from shipems_plant_sim.local_control.orders import Orders
from shipems_plant_sim.physics.dynamic import DynamicPhysics
from shipems_plant_sim.physics.ideal import IdealPhysics
from shipems_plant_sim.physics.physics import Physics
from shipems_plant_sim.trace import Trace
from shipems_protocol.arrays import Floats
from shipems_protocol.bus.forecast_messages import RENEW_S, forecast_messages
from shipems_protocol.bus.messages import MODE, ORDER, Command, Message, Source
from shipems_protocol.errors import InputError
from shipems_protocol.ship.events import EventError, EventRules
from shipems_protocol.ship.limit_log import LimitsInForce
from shipems_protocol.ship.mission import Event, Mission
from shipems_protocol.ship.orders import ORDER_TEXT
from shipems_protocol.ship.run import Run
from shipems_protocol.ship.ship import Ship


class Plant:
    """The clock, the mission and the record. What the equipment does is left to a Physics."""

    def __init__(
        self,
        physics: Callable[[State, Orders], Physics],
        ship: Ship,
        mission: Mission,
        events: Iterable[Event],
        *,
        forecast: bool | Mission,
        keep_trace: bool,
        report_limits: bool,
        isochronous: bool,
        seed: int,
    ) -> None:
        self.ship = ship
        self.steps = mission.steps(ship.control.period_s)
        self.steps_done = 0
        self._expected = forecast if isinstance(forecast, Mission) else mission if forecast else None
        self._mission = mission
        self.source = Source("plant")
        # A device that is off the beat speaks for itself.
        self._senders = {"": self.source}
        self._said_mode: str | None = None
        self._forecast_at_s = -math.inf
        self._state = State(ship, *self._asked(), isochronous=isochronous)
        # As the last step began; empty once anything has happened since.
        self._online_before = b""
        self.orders = Orders(self._state)
        self._physics = physics(self._state, self.orders)
        self._meter_faults = MeterFaults(self._state.faults)
        self._gateways = Gateways(self._state.faults, ship.control.period_s, seed)
        self._earlier: dict[float, Readings] = {}
        self._reports_limits = report_limits
        self._rules = EventRules(ship)
        self._in_force: dict[tuple[str, str], Event] = {}
        # The crew's orders that are due, each with a name that lets it be said twice.
        self._given: list[dict[str, str]] = []
        self._events = deque(sorted(map(self._checked, events), key=lambda event: event.time_s))
        self._trace = Trace(ship, self.steps) if keep_trace else None
        if self._trace is not None:
            self._trace.lay_out(self._row(self._state.running, 0.0, 0.0))
        self._play_events()

    @property
    def time_s(self) -> float:
        # Rounded, so that three periods of 0.1 s read 0.3.
        return round(self.steps_done * self.ship.control.period_s, 9)

    @property
    def clocks_ahead_s(self) -> float:
        """How much later than `time_s` some device's telemetry may be stamped."""
        return self._gateways.ahead_s

    @property
    def finished(self) -> bool:
        return self.steps_done >= self.steps

    @property
    def gives_forecast(self) -> bool:
        """One from another mission may end before this one does."""
        return self._expected is not None and self.steps_done < self._expected.steps(
            self.ship.control.period_s
        )

    @property
    def forecast_due(self) -> bool:
        return self.gives_forecast and self.time_s - self._forecast_at_s >= RENEW_S

    def telemetry(self) -> list[Message]:
        """The state at `time_s`, after the forecast when one is due."""
        return (self.forecast() if self.forecast_due else []) + self.measurements()

    def forecast(self) -> list[Message]:
        """What is expected from `time_s` on, due or not."""
        if self._expected is None:
            return []
        self._forecast_at_s = self.time_s
        return forecast_messages(self.source, self.ship, self._expected, self.time_s)

    def measurements(self) -> list[Message]:
        """The mode, orders and meters. Each call numbers its messages afresh, so they can be sent again."""
        time_s, mode, messages = self.time_s, self._state.mode, []
        if self._mission.modes is not None and mode:
            # Said at every step, so a controller that has just started never decides in the wrong mode.
            repeat = {"repeat": True} if mode == self._said_mode else {}
            messages.append(self.source.message(MODE, time_s, {"mode": mode, **repeat}))
            self._said_mode = mode
        if self.steps_done:
            # An order at the start waits a step, so that the controller has readings to judge it by.
            messages += [self.source.message(ORDER, time_s, body) for body in self._given]
        limits = self._state.faults.confessions() if self._reports_limits else None
        now = self._meter_faults.distort(self._physics.readings(time_s))
        for stamp_s, topic, read, sender in self._gateways.reports(now, self._earlier, time_s):
            devices = (
                {name: fields | limits.get(name, {}) for name, fields in read.items()} if limits else read
            )
            if sender not in self._senders:
                self._senders[sender] = Source(f"plant {sender}")
            messages.append(self._senders[sender].message(topic, stamp_s, {"devices": devices}))
        return messages

    def step(self, command: Command | None, step_ms: float = 0.0) -> None:
        """Run one period. With no command the last one holds until it lapses."""
        if self.finished:
            raise RuntimeError("the mission is over")
        state = self._state
        self._online_before = state.online.tobytes()
        instants_s = self._gateways.instants_s(round(self.time_s + self.ship.control.period_s, 9))
        ran = self._physics.advance(command, self.time_s, instants_s)
        self._earlier = {
            at_s: self._meter_faults.distort(read) for at_s, read in self._physics.samples.items()
        }
        if self._trace is not None:
            given_mw, taken_mw = state.exchange_mw(ran, state.demand_mw)
            imbalance_mw = state.network.imbalance_mw(given_mw - taken_mw)
            self._trace.add(state.mode, self._row(ran, imbalance_mw, step_ms))
        self._move_on(1)

    def quiet_steps(self) -> int:
        """How many steps from now would be the last one over again, but for SoC, under the same command."""
        period_s, time_s = self.ship.control.period_s, self.time_s
        if self._state.online.tobytes() != self._online_before or self._given:
            return 0
        news_s = min(
            self._mission.next_change_s(time_s - period_s),
            self._events[0].time_s if self._events else math.inf,
            self._forecast_at_s + RENEW_S if self.gives_forecast else math.inf,
            self.steps * period_s,
        )
        if (steps := math.ceil((news_s - time_s - CLOCK_TOLERANCE_S) / period_s)) <= 0:
            return 0
        steady_s = self._physics.steady_until_s(time_s) - time_s
        return int(min(steps, (steady_s + 1e-9) / period_s))

    def repeat(self, steps: int) -> None:
        """Run up to `quiet_steps` periods at once, as though the last command came again in each."""
        state, period_s, passed = self._state, self.ship.control.period_s, np.arange(1, steps + 1)
        span_s = period_s * passed.astype(np.float64)[:, None]
        soc = state.equipment.storage.soc_after(state.soc, state.running.storage_mw, span_s)
        time_s = ((self.steps_done - 1 + passed) * period_s).round(9)
        state.soc = soc[-1]
        for sources in (state.equipment.generators, state.equipment.storage):
            sources.ramp.spend(0.0, steps * period_s)
        self.orders.repeat(steps, float(time_s[-1]))
        if self._trace is not None:
            self._trace.repeat(steps, {"time_s": time_s, "soc": soc, "step_ms": 0.0})
        self._move_on(steps)

    def _move_on(self, steps: int) -> None:
        self._given = [] if self.steps_done else self._given
        self.steps_done += steps
        self._state.demand_mw, self._state.mode = self._asked()
        self._physics.protect(self.time_s)
        self._play_events()

    def note_limits(self, limits: LimitsInForce) -> None:
        """For the trace alone: the limits that the controller keeps from the coming step on."""
        if self._trace is not None:
            self._trace.limits.note(self.steps_done, limits)

    def note_step_ms(self, step_ms: float) -> None:
        """For the trace alone: the last step's time, now that the controller has done all of its work."""
        if self._trace is not None:
            self._trace.amend("step_ms", step_ms)

    def apply(self, event: Event) -> None:
        """Let an event happen now, whatever its own time."""
        state, event = self._state, self._checked(event)
        self._online_before = b""
        if event.event in ORDER_TEXT:
            order = {"device": event.target, "order": event.event, "by": "the simulated crew"}
            self._given.append(order | {"request": uuid.uuid4().hex})
            return
        state.faults.apply(event, self.orders.in_force(), self.time_s)
        self._meter_faults.apply(event)
        self._gateways.apply(event)
        if event.event in ("trip", "restore"):
            self._physics.trip(event.target, event.event == "trip")
        if event.event == "restore":
            self._in_force = {key: each for key, each in self._in_force.items() if key[0] != event.target}
        else:
            self._in_force[event.target, event.event] = replace(event, time_s=self.time_s)

    def faults_in_force(self) -> list[Event]:
        """The events that no `restore` has ended, each with the time at which it happened."""
        return list(self._in_force.values())

    def notes(self) -> dict[str, Any]:
        """What the summary says beside its figures."""
        return self._physics.notes(self.time_s) | {
            **self._forecast_notes(),
            "mission": self._mission.origin or None,
            "mission_invented": self._mission.invented,
            "complete": self.finished,
            "commands": dict(self.orders.counts),
        }

    def _forecast_notes(self) -> dict[str, Any]:
        if self._expected is None or self._expected is self._mission:
            return {"forecast": "mission" if self._expected else "persistence"}
        return {"forecast": "file", "forecast_file": self._expected.origin}

    def run(self, since: int = 0) -> Run:
        """The steps run so far, but for the first `since`."""
        if self._trace is None:
            raise RuntimeError("this plant was made with keep_trace=False")
        return self._trace.run(self.notes(), since)

    def _checked(self, event: Event) -> Event:
        try:
            return self._rules.event(event.time_s, event.event, event.target, event.value)
        except EventError as error:
            raise InputError(f"the event at {event.time_s:g} s: {error}") from None

    def _asked(self) -> tuple[Floats, str]:
        row = self._mission.rows_at(np.array([self.time_s]))[0]
        modes = self._mission.modes
        return self._mission.demand_mw[row], (modes and modes[row]) or self.ship.modes[0]

    def _play_events(self) -> None:
        while self._events and self._events[0].time_s <= self.time_s + CLOCK_TOLERANCE_S:
            self.apply(self._events.popleft())

    def _row(self, ran: Operation, imbalance_mw: float, step_ms: float) -> dict[str, Any]:
        state, positions = self._state, self.orders.positions
        told, startable = self.orders.in_force(), state.equipment.generators.startable
        row = {
            "time_s": float(self.time_s),
            "generator_mw": ran.generator_mw,
            "storage_mw": ran.storage_mw,
            "soc": state.soc,
            "demand_mw": state.demand_mw,
            "served": ran.served,
            "line_mw": state.line_mw,
            "imbalance_mw": imbalance_mw,
            "step_ms": step_ms,
            "online": state.online,
            "told_mw": np.concatenate([told.generator_mw, told.storage_mw]),
            "allowed": told.served,
            "live": state.live,
        }
        if state.equipment.generators.any_startable:
            row |= {
                "told_to_run": positions.run[startable],
                "available": ~state.generator_tripped[startable],
            }
        if (lines := state.equipment.lines).any_operated:
            row["told_closed"] = positions.closed[lines.operated]
            row["line_available"] = ~state.line_tripped[lines.operated]
        if (loads := state.equipment.loads).any_second_feed:
            row["alternate"] = loads.on_alternate[loads.has_second_feed]
        return row | self._physics.columns()


def make_plant(
    kind: Literal["ideal", "dynamic"],
    ship: Ship,
    mission: Mission,
    events: Iterable[Event] = (),
    *,
    forecast: bool | Mission = True,
    seed: int = 0,
    keep_trace: bool = True,
    report_limits: bool = False,
) -> Plant:
    """A plant at time 0. Without a trace it runs in constant memory, and has no `run()`.

    With `report_limits`, a derated source says what it has left, and a stuck one that it is `manual`.
    """
    kinds: dict[str, Callable[[State, Orders], Physics]] = {
        "ideal": IdealPhysics,
        "dynamic": partial(DynamicPhysics, seed=seed),
    }
    if kind not in kinds:
        raise InputError(f"there is no plant {kind!r}; choose {' or '.join(kinds)}")
    return Plant(
        kinds[kind],
        ship,
        mission,
        events,
        forecast=forecast,
        keep_trace=keep_trace,
        report_limits=report_limits,
        isochronous=kind == "dynamic" and ship.dynamics.isochronous,
        seed=seed,
    )
