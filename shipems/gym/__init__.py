"""A Gymnasium environment, and a way to run what was trained in it as a policy."""

try:
    import gymnasium
except ImportError as error:
    raise ImportError("shipems.gym needs Gymnasium; install it with: pip install 'shipems[gym]'") from error

from shipems.gym.agent import AgentPolicy
from shipems.gym.environment import ID, ShipEnv
from shipems.gym.reward import Outcome

__all__ = ["AgentPolicy", "Outcome", "ShipEnv"]

gymnasium.register(ID, "shipems.gym:ShipEnv")
