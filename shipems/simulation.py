"""Controller and plant in one process, in lockstep."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from shipems.as_logged import AS_LOGGED, run_as_logged
from shipems.skipping import StepSkipper
from shipems_controller.controller import Controller
from shipems_controller.dispatch.decision import Situation
from shipems_controller.policies.catalogue import Choice, choose
from shipems_controller.policies.user.interface import Decider
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_plant_sim.plant import Plant, make_plant
from shipems_protocol.bus.messages import ORDER, Command, Message
from shipems_protocol.errors import InputError
from shipems_protocol.ship.mission import Event, Mission
from shipems_protocol.ship.orders import ORDER_TEXT
from shipems_protocol.ship.run import Run
from shipems_protocol.ship.ship import Ship

FHO_TIME_LIMIT_S = 60.0
# What the controller is told is coming: the truth, nothing, or another mission.
Expected = Literal["mission", "persistence"] | Mission


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the steps that had been run by then."""

    def __init__(self, run: Run) -> None:
        super().__init__(f"stopped after {run.steps:,} steps")
        self.run = run


@dataclass
class _Tally:
    """What the summary says of the controller's decisions."""

    decided: int = 0
    fallbacks: int = 0
    first_fallback: str = ""
    gaps: int = 0
    gap_sum: float = 0.0
    gap_max: float = 0.0
    refused: list[str] = field(default_factory=list)

    def add(self, controller: Controller) -> None:
        self.decided, outbox = self.decided + 1, controller.outbox
        if outbox.decision and (gap := outbox.decision.plan.gap) is not None:
            self.gaps, self.gap_sum, self.gap_max = self.gaps + 1, self.gap_sum + gap, max(self.gap_max, gap)
        if outbox.cause:
            self.fallbacks += 1
            self.first_fallback = self.first_fallback or f"at {outbox.command.time_s:g} s: {outbox.cause}"

    def notes(self, controller: Controller) -> dict[str, Any]:
        notes: dict[str, Any] = {
            "decided_steps": self.decided,
            "prepared_steps": controller.reporter.prepared,
        }
        if self.first_fallback:
            notes["first_fallback"] = self.first_fallback
        if self.refused:
            notes["orders_refused"] = self.refused.copy()
        if corrections := controller.reporter.corrections:
            notes |= {"fallback_steps": self.fallbacks, **corrections.status()}
        if self.gaps:
            notes["gap"] = {"mean": self.gap_sum / self.gaps, "max": self.gap_max}
        return notes


def told(forecast: Expected) -> bool | Mission:
    """As a plant takes it."""
    return forecast if isinstance(forecast, Mission) else forecast == "mission"


def answer(controller: Controller, messages: list[Message]) -> Command:
    """All that the daemon has the controller do in one period."""
    for message in messages:
        controller.observe(message)
    command = controller.decide()
    controller.commit()
    controller.idle()
    return command


class ClosedLoop:
    """Each period is `look` and then `act`."""

    def __init__(self, controller: Controller, plant: Plant, policy_name: str = "") -> None:
        self.controller, self.plant, self._policy_name, self._tally = controller, plant, policy_name, _Tally()
        # The controller's own work in this period.
        self.work_s = 0.0

    def look(self) -> Situation | None:
        """What the policy is about to be shown; None if it will not be asked."""
        messages, started_s = self.plant.telemetry(), time.perf_counter()
        for message in messages:
            self.controller.observe(message)
            if message.topic == ORDER and (reason := self.controller.desk.answers[-1]["reason"]):
                order = f"{message.body['order']} to {message.body['device']}"
                self._tally.refused.append(f"{order} at {message.time_s:g} s: {reason}")
        situation = self.controller.look()
        self.work_s = time.perf_counter() - started_s
        return situation

    def act(self, *, hold: bool = False) -> Command:
        """Run this period and, with `hold`, those after it for which its command stands."""
        controller, plant, started_s = self.controller, self.plant, time.perf_counter()
        command = controller.decide()
        controller.commit()
        self.work_s += time.perf_counter() - started_s
        plant.note_limits(controller.reporter.limits_in_force())
        plant.step(command if command.loads else None, 1000 * self.work_s)
        if hold and (skipped := StepSkipper(controller).skip(plant.quiet_steps())):
            plant.repeat(skipped)
        else:
            started_s = time.perf_counter()
            controller.idle()
            self.work_s += time.perf_counter() - started_s
            plant.note_step_ms(1000 * self.work_s)
        self._tally.add(controller)
        return command

    def run(self, since: int = 0) -> Run:
        run = self.plant.run(since)
        return replace(
            run, notes=run.notes | {"policy": self._policy_name} | self._tally.notes(self.controller)
        )


