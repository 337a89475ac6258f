"""Times a real `shipems controller` from outside, as a plant sees it, in turns with a bare echo."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack

from shipems.bench.contenders import BusTimes, Echo, RealController
from shipems_plant_sim.plant import Plant
from shipems_protocol.ship.ship import Ship

# Long enough for one's idle work to be over before the next is timed.
ENOUGH_REST_S = 0.05


def trippable(ship: Ship) -> list[str]:
    """Every source and line, the largest generator first."""
    generators = sorted(ship.generators, key=lambda unit: -unit.max_mw)
    return [device.id for group in (generators, ship.storage, ship.lines) for device in group]


def take_turns(
    controllers: Sequence[RealController],
    echo: Echo | None,
    speed: float,
    stopped: Callable[[], bool],
    trips: Sequence[str] = (),
) -> list[BusTimes]:
    """One step each, round and round, so that the machine's noise falls on all alike.

    They share each period where it is long enough, so that in real time none has more idle time than at sea.
    """
    period_s, count = controllers[0].plant.ship.control.period_s, len(controllers) + (echo is not None)
    turn_s = min(period_s / speed, max(period_s / speed / count, ENOUGH_REST_S))
    for controller in controllers:
        controller.start(stopped)
    turns = [each.turns(period_s / turn_s if turn_s else speed, stopped, trips) for each in controllers]
    for number, _ in enumerate(zip(*turns, strict=False)):
        if echo and not number:
            echo.start(stopped)
        if echo:
            echo.turn(turn_s)
    return [controller.finish() for controller in controllers]


def time_over_bus(
    plant: Plant,
    policy: str,
    speed: float,
    stopped: Callable[[], bool],
    *,
    trips: Sequence[str] = (),
    echo: bool = False,
) -> BusTimes:
    """Run the plant's mission. Now and then, the next of `trips` is reported tripped, and then restored."""
    with ExitStack() as stack:
        controller = RealController(stack, plant, policy)
        return take_turns([controller], Echo(stack, controller) if echo else None, speed, stopped, trips)[0]
