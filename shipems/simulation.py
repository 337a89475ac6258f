"""Controller and plant in one process, in lockstep."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Literal

from shipems_controller.controller import Controller
from shipems_controller.policies.catalogue import Choice, choose
from shipems_controller.policies.user.interface import Decider
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_plant_sim.plant import Plant, make_plant
from shipems_protocol.bus.messages import Command, Message
from shipems_protocol.errors import InputError
from shipems_protocol.ship.mission import Event, Mission
from shipems_protocol.ship.run import Run
from shipems_protocol.ship.ship import Ship

FHO_TIME_LIMIT_S = 60.0
# What the controller is told is coming: the truth, nothing, or another mission.
Expected = Literal["mission", "persistence"] | Mission


def told(forecast: Expected) -> bool | Mission:
    """As a plant takes it."""
    return forecast if isinstance(forecast, Mission) else forecast == "mission"


def answer(controller: Controller, messages: list[Message]) -> Command:
    """All that the daemon has the controller do in one period."""
    for message in messages:
        controller.observe(message)
    command = controller.decide()
    controller.prepare()
    return command


def advance(controller: Controller, plant: Plant) -> tuple[Command, float]:
    """One period of the closed loop. Returns the command, and the milliseconds of the controller's work."""
    messages = plant.telemetry()
    started_s = time.perf_counter()
    command = answer(controller, messages)
    step_ms = 1000 * (time.perf_counter() - started_s)
    plant.note_limits(controller.limits_in_force())
    plant.step(command if command.loads else None, step_ms)
    return command, step_ms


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
) -> Run:
    """Run a mission, repeatably. `seed` is for the dynamic plant's meters, and `time_limit_s` for `fho`.

    `progress` is told the steps done and the steps in all.
    """
    if not isinstance(forecast, Mission) and forecast not in ("mission", "persistence"):
        raise InputError(
            f"there is no forecast {forecast!r}; choose mission or persistence, or give a Mission"
        )
    if isinstance(forecast, Mission) and forecast.demand_mw.shape[1] != len(ship.loads):
        raise InputError("the forecast was read for another ship; load it with this one")
    if mission.demand_mw.shape[1] != len(ship.loads):
        raise InputError("the mission was read for another ship; load it with this one")
    simulator = make_plant(plant, ship, mission, events, forecast=told(forecast), seed=seed)
    policy = choose(policy)
    notes: dict[str, Any] = {"policy": str(policy)}
    whole = None
    if policy == "fho":
        from shipems_controller.policies.fixed import FixedHorizon

        if (forecast, plant) != ("mission", "ideal"):
            raise InputError(
                "fho plans once and plays it back, so it needs the ideal plant and the mission as forecast"
            )
        whole = FixedHorizon(ShipArrays(ship), mission, events, time_limit_s)
    controller, gaps = Controller(ship, policy, whole), []
    controller.policy.warm_up()
    fallback_steps = 0
    while not simulator.finished:
        advance(controller, simulator)
        if controller.gap is not None:
            gaps.append(controller.gap)
        if controller.cause:
            fallback_steps += 1
            notes.setdefault("first_fallback", f"at {controller.command.time_s:g} s: {controller.cause}")
        if progress:
            progress(simulator.steps_done, simulator.steps)
    notes["prepared_steps"] = controller.reporter.prepared
    if controller.corrections:
        notes |= {"fallback_steps": fallback_steps, **controller.corrections.status()}
    if whole:
        notes["proven_gap"] = whole.proven_gap
    elif gaps:
        notes["gap"] = {"mean": sum(gaps) / len(gaps), "max": max(gaps)}
    run = simulator.run()
    return replace(run, notes=run.notes | notes)