def advance(controller: Controller, plant: Plant, *, hold: bool = False) -> tuple[Command, float]:
    """One period. Returns the command, and the milliseconds of the controller's work."""
    loop = ClosedLoop(controller, plant)
    loop.look()
    return loop.act(hold=hold), 1000 * loop.work_s


def simulated_plant(
    ship: Ship,
    mission: Mission,
    events: Sequence[Event],
    forecast: Expected,
    kind: Literal["ideal", "dynamic"],
    seed: int,
) -> Plant:
    if not isinstance(forecast, Mission) and forecast not in ("mission", "persistence"):
        raise InputError(
            f"there is no forecast {forecast!r}; choose mission or persistence, or give a Mission"
        )
    if isinstance(forecast, Mission) and forecast.demand_mw.shape[1] != len(ship.loads):
        raise InputError("the forecast was read for another ship; load it with this one")
    if mission.demand_mw.shape[1] != len(ship.loads):
        raise InputError("the mission was read for another ship; load it with this one")
    return make_plant(kind, ship, mission, events, forecast=told(forecast), seed=seed)


def simulate(
    ship: Ship,
    mission: Mission,
    events: Sequence[Event] = (),
    *,
    policy: Choice | type[Decider] = "lookahead",
    forecast: Expected = "mission",
    plant: Literal["ideal", "dynamic"] = "ideal",
    seed: int = 0,
    time_limit_s: float = FHO_TIME_LIMIT_S,
    progress: Callable[[int, int], None] | None = None,
    every_step: bool = False,
) -> Run:
    """Run a mission, repeatably. `seed` is for the dynamic plant's meters, and `time_limit_s` for `fho`.

    Unless `every_step` is set, a command stands while nothing changes, and the controller is not asked again.
    `progress` is told the steps done and the steps in all. A KeyboardInterrupt that comes once the steps have
    begun has those that were done as its `run`.
    """
    policy = choose(policy)
    if policy == AS_LOGGED:
        if events or plant != "ideal":
            raise InputError(f"{AS_LOGGED} plays back what happened, so it takes no events or dynamic plant")
        return run_as_logged(ship, mission)
    simulator = simulated_plant(ship, mission, events, forecast, plant, seed)
    whole = None
    if policy == "fho":
        from shipems_controller.policies.fixed import FixedHorizon

        if (forecast, plant) != ("mission", "ideal"):
            raise InputError(
                "fho plans once and plays it back, so it needs the ideal plant and the mission as forecast"
            )
        if any(event.event in ORDER_TEXT for event in events):
            raise InputError("fho plans once and plays it back, so it takes no orders among its events")
        whole = FixedHorizon(ShipArrays(ship), mission, events, time_limit_s)
    loop = ClosedLoop(Controller(ship, policy, whole), simulator, str(policy))
    loop.controller.policy.warm_up()

    def run_so_far() -> Run:
        run = loop.run()
        if whole:
            run.notes.pop("gap", None)
            run.notes["proven_gap"] = whole.proven_gap
        return run

    try:
        while not simulator.finished:
            loop.look()
            loop.act(hold=not every_step)
            if progress:
                progress(simulator.steps_done, simulator.steps)
    except KeyboardInterrupt:
        raise Interrupted(run_so_far()) from None
    return run_so_far()
