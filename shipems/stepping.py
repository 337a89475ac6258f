"""A simulation that its caller steps, standing where a policy would."""

from collections.abc import Sequence
from typing import Literal

from shipems.simulation import ClosedLoop, Expected, simulated_plant
from shipems_controller.controller import Controller
from shipems_controller.policies.user.answer import check_shape
from shipems_controller.policies.user.interface import Setpoints, State
from shipems_controller.policies.user.loading import UserClass
from shipems_controller.policies.user.user_policy import GivenPolicy
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.errors import InputError
from shipems_protocol.ship.mission import Event, Mission
from shipems_protocol.ship.run import Run
from shipems_protocol.ship.ship import Ship

NAME = UserClass("Simulation")


class Simulation:
    """The loop of `simulate`, with the same estimator, corrections and guard around your setpoints."""

    _state: State

    def __init__(
        self,
        ship: Ship,
        mission: Mission,
        events: Sequence[Event] = (),
        *,
        plant: Literal["ideal", "dynamic"] = "ideal",
        forecast: Expected = "mission",
        seed: int = 0,
    ) -> None:
        if not (isinstance(ship, Ship) and isinstance(mission, Mission)):
            raise TypeError(
                "Simulation takes a Ship and a Mission; read files with load_ship and load_mission"
            )
        self._ship, self._inputs = ship, (mission, tuple(events), forecast, plant, seed)
        self._begin()

    def reset(self) -> State:
        """Back to the start of the mission, with the same seed."""
        if self._stepped:
            self._begin()
        return self._state

    def step(self, setpoints: Setpoints) -> State:
        """Run one period, and any after it in which a policy would not be asked, for want of telemetry."""
        if self.done:
            raise InputError("the mission is over; call reset() to run it again")
        if not isinstance(setpoints, Setpoints):
            raise TypeError(f"step() takes shipems.Setpoints, not {type(setpoints).__name__}")
        self._policy.setpoints, self._stepped = check_shape(setpoints), True
        self._loop.act()
        self._state = self._next_state() or self._state
        return self._state

    @property
    def done(self) -> bool:
        return self._loop.plant.finished

    @property
    def corrections(self) -> dict[str, str]:
        """Each limit that the last setpoints broke, with a device that broke it."""
        counted = self._loop.controller.reporter.corrections
        return {str(limit): device for limit, device in counted.last.items()} if counted else {}

    def run(self, since: int = 0) -> Run:
        """The steps so far, leaving out the first `since`."""
        return self._loop.run(max(since, 0))

    def _begin(self) -> None:
        plant = simulated_plant(self._ship, *self._inputs)
        self._policy, self._stepped = GivenPolicy(ShipArrays(self._ship)), False
        self._loop = ClosedLoop(Controller(self._ship, NAME, self._policy), plant, str(NAME))
        if (state := self._next_state()) is None:
            raise InputError("no telemetry reaches the controller, so there is nothing to decide")
        self._state = state

    def _next_state(self) -> State | None:
        while (situation := self._loop.look()) is None:
            if self.done:
                return None
            self._loop.act()
        return self._policy.view.state(situation.shown, self._loop.controller.corrector.forecast)
