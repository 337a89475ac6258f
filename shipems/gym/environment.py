"""One ship on one mission after another, as a Gymnasium environment."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.spaces import Box

from shipems.examples.variations import check_fault_count, random_faults
from shipems.gym.action import Actor
from shipems.gym.observation import Observer, Vector
from shipems.gym.reward import Judge, Outcome, served_less_fuel
from shipems.inputs import load_mission
from shipems.simulation import Expected
from shipems.stepping import Simulation
from shipems_protocol.errors import InputError
from shipems_protocol.files.events_file import load_events
from shipems_protocol.files.missions.listing import list_missions
from shipems_protocol.files.ship_file import load_ship
from shipems_protocol.ship.mission import Event, Mission
from shipems_protocol.ship.ship import Ship

ID = "shipems/Ship-v0"
# Episodes draw their seeds from here up, so that they never meet those of `compare --seeds`.
SEEDS = (10**9, 2**31)

Given = Mission | str | PathLike[str]


class ShipEnv(gymnasium.Env[Vector, Vector]):
    """Each episode draws one of `missions` at random or, if that is a function, gives it a new seed."""

    def __init__(
        self,
        ship: Ship | str | PathLike[str],
        missions: Given | Iterable[Given] | Callable[[int], Given],
        events: Sequence[Event] | str | PathLike[str] = (),
        *,
        faults: int = 0,
        plant: Literal["ideal", "dynamic"] = "ideal",
        forecast: Expected = "mission",
        action_s: float | None = None,
        reward: Callable[[Outcome], float] = served_less_fuel,
        render_mode: None = None,
    ) -> None:
        if render_mode is not None:
            # Libraries that ask for pictures by default try again without, after a TypeError.
            raise TypeError("ShipEnv has no render_mode; chart a run with `shipems report`")
        self.ship = ship if isinstance(ship, Ship) else load_ship(Path(ship))
        self._missions = missions if callable(missions) else _listed(missions, self.ship)
        check_fault_count(self.ship, faults)
        if isinstance(events, str | PathLike):
            events = load_events(Path(events), self.ship)
        self._events, self._faults, self._reward = tuple(events), faults, reward
        self._plant, self._forecast, self._action_s = plant, forecast, action_s
        self._observer, self._actor = Observer(self.ship), Actor(self.ship, action_s)
        self.observation_space = Box(-1.0, 1.0, (self._observer.size,), np.float32)
        self.action_space = Box(-1.0, 1.0, (self._actor.size,), np.float32)
        self.simulation: Simulation | None = None
        # As `gymnasium.make` would, so that tools can make another like it.
        given: dict[str, Any] = {
            "ship": self.ship,
            "missions": self._missions,
            "events": self._events,
            "faults": faults,
        }
        given |= {"plant": plant, "forecast": forecast, "action_s": action_s, "reward": reward}
        self.spec = EnvSpec(ID, "shipems.gym:ShipEnv", kwargs=given)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Vector, dict[str, Any]]:
        super().reset(seed=seed)
        drawn, missions = int(self.np_random.integers(*SEEDS)), self._missions
        mission = (
            _mission(missions(drawn), self.ship) if callable(missions) else missions[drawn % len(missions)]
        )
        events = self._events + random_faults(self.ship, mission, drawn, self._faults)
        self.simulation = Simulation(
            self.ship, mission, events, plant=self._plant, forecast=self._forecast, seed=drawn
        )
        self._state, self._actor = self.simulation.reset(), Actor(self.ship, self._action_s)
        self._judge = Judge(self.ship, self.simulation)
        return self._observer(self._state), {"time_s": self._state.time_s, "mission": mission.origin}

    def step(self, action: Vector) -> tuple[Vector, float, bool, bool, dict[str, Any]]:
        """A mission's end is a truncation: the ship would go on, and nothing observed foretells it."""
        if (simulation := self.simulation) is None or simulation.done:
            raise gymnasium.error.ResetNeeded("call reset() to begin a mission")
        self._actor.take(action, self._state)
        corrections: Counter[str] = Counter()
        while True:
            self._state = simulation.step(self._actor.setpoints(self._state))
            corrections.update(simulation.corrections.keys())
            if simulation.done or self._actor.is_due(self._state):
                break
        outcome = self._judge.outcome(self._state, dict(corrections))
        info = {"time_s": self._state.time_s, "served": outcome.served, "fuel": outcome.fuel}
        reward = float(self._reward(outcome))
        return (
            self._observer(self._state),
            reward,
            False,
            simulation.done,
            info | {"corrections": outcome.corrections},
        )


def _listed(given: Given | Iterable[Given], ship: Ship) -> list[Mission]:
    """A folder is as for `compare --missions`. Read as one log, its missions would be blended."""
    if isinstance(given, str | PathLike) and Path(given).is_dir():
        given = list_missions(Path(given))[0]
    elif isinstance(given, str) or not isinstance(given, Iterable):
        given = [given]
    if not (missions := [_mission(each, ship) for each in given]):
        raise InputError("missions is empty; give at least one")
    return missions


def _mission(given: Given, ship: Ship) -> Mission:
    if not isinstance(given, Mission | str | PathLike):
        raise TypeError(
            f"a mission is a shipems.Mission or its file, not {type(given).__name__}; "
            "shipems.generate_mission(ship, seed) makes one"
        )
    return given if isinstance(given, Mission) else load_mission(Path(given), ship)
