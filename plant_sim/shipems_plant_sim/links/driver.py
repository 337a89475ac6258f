"""Runs a plant against a controller in another process: in real time, faster, or in lockstep."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import structlog

from shipems_plant_sim.links.link import BusLink, Link
from shipems_plant_sim.plant import Plant
from shipems_protocol.bus.messages import Command
from shipems_protocol.logs import Throttle
from shipems_protocol.ship.mission import Event

log = structlog.get_logger()

# No wait is longer than this, so a request to stop is soon seen.
SLICE_S = 0.1
LONGEST_RESEND_S = 1.0


@dataclass(frozen=True)
class Patience:
    """How long the plant waits at the start, in wall time."""

    # For a first command. In lockstep it then gives up; at a finite speed it starts without one.
    lockstep_s: float = 30.0
    paced_s: float = 10.0
    # For a status that confirms the forecast, which another maker's controller may never send.
    status_s: float = 2.0


class NoControllerError(ConnectionError):
    """Nothing answered a plant that cannot run without an answer."""


class Driver:
    """Paces one plant over one link. A `speed` of infinity is lockstep."""

    def __init__(
        self,
        plant: Plant,
        link: Link,
        speed: float,
        *,
        stopped: Callable[[], bool] = lambda: False,
        events: Callable[[], Iterable[Event]] = tuple,
        patience: Patience | None = None,
    ) -> None:
        self._plant = plant
        self._link = link
        self._lockstep = math.isinf(speed)
        self._period_s = plant.ship.control.period_s
        self._wall_period_s = self._period_s / speed
        self._stopped = stopped
        self._events = events
        self._patience = patience or Patience()
        # Only the bus carries a forecast and says whether it arrived.
        self._bus = link if isinstance(link, BusLink) and plant.gives_forecast else None
        self._newest: Command | None = None
        self._answered_up_to_s = -math.inf
        self._throttle = Throttle()
        self._reminders = Throttle(LONGEST_RESEND_S)

    def run(self) -> None:
        """Until the mission ends or `stopped` says so."""
        for _ in self.turns():
            pass

    def turns(self) -> Iterator[None]:
        """As `run`, but it pauses before each step's telemetry. The plant's time stands still meanwhile."""
        step_ms = self._meet_controller()
        tick_s = time.monotonic()
        while not self._stopped():
            timeout_s = self._next_timeout_s()
            self._step(step_ms)
            if self._plant.finished:
                return
            # A plant that has fallen far behind carries on from now, rather than racing to catch up.
            tick_s = max(tick_s + self._wall_period_s, time.monotonic() - self._period_s)
            self._listen(tick_s)
            paused_s = time.monotonic()
            yield
            tick_s += time.monotonic() - paused_s
            for event in self._events():
                log.info(
                    "event",
                    action=event.event,
                    target=event.target,
                    value=event.value,
                    time_s=self._plant.time_s,
                )
                self._plant.apply(event)
            step_ms = self._ask_until_answered() if self._lockstep else self._ask(timeout_s)

    def _next_timeout_s(self) -> float:
        """Running fast does not shorten a live controller's deadline, nor does a dead one slow the run."""
        if self._newest is None or self._newest.time_s <= self._answered_up_to_s:
            return self._wall_period_s
        self._answered_up_to_s = self._newest.time_s
        return max(self._wall_period_s, self._period_s)

    def _step(self, step_ms: float) -> None:
        plant, was_lapsed = self._plant, self._plant.orders.lapsed
        self._renew_forecast()
        if isinstance(self._link, BusLink):
            plant.note_limits(self._link.limits)
        plant.step(self._newest, step_ms)
        self._newest = None
        if plant.orders.lapsed and not was_lapsed and self._throttle.allows("lapsed"):
            log.warning("no valid command: the plant is under local control", time_s=plant.time_s)
        if was_lapsed and not plant.orders.lapsed and self._throttle.allows("resumed"):
            log.info("following commands again", time_s=plant.time_s)

    def _meet_controller(self) -> float:
        """Repeat the state at time 0 until it is answered. Returns that round trip, in ms."""
        patience_s = self._patience.lockstep_s if self._lockstep else self._patience.paced_s
        deadline_s = time.monotonic() + patience_s
        log.info("waiting for the controller", up_to_s=patience_s)
        # The forecast goes ahead alone, or the first decision could be made without it.
        self._deliver_forecast(min(self._patience.status_s, patience_s))
        step_ms = 0.0
        while not self._answered() and not self._stopped() and time.monotonic() < deadline_s:
            if self._bus is not None and not self._bus.has_forecast:
                self._link.publish(self._plant.forecast())
            step_ms = self._ask(2 * SLICE_S)
        if self._answered():
            self._deliver_forecast(self._patience.status_s)
            log.info("the controller answered; the mission starts", steps=self._plant.steps)
        elif self._lockstep and not self._stopped():
            problem = self._link.problem if isinstance(self._link, BusLink) else ""
            raise NoControllerError(
                f"no controller answered in {patience_s:g} s: "
                + (problem or "start `shipems controller` with the same ship file and addresses")
            )
        elif not self._stopped():
            log.warning("no controller has answered; the mission starts without one")
        return step_ms

    def _deliver_forecast(self, patience_s: float) -> None:
        bus, deadline_s = self._bus, time.monotonic() + patience_s
        if bus is None:
            return
        while not bus.has_forecast and not self._stopped() and time.monotonic() < deadline_s:
            bus.publish(self._plant.forecast())
            self._listen(time.monotonic() + 2 * SLICE_S, until=lambda: bool(bus.has_forecast))

    def _renew_forecast(self) -> None:
        """Between a command and the next telemetry, so that it is in no round trip."""
        if self._bus is None or not self._plant.gives_forecast:
            return
        lost = self._bus.has_forecast is False and self._reminders.allows("forecast")
        if not lost and not self._plant.forecast_due:
            return
        self._bus.publish(self._plant.forecast())
        self._bus.has_forecast = None
        if self._lockstep:
            # The answer to repeated telemetry shows that the controller has read the forecast too.
            command, self._newest = self._newest, None
            self._ask_until_answered()
            self._newest = command

    def _ask(self, timeout_s: float) -> float:
        """Publish the state and wait for its command. Returns how long that took, in ms."""
        messages = self._plant.measurements()
        sent_s = time.monotonic()
        self._link.publish(messages)
        self._listen(sent_s + timeout_s, until=self._answered)
        return (time.monotonic() - sent_s) * 1000

    def _ask_until_answered(self) -> float:
        timeout_s, waited_ms = SLICE_S, 0.0
        while not self._answered() and not self._stopped():
            if timeout_s == LONGEST_RESEND_S and self._throttle.allows("waiting"):
                log.warning("waiting for the controller", time_s=self._plant.time_s)
            waited_ms += self._ask(timeout_s)
            timeout_s = min(2 * timeout_s, LONGEST_RESEND_S)
        return waited_ms

    def _listen(self, deadline_s: float, until: Callable[[], bool] = lambda: False) -> None:
        ahead = self._plant.clocks_ahead_s / self._period_s
        while not until() and not self._stopped() and (left_s := deadline_s - time.monotonic()) > 0:
            command = self._link.receive(min(left_s, SLICE_S))
            # A command from the future answers an earlier run's telemetry.
            if command is not None and self._age_periods(command) > -0.5 - ahead:
                self._newest = command

    def _answered(self) -> bool:
        return self._newest is not None and self._age_periods(self._newest) < 0.5

    def _age_periods(self, command: Command) -> float:
        return (self._plant.time_s - command.time_s) / self._period_s
