"""A trained agent as a policy."""

from abc import ABC, abstractmethod
from typing import ClassVar

from numpy.typing import ArrayLike

from shipems.gym.action import Actor
from shipems.gym.observation import Observer, Vector
from shipems_controller.policies.user.interface import Setpoints, State
from shipems_protocol.ship.ship import Ship


class AgentPolicy(ABC):
    """Subclass it with `act`. It sees and acts just as in a `ShipEnv` with the same `action_s`."""

    action_s: ClassVar[float | None] = None

    def __init__(self, ship: Ship) -> None:
        self._observer, self._actor = Observer(ship), Actor(ship, self.action_s)

    @abstractmethod
    def act(self, observation: Vector) -> ArrayLike: ...

    def decide(self, state: State) -> Setpoints:
        if self._actor.is_due(state):
            self._actor.take(self.act(self._observer(state)), state)
        return self._actor.setpoints(state)
